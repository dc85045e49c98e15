"""What follows from counting the crossings of the level: a bound, an approximation, and the loss."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Rule, Solver
from sweep.models.slotted.metrics import TAILS
from sweep.models.slotted.points import CONSTANT_EMISSION, POISSON_STARTS, SlottedPoint, SlottedPoints
from sweep.numerics.floats import Floats
from sweep.numerics.gauss import doubling, panel_rule

if TYPE_CHECKING:
    from sweep.models.slotted.crossings.series import Crossings

_BLEND = (0.4, 0.6, 0.0, 0.0)
"""The guesses' powers in their geometric mean."""
_UNRESOLVED = "the sum over crossings could not be resolved to 2%"
_NO_MEMORY = Rule(
    "Bernoulli detail, or Markov detail with q = 1",
    lambda points: points.detail == "bernoulli" or CONSTANT_EMISSION.holds(points),
)


def _crossings(point: SlottedPoint, buffer: float) -> "Crossings":
    from sweep.models.slotted.crossings.series import crossings  # it loads numba

    return crossings(point.duration, point.rho, point.q, point.capacity, buffer)


def _log_overflow(found: "Crossings") -> float:
    """The blend of the guesses, which may not exceed the bound."""
    return float(np.minimum(np.dot(_BLEND, found.logs[1:]), found.log_bound))


class _FromCrossings(Solver):
    metrics: tuple[str, ...] = TAILS
    version = "2"
    by_default = False
    rules: tuple[Rule, ...] = (POISSON_STARTS, _NO_MEMORY)

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return np.full(len(points), (0.03 if points.family.memoryless else 0.06) * levels.size)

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

    def log_value(self, point: SlottedPoint, buffer: float) -> tuple[float, bool]:
        found = _crossings(point, buffer)
        return found.log_bound, found.bound_converged


class LevelCrossing(_FromCrossings):
    """Beneš's identity, with a guess at the idle capacity. It is exact at C = 1 and q = 1."""

    name = "level_crossing"
    source = "this project, from Beneš's identity"
    summary = "the crossings of the level, each thinned by a guess at the chance that the queue was empty"

    def log_value(self, point: SlottedPoint, buffer: float) -> tuple[float, bool]:
        found = _crossings(point, buffer)
        return _log_overflow(found), found.converged


class ScaledOverflow(_FromCrossings):
    """loss(b) ≈ loss(0)·overflow(b)/overflow(0), with `level_crossing`'s overflows. Exact at b = 0."""

    name = "scaled_overflow"
    source = "Kim and Shroff 2001"
    summary = "the overflow of level_crossing, scaled to the exact loss without a buffer"
    metrics = ("loss",)
    rules = (
        *_FromCrossings.rules,
        Rule("a load below 1, since it scales the overflow", lambda points: points.rho < 1),
    )

    def log_value(self, point: SlottedPoint, buffer: float) -> tuple[float, bool]:
        log_loss = _log_bufferless_loss(point.rho * point.capacity, point.capacity)
        if buffer == 0:
            return log_loss, True
        found, empty = _crossings(point, buffer), _crossings(point, 0.0)
        fall = float(np.minimum(_log_overflow(found) - _log_overflow(empty), 0.0))
        return log_loss + fall, found.converged and empty.converged


def _log_bufferless_loss(mean: float, capacity: float) -> float:
    """ln(E[(A − C)⁺]/E[A]) for Poisson packets A with a mean below C."""
    more, weights = (part.ravel() for part in panel_rule(doubling(10 * math.sqrt(capacity) + 40)))
    packets = math.floor(capacity) + 1 + more
    logs = (packets - 1) * math.log(mean) - mean - special.gammaln(packets + 1)
    return float(special.logsumexp(logs, b=weights * (packets - capacity)))


ESTIMATORS = (LevelCrossing(), BenesBound(), ScaledOverflow())
