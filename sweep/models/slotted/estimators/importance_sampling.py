"""Rare overflows and losses, sampled from paths that are tilted to overflow."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sweep.common.status import Status
from sweep.laws.rounded import Rounded
from sweep.models.estimator import Estimate, Experiment, Flag, Rule, Sampler
from sweep.models.long_sessions import apparent_tail_index, nested_tail_exponent, queue_tail_exponent
from sweep.models.parameter import Metric
from sweep.models.replication.bias import widened
from sweep.models.replication.intervals import mean_estimate
from sweep.models.slotted.many_sources.horizon import LONGEST_HEAVY_SUM, STEPS_OF_A_PATH
from sweep.models.slotted.metrics import TAILS
from sweep.models.slotted.points import SlottedPoint, SlottedPoints
from sweep.numerics.floats import SMALLEST, Bools, Floats

_BATCHES = 64
"""As in the simulations."""
_BUDGET_OF_A_PIECE = 16_384
"""About a second, with the longest paths."""
_LARGEST_BIAS = 0.05
"""As the default precision."""
_SECONDS_OF_A_STEP = 1.5e-8
"""A slot or a session of an exponentially tilted path."""
_SECONDS_OF_A_UNIT = 1.5e-5
"""Of budget, with long sessions. A third of it is a level's design, spread over the pilot budget."""
_MOST_COUNTED, _MOST_TILTED = 5000, 2**17
"""The default budget's reach: sessions that the link can serve at once, and steps of a tilted path."""
_STEEP_TAIL = 6.0
"""A backlog whose tail falls with this power or faster is within reach of the exponential tilt."""
_SESSIONS_OF_A_TAIL = 1e6
"""A lognormal or Weibull law counts as the power law that it resembles at the longest of so many."""

_POOR_TILTS = "so few sessions make an overflow that the tilted paths seldom match it: raise the budget"
_SHORT_HORIZON = (
    "overflows that build up beyond the horizon may matter: "
    "heavy tails with few sources need Poisson starts and Bernoulli detail"
)
_LONG_PATHS = "a path has too many slots or sessions: raise the budget, or use large_deviation"
_TINY = "too small for a float"

_WHOLE_PACKETS = Rule(
    "whole packets, which fractional Brownian detail does not have", lambda points: points.detail != "fbm"
)
_RARE_LOSS = Rule(
    "a load below 1",
    lambda points: points.rho < 1,
    ("loss",),
    failure="the loss is not rare at a load of 1 or more: use simulation",
)


class _Logarithms(NamedTuple):
    """Of each level's value and limits, which may be too small for a float."""

    value: Floats
    low: Floats
    high: Floats
    flags: tuple[Flag, ...]
    tiny: Bools
    """Where the Chernoff bounds alone put the value below the smallest float, whatever the paths did."""

    def share(self) -> Estimate:
        value, low, high = np.exp(self[:3])
        estimate = Estimate(value, low, np.maximum(high, SMALLEST), self.flags)
        return estimate.flag_first(high < SMALLEST, Status.OK, _TINY).flag(self.tiny, Status.OK, _TINY)

    def decay_rate(self, n: int) -> Estimate:
        value, high, low = np.abs(self[:3]) / n
        return Estimate(np.where(np.isinf(value), np.nan, value), low, high, self.flags)


class ImportanceSampling(Sampler):
    """Q = max over t of A_t − C·t, sampled from a mixture of laws, each of which makes one window overflow.

    Each level has paths and random streams of its own. Paths end at a horizon, and the
    upper limit includes a Chernoff bound on the overflows that need longer.
    """

    name = "importance_sampling"
    source = "the tilts of Duffield 1996, (2.29)"
    summary = "paths tilted to overflow, for probabilities far below the reach of simulation"
    metrics = (*TAILS, "loss")
    rules = (_WHOLE_PACKETS, _RARE_LOSS)
    by_default = False
    fills_gaps = True
    version = "5"
    unit = "paths per level"
    default_budget = 300_000
    default_precision = 0.05
    pilot_budget = 4096
    levels_apart = True

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        tilted = _SECONDS_OF_A_STEP * np.minimum(_tilted_steps(points, levels.mean()), STEPS_OF_A_PATH)
        return levels.size * np.where(_counted(points), _SECONDS_OF_A_UNIT, tilted)

    def seconds_for(self, points: SlottedPoints, levels: Floats, metrics: Sequence[str]) -> Floats:
        # Tilted paths score the overflow and the loss at once.
        return np.where(_counted(points), len(_scores_loss(metrics)), 1) * self.seconds(points, levels)

    def reaches(self, points: SlottedPoints, levels: Floats, metric: Metric) -> ArrayLike:
        def index(duration: Rounded) -> float:
            return apparent_tail_index(duration.law, _SESSIONS_OF_A_TAIL)

        spare, outer = points.capacity * (1 - points.rho), points.laws.map(index)
        if points.detail == "nested":
            exponent = nested_tail_exponent(outer, points.inner_laws.map(index), spare, points.q)
        else:
            exponent = queue_tail_exponent(outer, spare / points.q)
        tilted = (exponent >= _STEEP_TAIL) & (_tilted_steps(points, levels.max()) <= _MOST_TILTED)
        if points.arrivals != "poisson":
            tilted &= ~_heavy(points) | (_horizon(points, levels.max()) <= LONGEST_HEAVY_SUM)
        return tilted | (points.plain & (points.capacity / points.q <= _MOST_COUNTED))

    def pieces(self, experiment: Experiment[SlottedPoint]) -> int:
        return math.prod(_layout(experiment))

    def sample(self, experiment: Experiment[SlottedPoint], piece: int) -> Floats:
        """For each kind of score: each batch's mean, and then the other fields of `rare_events.Piece`."""
        from sweep.models.slotted import rare_events  # numba is slow to import

        layout, kinds = _layout(experiment), _scores_loss(experiment.metrics)
        index, part = divmod(piece, layout[1])
        level = float(experiment.levels[index])
        seeds = experiment.seeds(*divmod(int(np.float64(level).view(np.uint64)), 1 << 32), part)
        request = rare_events.Request(
            experiment.point, level, kinds, experiment.budget, part, layout[1], _BATCHES, seeds
        )
        return np.concatenate([np.append(means, rest) for means, *rest in rare_events.sample(request)])

    def summarise(self, experiment: Experiment[SlottedPoint], tallies: Floats) -> Mapping[str, Estimate]:
        point, kinds, found = experiment.point, _scores_loss(experiment.metrics), {}
        by_kind = np.moveaxis(tallies.reshape(*_layout(experiment), len(kinds), -1), 2, 0)
        for loss, pieces in zip(kinds, by_kind, strict=True):
            if loss:
                found["loss"] = _combine(pieces, offered=point.rho * point.capacity).share()
            else:
                overflow = _combine(pieces)
                found |= {"overflow": overflow.share(), "decay_rate": overflow.decay_rate(point.n)}
        return found


