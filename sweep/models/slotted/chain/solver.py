"""The chain's metrics as estimates: their limits, their statuses, and about how long they take."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sweep.common.status import Status
from sweep.models.estimator import Estimate
from sweep.models.slotted.chain import refine
from sweep.models.slotted.chain.losses import FLOPS_OF_OVERHEAD, MOST_ENTRIES
from sweep.models.slotted.chain.refine import LOG_TRUSTED
from sweep.models.slotted.chain.traffic import Traffic
from sweep.models.slotted.chain.truncation import LOG_TINY, MOST_FLOPS, step_flops
from sweep.models.slotted.metrics import MOMENTS
from sweep.models.slotted.points import SlottedPoint, SlottedPoints
from sweep.numerics.floats import SMALLEST, Bools, Floats

_ACCURACY = 1e-6
"""Six digits, as every solver promises."""
_HOPELESS = 1e-2
"""Round-off that leaves fewer than two digits is not worth a solution."""
_LOG_UNDERFLOW = math.log(SMALLEST)
_TOO_LARGE = "the chain is too large: too many sessions can be live at once"
_INACCURATE = "the chain's numerical error may exceed a relative 1e-6"
_TOO_SLOW = "the chain is lost in round-off: (1 − p)(1 − ρ) is below 1e-12"
_TOO_DEEP = "it rests on a probability below 1e-260, where the chain's states underflow"
_MOST_TERMS = 1024
"""Of the delay's sum. No chain with a larger capacity fits."""
_RARITY = 25.0
"""−ln of the chance of the rarest session count in a typical cut."""
_SURE_FLOPS, _SURE_ENTRIES = MOST_FLOPS / 3, MOST_ENTRIES / 4
"""A part of the solvers' own limits, since their second cut is wider than the typical one."""
_RELAXATIONS, _FLOPS_OF_A_SECOND = 10, 3e10
"""As measured: a descent settles within so many relaxations of the phases, and is mostly matrix products."""
_SLOWEST = 1e-8
"""(1 − p)(1 − ρ) at which round-off takes the sixth digit."""


def solve(point: SlottedPoint, levels: Floats, metrics: Sequence[str]) -> dict[str, Estimate]:
    """For geometric sessions, Bernoulli detail and a whole capacity. The delay's moments need capacity 1."""
    if "delay_tail" in metrics:
        others = [metric for metric in metrics if metric != "delay_tail"]
        return (solve(point, levels, others) if others else {}) | {"delay_tail": _delay_tail(point, levels)}
    traffic = Traffic.at(point)
    if traffic.most_sessions <= traffic.capacity:
        values = dict(zip(MOMENTS, refine.moments(traffic, 0, 0, 0), strict=True))
        values |= {"overflow": 0.0, "decay_rate": math.inf}
        return {metric: Estimate(values[metric], values[metric], values[metric]) for metric in metrics}
    if refine.round_off(traffic) > _HOPELESS:
        return dict.fromkeys(metrics, Estimate().flag(True, Status.UNCONVERGED, _TOO_SLOW))

    has_levels = "overflow" in metrics or "decay_rate" in metrics
    buffers = np.floor(point.buffers(levels)) if has_levels else np.empty(0)
    bound = traffic.log_overflow_bound(buffers)
    needed = bound > _LOG_UNDERFLOW  # elsewhere the overflow is 0 in floating point
    if "decay_rate" in metrics and not refine.long_queues_underflow(traffic):
        needed[:] = True
    distinct, index = np.unique(buffers[needed], return_inverse=True)
    solution = refine.refine(traffic, distinct)

    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        estimates = _moments(solution)
        log, error = np.full(buffers.shape, np.nan), np.zeros(buffers.shape)
        log[needed] = np.minimum(solution.logs[len(MOMENTS) :][index], 0)
        error[needed] = solution.errors[len(MOMENTS) :][index]
        too_deep = ~needed | ((log < LOG_TRUSTED) & (not solution.holds_long_queues))
        low, high = log - error, np.where(too_deep, bound, np.minimum(log + error, 0))
        vanishes = np.fmin(high, bound) <= _LOG_UNDERFLOW
        chances = np.where(vanishes, 0, np.exp([log, low, high]))
        overflow = Estimate(chances[0], chances[1], np.maximum(chances[2], SMALLEST))
        overflow = overflow.flag(vanishes, Status.OK, "too small for a float")
        estimates["overflow"] = _flagged(overflow, np.where(vanishes, 0, error), too_deep & ~vanishes)
        rate = Estimate(-log / point.n, -high / point.n, -low / point.n)
        estimates["decay_rate"] = _flagged(rate, error / np.maximum(-log, 1), too_deep)
    return {metric: estimates[metric] for metric in metrics}


