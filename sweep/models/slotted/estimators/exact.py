"""The exact queue, by whichever method is known for the point."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Role, Rule, Solver
from sweep.models.parameter import Metric
from sweep.models.slotted import capacity_one, chain
from sweep.models.slotted.metrics import MEANS, MOMENTS, TAILS, VARIANCES
from sweep.models.slotted.points import (
    CAPACITY_ONE,
    CONSTANT_EMISSION,
    GEOMETRIC_DURATIONS,
    INTEGER_CAPACITY,
    SlottedPoint,
    SlottedPoints,
)
from sweep.numerics.floats import Floats, is_integer

_INFINITE = Estimate(np.inf, np.inf, np.inf).flag(
    True, Status.OK, "infinite: too few long sessions overload the link"
)
_PLAIN_DETAIL = Rule(
    "Bernoulli detail, or Markov detail with q = 1",
    lambda points: points.detail == "bernoulli" or CONSTANT_EMISSION.holds(points),
)
_SOLVABLE = (
    _PLAIN_DETAIL,
    Rule(
        "a whole capacity n·c, or else 1/m with a whole m and q = 1",
        lambda points: np.logical_or(INTEGER_CAPACITY.holds(points), capacity_one.applies(points)),
    ),
    Rule(
        "geometric durations, or else q = 1 and a capacity n·c of 1 or 1/m",
        lambda points: points.family.memoryless or capacity_one.applies(points),
    ),
)
_LEVELS = (*TAILS, "delay_tail")


def _unless_infinite(rule: Rule, order: int, metrics: tuple[str, ...]) -> Rule:
    """An infinite moment needs no solver."""

    def holds(points: SlottedPoints) -> ArrayLike:
        infinite = points.detail in ("bernoulli", "markov") and points.tail_exponent <= order
        return np.logical_or(rule.holds(points), infinite)

    return Rule(rule.needs, holds, metrics)


class Exact(Solver):
    name = "exact"
    source = "Beneš's formula at capacity 1/m; De Turck et al. 2011, section 2, for the chain"
    summary = (
        "the exact queue, with its numerical error: any durations at capacity 1 or 1/m, or geometric ones; "
        "the loss for geometric ones; an infinite moment at any capacity"
    )
    role: Role = "exact"
    version = "3"
    takes_budget = True
    metrics = (*_LEVELS, "loss", *MOMENTS)
    rules = (
        *(replace(rule, metrics=_LEVELS) for rule in _SOLVABLE),
        *(
            replace(rule, metrics=("loss",))
            for rule in (_PLAIN_DETAIL, INTEGER_CAPACITY, GEOMETRIC_DURATIONS)
        ),
        *(_unless_infinite(rule, 1, MEANS) for rule in _SOLVABLE),
        *(_unless_infinite(rule, 2, VARIANCES) for rule in _SOLVABLE),
        Rule("capacity n·c = 1 for the delay", CAPACITY_ONE.holds, ("delay_mean", "delay_var")),
    )

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        if not points.family.memoryless:
            return np.where(capacity_one.applies(points), capacity_one.seconds(points, levels), 1e-4)
        # Without a level above 0, the likely request is for moments in closed form.
        either = np.where(
            points.capacity < 1, capacity_one.seconds(points, levels), chain.seconds(points, levels)
        )
        return np.where(capacity_one.applies(points) & ~levels.any(), 1e-3, either)

    def seconds_for(self, points: SlottedPoints, levels: Floats, metrics: Sequence[str]) -> Floats:
        seconds = self.seconds(points, levels) * (set(metrics) != {"loss"})
        if "loss" in metrics and points.family.memoryless:
            seconds = seconds + chain.loss_seconds(points, levels, self._flops)
        return seconds

    @property
    def _flops(self) -> float:
        return self.budget or chain.DEFAULT_BUDGET

    def reaches(self, points: SlottedPoints, levels: Floats, metric: Metric) -> ArrayLike:
        if not points.family.memoryless:
            return capacity_one.reaches(points, levels) if metric.has_level else True
        if metric.name == "loss":
            return chain.reaches_loss(points, levels, self._flops)
        return chain.reaches(points, levels if metric.has_level else np.empty(0)) | capacity_one.applies(
            points
        )

    def solve(self, point: SlottedPoint, levels: Floats, metrics: Sequence[str]) -> Mapping[str, Estimate]:
        estimates = {"loss": chain.loss(point, levels, self._flops)} if "loss" in metrics else {}
        others = [metric for metric in metrics if metric != "loss"]
        return {**estimates, **self._unlimited(point, levels, others)} if others else estimates

    def _unlimited(
        self, point: SlottedPoint, levels: Floats, metrics: Sequence[str]
    ) -> Mapping[str, Estimate]:
        transform_applies = point.q == 1 and bool(is_integer(1 / point.capacity))
        if not (point.duration.law.memoryless and point.capacity >= 1):
            if transform_applies:
                return capacity_one.solve(point, levels, metrics)
            return dict.fromkeys(metrics, _INFINITE)  # the rules let nothing else through
        if not transform_applies:
            return chain.solve(point, levels, metrics)
        # Both methods apply. Moments have closed forms, and for the tail the chain is the faster.
        estimates = capacity_one.solve(point, levels, [m for m in metrics if m not in _LEVELS])
        if tails := [metric for metric in metrics if metric in _LEVELS]:
            for metric, estimate in chain.solve(point, levels, tails).items():
                estimates[metric] = _mended(estimate, point, levels, metric)
        return estimates


def _mended(estimate: Estimate, point: SlottedPoint, levels: Floats, metric: str) -> Estimate:
    """The chain's estimate, with the transform's in place of each level where it did not converge."""
    redo = np.zeros(levels.shape, dtype=bool)
    for flag in estimate.flags:
        redo |= np.asarray(flag.where) & (flag.status != Status.OK)
    if not redo.any():
        return estimate
    other = capacity_one.solve(point, levels[redo], [metric])[metric]

    def merged(kept: ArrayLike | None, replacement: ArrayLike | None) -> Floats:
        cells = np.full(levels.shape, kept, dtype=float)
        cells[redo] = replacement
        return cells

    flags = [replace(flag, where=np.asarray(flag.where) & ~redo) for flag in estimate.flags]
    flags += [replace(flag, where=merged(False, flag.where) > 0) for flag in other.flags]
    value, low, high = (merged(getattr(estimate, f), getattr(other, f)) for f in ("value", "low", "high"))
    return Estimate(value, low, high, tuple(flags))


ESTIMATORS = (Exact(),)