def _heavy(points: SlottedPoints) -> Bools:
    return points.laws.map(lambda rounded: rounded.law.subexponential) > 0


def _counted(points: SlottedPoints) -> Bools:
    return points.plain & _heavy(points)


def _horizon(points: SlottedPoints, level: float) -> Floats:
    return 10 * (points.mean_duration + level / (points.c * np.maximum(1 - points.rho, 1e-9)))


def _tilted_steps(points: SlottedPoints, level: float) -> Floats:
    """Roughly, of one path. A session with its own detail costs more."""
    each = np.where(points.plain, 1, 4 + points.mean_duration / 2 * (points.detail != "bernoulli"))
    return np.asarray(_horizon(points, level) * (1 + points.n * points.rate * each))


def _scores_loss(metrics: Sequence[str]) -> list[bool]:
    """For each kind of score that the metrics need."""
    return sorted({metric == "loss" for metric in metrics}) or [False]


def _layout(experiment: Experiment[SlottedPoint]) -> tuple[int, int]:
    """The levels, and the pieces of each."""
    return experiment.levels.size, math.ceil(experiment.budget / _BUDGET_OF_A_PIECE)


def _combine(tallies: Floats, offered: float | None = None) -> _Logarithms:
    """The overflow from tallies at [level, piece], or the loss given the packets `offered` in a slot."""
    paths = tallies[:, :, _BATCHES].sum(axis=1)
    log_unit, log_missed, log_rough, allowance = tallies[:, 0, _BATCHES + 2 :].T
    sums = np.array([(pieces[:, : _BATCHES + 2] * pieces[:, [_BATCHES]]).sum(axis=0) for pieces in tallies])
    means = np.nan_to_num(sums) / np.maximum(paths, 1)[:, None]
    sampled = mean_estimate(means[:, :_BATCHES].T)
    mean, overflow = np.asarray(sampled.value), means[:, -1]
    with np.errstate(all="ignore"):
        # Far below the usual, the tilts fit badly, and paths too rare to be seen may count. No weight is
        # much above 1, so the rule of three bounds their share.
        unseen = np.where(overflow < np.exp(log_rough - log_unit) / 2, 3 / (_BATCHES * paths), 0.0)
        # The loss is taken to miss the same share of itself as the overflow does.
        per_overflow = 1.0 if offered is None else np.where(mean * overflow > 0, mean / overflow, offered)
        sampled = widened(sampled, allowance * mean, allowance * mean + unseen * per_overflow)
        log_offered = math.log(offered or 1.0)
        value, low, high = np.log(np.array([mean, sampled.low, sampled.high])) + log_unit - log_offered
        log_missed = log_missed + np.log(per_overflow) - log_offered
        # Without a hit, only the Chernoff bounds are known.
        high = np.logaddexp(np.where(mean > 0, high, log_unit), log_missed)
        tiny = np.logaddexp(log_unit, log_missed) < math.log(SMALLEST)
    flags = (
        sampled.flag(unseen > overflow / 2, Status.UNCONVERGED, _POOR_TILTS)
        .flag((mean > 0) & (log_missed > value + math.log(_LARGEST_BIAS)), Status.UNCONVERGED, _SHORT_HORIZON)
        .flag(paths == 0, Status.UNCONVERGED, _LONG_PATHS)
        .flags
    )
    value, low, high = np.where((paths == 0) & ~tiny, np.nan, np.minimum([value, low, high], 0))
    return _Logarithms(value, low, high, flags, tiny)


ESTIMATORS = (ImportanceSampling(),)