def _delay_tail(point: SlottedPoint, levels: Floats) -> Estimate:
    """Σ P[Q > j]/ρC over the C levels from ⌊B⌋ on. A term that is not known is at most the one before."""
    terms = min(round(point.capacity), _MOST_TERMS)
    buffers = np.floor(point.buffers(levels))[:, None] + np.arange(terms)
    overflow = solve(point, buffers.ravel() / point.n, ["overflow"])["overflow"]

    def table(cells: ArrayLike | None) -> Floats:
        return np.full(buffers.size, cells, dtype=float).reshape(buffers.shape)

    value, low, offered = table(overflow.value), table(overflow.low), point.rho * point.capacity
    high = np.fmin.accumulate(table(overflow.high), axis=1)
    high = np.minimum((high.sum(axis=1) + (point.capacity - terms) * high[:, -1]) / offered, 1)
    total, low = (value[:, 0] + np.nansum(value[:, 1:], axis=1)) / offered, np.nansum(low, axis=1) / offered
    vague = np.maximum(high - total, total - low) > _ACCURACY * total
    estimate = Estimate(total, np.where(np.isnan(total), np.nan, low), high)
    for flag in overflow.flags:  # those of the first term, which is the largest
        estimate = estimate.flag(table(flag.where)[:, 0] > 0, flag.status, flag.reason)
    deep = high < math.exp(LOG_TRUSTED)
    estimate = estimate.flag_first(vague & deep, Status.UNCONVERGED, _TOO_DEEP)
    return estimate.flag(vague & ~deep, Status.UNCONVERGED, _INACCURATE)


def _moments(solution: refine.Solution) -> dict[str, Estimate]:
    rare_backlog = solution.logs[0] < LOG_TRUSTED
    return {
        name: _flagged(
            Estimate(np.exp(log), np.exp(log - error), np.exp(log + error)),
            error,
            rare_backlog and name in ("backlog_mean", "backlog_var", "delay_var"),
        )
        for name, log, error in zip(MOMENTS, solution.logs, solution.errors, strict=False)
    }


def _flagged(estimate: Estimate, error: Floats, too_deep: ArrayLike) -> Estimate:
    return (
        estimate.flag(error > _ACCURACY, Status.UNCONVERGED, _INACCURATE)
        .flag(np.isnan(error), Status.UNCONVERGED, _TOO_LARGE)
        .flag(too_deep, Status.UNCONVERGED, _TOO_DEEP)
    )


def _reach(mean: Floats, rarity: Floats | float) -> Floats:
    """A count that a Poisson variable exceeds with a chance of about exp(−rarity)."""
    return mean + np.sqrt(2 * mean * rarity) + rarity / (3 + np.log1p(rarity / mean))


def _sizes(points: SlottedPoints, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """The phases, those that can drain, and the largest rise of the backlog in a slot.

    It follows `Truncation.choose` with Poisson tails, and the decay rate of heavy traffic.
    """
    rho, q, capacity = np.minimum(points.rho, 1), points.q, points.capacity  # the loss has any load
    decay = 2 * (1 - rho) / (1 + 2 * q * (points.mean_duration - 1))
    depth = decay * points.n * levels.max(initial=0) + capacity * (rho - 1 - np.log(rho))
    rarity = np.minimum(_RARITY + depth, -LOG_TINY)
    most, packets = (
        np.minimum(_reach(capacity * rho / share, rarity), _reach(capacity / rho / share, _RARITY))
        for share in (q, 1)
    )
    mean = capacity * rho / q
    phases = most - np.maximum(mean - np.sqrt(2 * mean * _RARITY), 0)
    return phases, np.where(q == 1, capacity, phases), packets - capacity


@np.errstate(all="ignore")
def seconds(points: SlottedPoints, levels: Floats) -> Floats:
    phases, draining, rises = _sizes(points, levels)
    flops = step_flops(phases, draining, rises, points.capacity)
    tail = (points.n * levels.max(initial=0) > 512) * (0.006 + 3e-7 * phases**2 * rises)
    # See `full_correction`.
    in_strides = (points.q > 0.9) & (points.capacity > 1) & (points.mean_duration > 30)
    solving = (0.008 + flops / 2.5e9) * np.where(in_strides, 3, 1)
    return np.where(flops < 2 * MOST_FLOPS, solving + tail, 1.0)


def _descent(points: SlottedPoints, levels: Floats) -> tuple[Floats, Floats]:
    """The entries that the loss's descent holds, and its floating-point operations."""
    phases, draining, rises = _sizes(points, levels)
    entries = phases * np.maximum(rises, 1) * points.capacity * draining
    settled = _RELAXATIONS * points.capacity * points.mean_duration / np.minimum(points.rho, 1)
    steps = np.minimum(points.n * levels.max(initial=0), settled)
    return entries, steps * (2 * entries * draining + FLOPS_OF_OVERHEAD)


@np.errstate(all="ignore")
def loss_seconds(points: SlottedPoints, levels: Floats, budget: float) -> Floats:
    flops = np.fmin(_descent(points, levels)[1], budget)
    # A chain too large for even the smallest buffer is refused at once.
    refused = _descent(points, np.sort(levels)[:1])[0] > MOST_ENTRIES
    return 0.005 + 2 * np.where(refused, 0, flops) / _FLOPS_OF_A_SECOND


@np.errstate(all="ignore")
def reaches_loss(points: SlottedPoints, levels: Floats, budget: float) -> Bools:
    entries, flops = _descent(points, levels)
    return (entries < _SURE_ENTRIES) & (flops < budget)


@np.errstate(all="ignore")
def reaches(points: SlottedPoints, levels: Floats) -> Bools:
    """Whether the chain should fit, and keep its digits."""
    phases, draining, rises = _sizes(points, levels)
    fits = step_flops(phases, draining, rises, points.capacity) < _SURE_FLOPS
    return fits & ((1 - points.rho) / points.mean_duration > _SLOWEST)
