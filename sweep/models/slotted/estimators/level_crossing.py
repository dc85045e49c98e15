"""What follows from counting the crossings of the level: a bound, an approximation, and the loss."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Rule, Solver
from sweep.models.slotted.metrics import TAILS
from sweep.models.slotted.points import CONSTANT_EMISSION, POISSON_STARTS, SlottedPoint, SlottedPoints
from sweep.numerics.floats import Floats

if TYPE_CHECKING:
    from sweep.models.slotted.crossings.series import Crossings

_UNRESOLVED = "the sum over crossings could not be resolved to 2%"
_NO_MEMORY = Rule(
    "Bernoulli detail, or Markov detail with q = 1",
    lambda points: points.detail == "bernoulli" or CONSTANT_EMISSION.holds(points),
)


def _crossings(point: SlottedPoint, buffer: float) -> "Crossings":
    from sweep.models.slotted.crossings.series import crossings  # it loads numba

    return crossings(point.duration, point.rho, point.q, point.capacity, buffer)


class _FromCrossings(Solver):
    metrics: tuple[str, ...] = TAILS
    rules: tuple[Rule, ...] = (POISSON_STARTS, _NO_MEMORY)

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return np.full(len(points), (0.015 if points.family.memoryless else 0.03) * levels.size)

    @abstractmethod
    def log_value(self, point: SlottedPoint, buffer: float) -> tuple[float, bool]:
        """The result's logarithm, and whether it converged."""

    def solve(self, point: SlottedPoint, levels: Floats, metrics: Sequence[str]) -> Mapping[str, Estimate]:
        logs, converged = np.array([self.log_value(point, B) for B in point.buffers(levels).tolist()]).T
        return {
            metric: Estimate((0.0 - logs) / point.n if metric == "decay_rate" else np.exp(logs)).flag(
                converged == 0, Status.UNCONVERGED, _UNRESOLVED
            )
            for metric in metrics
        }


class BenesBound(_FromCrossings):
    """P[Q > B] ≤ Σ_t P[B < X_t ≤ B + (C − a)⁺]: the mean number of crossings of B, capped at 1."""

    name = "benes_bound"
    source = "Beneš 1963; Norros, Roberts, Simonian and Virtamo 1991"
    summary = "an upper bound: the mean number of crossings of the level"
    version = "4"

    def log_value(self, point: SlottedPoint, buffer: float) -> tuple[float, bool]:
        found = _crossings(point, buffer)
        return found.log_bound, found.bound_converged


class LevelCrossing(_FromCrossings):
    """Beneš's identity, with a guess at the idle capacity. It is exact at C = 1 and q = 1."""

    name = "level_crossing"
    source = "this project, from Beneš's identity"
    summary = "the crossings of the level, each thinned by a guess at the chance that the queue was empty"
    version = "5"

    def log_value(self, point: SlottedPoint, buffer: float) -> tuple[float, bool]:
        found = _crossings(point, buffer)
        return found.log_overflow, found.converged


class ScaledOverflow(_FromCrossings):
    """The loss of a queue with two modes, from the fall of `level_crossing`'s overflow. Exact at b = 0."""

    name = "scaled_overflow"
    source = "this project, from the scaling of Kim and Shroff 2001"
    summary = "the exact loss without a buffer, scaled by the fall of level_crossing's overflow"
    version = "5"
    metrics = ("loss",)

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return 3 * super().seconds(points, levels)

    def log_value(self, point: SlottedPoint, buffer: float) -> tuple[float, bool]:
        from sweep.models.slotted.crossings.loss import log_loss  # it loads numba

        return log_loss(point.duration, point.rho, point.q, point.capacity, buffer)


ESTIMATORS = (LevelCrossing(), BenesBound(), ScaledOverflow())
