"""What the approximations of Tsoukatos and Makowski share."""

from abc import abstractmethod

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Formula
from sweep.models.slotted.metrics import TAILS, from_busy_backlog
from sweep.models.slotted.points import SlottedPoints
from sweep.numerics.floats import Floats


class TailFormula(Formula):
    """A formula for ln P[Q > B]. Logarithms keep the decay rate right where the overflow underflows."""

    metrics: tuple[str, ...] = TAILS

    @abstractmethod
    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        """Both `buffers` and the result have the shape (points, levels)."""

    def lowest_log(self, points: SlottedPoints) -> float:
        """Below this, `log_overflow` may have lost a term to underflow."""
        return -np.inf

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Floats | Estimate:
        log = self.log_overflow(points, points.buffers(levels))
        if metric == "overflow":
            return np.exp(log)
        rate = Estimate((0.0 - log) / points.n[:, None])
        return rate.flag(log < self.lowest_log(points), Status.UNCONVERGED, "a term is too small for a float")


class MomentFormula(TailFormula):
    """One that also gives two moments of the backlog, and so at capacity 1 those of content and delay."""

    @abstractmethod
    def backlog_moments(self, points: SlottedPoints) -> tuple[Floats, Floats]:
        """E[Q] and E[Q²]."""

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Floats | Estimate:
        if metric in TAILS:
            return super().evaluate(points, levels, metric)
        mean, square = self.backlog_moments(points)
        if metric == "backlog_var":
            return square - mean**2
        if metric == "content_mean":  # at any capacity, content is backlog plus arrivals
            return mean + points.rho * points.capacity
        return from_busy_backlog(metric, points.rho, mean / points.rho, square / points.rho)


def second_moment_ratio(points: SlottedPoints) -> Floats:
    """E[σ²]/E[σ]."""
    return points.laws.map(lambda duration: duration.moment_ratio(2))
