"""Rare overflows, sampled from paths that are tilted to overflow."""

import math
from collections.abc import Mapping

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Experiment, Sampler
from sweep.models.replication.bias import widened
from sweep.models.replication.intervals import mean_estimate
from sweep.models.slotted.many_sources.horizon import STEPS_OF_A_PATH
from sweep.models.slotted.many_sources.windows import Source
from sweep.models.slotted.metrics import TAILS
from sweep.models.slotted.points import BERNOULLI_DETAIL, POISSON_STARTS, SlottedPoint, SlottedPoints
from sweep.numerics.floats import SMALLEST, Floats

_BATCHES = 64
"""As in the simulations."""
_HEADER = 4
"""The numbers that `sample` puts before the batches."""
_BUDGET_OF_A_PIECE = 16_384
"""About a second, with the longest paths."""
_LARGEST_BIAS = 0.05
"""As the default precision."""

_POOR_TILTS = "so few sessions make an overflow that the tilted paths seldom match it: raise the budget"
_SHORT_HORIZON = "overflows that build up beyond the horizon may matter, as with heavy tails and few sources"
_LONG_PATHS = "a path has too many slots or sessions: raise the budget, or use large_deviation"


class ImportanceSampling(Sampler):
    """Q = max over t of A_t − C·t, sampled from a mixture of the windows' exponential tilts.

    Each level has paths and random streams of its own. Paths end at a horizon, and the upper limit includes
    a Chernoff bound on the overflows that need longer.
    """

    name = "importance_sampling"
    source = "the tilts of Duffield 1996, (2.29)"
    summary = "paths tilted to overflow, for probabilities far below the reach of simulation"
    metrics = TAILS
    rules = (POISSON_STARTS, BERNOULLI_DETAIL)
    by_default = False
    version = "2"
    unit = "paths per level"
    default_budget = 300_000
    default_precision = 0.05
    pilot_budget = 4096

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        spare = points.c * (1 - points.rho)
        horizon = 10 * (points.mean_duration + levels.mean() / spare) * np.where(points.tail_index < 3, 10, 1)
        return 1.5e-8 * levels.size * np.minimum(horizon * (1 + points.n * points.rate), STEPS_OF_A_PATH)

    def pieces(self, experiment: Experiment[SlottedPoint]) -> int:
        return experiment.levels.size * _pieces_per_level(experiment)

    def sample(self, experiment: Experiment[SlottedPoint], piece: int) -> Floats:
        """The mixture's three logarithms, the level's paths in all, and then each batch's mean weight."""
        from sweep.models.slotted.many_sources.mixture import mixture  # numba is slow to import

        point, parts = experiment.point, _pieces_per_level(experiment)
        level = float(experiment.levels[piece // parts])
        law = mixture(Source.of(point), point.n, level, experiment.budget)
        if law is None:
            return np.full(_HEADER + _BATCHES, np.nan)
        paths = max(int(law.paths / parts / _BATCHES), 1)
        seeds = experiment.seeds(*divmod(int(np.float64(level).view(np.uint64)), 1 << 32), piece % parts)
        batches = law.weights(seeds, _BATCHES * paths).reshape(_BATCHES, paths).mean(axis=1)
        return np.concatenate(
            [[law.log_unit, law.log_missed, law.log_rough, _BATCHES * paths * parts], batches]
        )

    def summarise(self, experiment: Experiment[SlottedPoint], tallies: Floats) -> Mapping[str, Estimate]:
        by_level = tallies.reshape(experiment.levels.size, -1, _HEADER + _BATCHES)
        log_unit, log_missed, log_rough, paths = by_level[:, 0, :_HEADER].T
        batches = np.array([pieces[:, _HEADER:].mean(axis=0) for pieces in by_level])
        sampled = mean_estimate(np.nan_to_num(batches.T))
        mean = np.asarray(sampled.value)
        # Far below the usual, the tilts fit badly, and paths too rare to be seen may count. No weight is
        # much above 1, so the rule of three bounds their share.
        unseen = np.where(mean < np.exp(log_rough - log_unit) / 2, 3 / paths, 0.0)
        sampled = widened(sampled, 0.0, unseen)
        with np.errstate(divide="ignore", invalid="ignore"):
            value, low, high = np.log(np.array([mean, sampled.low, sampled.high])) + log_unit
            value, low, high = np.minimum([value, low, np.logaddexp(high, log_missed)], 0)
        flags = (
            sampled.flag(unseen > mean / 2, Status.UNCONVERGED, _POOR_TILTS)
            .flag(log_missed > value + math.log(_LARGEST_BIAS), Status.UNCONVERGED, _SHORT_HORIZON)
            .flag(np.isnan(log_unit), Status.UNCONVERGED, _LONG_PATHS)
            .flags
        )
        n = experiment.point.n
        return {
            "overflow": Estimate(
                np.exp(value), np.exp(low), np.maximum(np.exp(high), SMALLEST), flags
            ).flag_first(np.exp(high) < SMALLEST, Status.OK, "too small for a float"),
            "decay_rate": Estimate(np.abs(value) / n, np.abs(high) / n, np.abs(low) / n, flags),
        }


def _pieces_per_level(experiment: Experiment[SlottedPoint]) -> int:
    return math.ceil(experiment.budget / _BUDGET_OF_A_PIECE)


ESTIMATORS = (ImportanceSampling(),)
