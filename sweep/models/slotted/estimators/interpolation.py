"""Tsoukatos and Makowski's interpolations between light and heavy traffic."""

import numpy as np

from sweep.models.points import FINITE_SECOND_MOMENT
from sweep.models.slotted.estimators.heavy_traffic import exponential_mean
from sweep.models.slotted.estimators.light_traffic import log_second_derivative, lowest_log
from sweep.models.slotted.metrics import MOMENTS, TAILS
from sweep.models.slotted.points import (
    CAPACITY_ONE,
    CONSTANT_EMISSION,
    INTEGER_CAPACITY,
    POISSON_STARTS,
    SlottedPoints,
)
from sweep.models.slotted.tail_formula import MomentFormula, TailFormula, second_moment_ratio
from sweep.numerics.floats import Floats, snap


class Interpolation(TailFormula):
    """Tsoukatos–Makowski (16): ρ^(C+1) exp(−2(1 − ρ) B E[σ]/E[σ²]), for a whole C and q = 1."""

    name = "interpolation"
    source = "Tsoukatos and Makowski 1999, (16)"
    summary = "the heavy-traffic tail times ρ^(C+1)"
    rules = (
        POISSON_STARTS,
        CONSTANT_EMISSION,
        INTEGER_CAPACITY,
        FINITE_SECOND_MOMENT,
    )

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        at_zero = (points.capacity + 1) * np.log(points.rho)
        return at_zero[:, None] - buffers / exponential_mean(points)[:, None]


class SecondOrderInterpolation(MomentFormula):
    """Tsoukatos–Makowski (18): ρ²(1 − ρ)/2 times (4) at the level (1 − ρ)B, plus ρ³ times (7).

    The moments are (19), which is exact, and (20). All are for C = 1 and q = 1.
    """

    name = "interpolation_2"
    source = "Tsoukatos and Makowski 1999, (18) to (20)"
    summary = "matches light traffic to order ρ², and heavy traffic"
    metrics = (*TAILS, *MOMENTS)
    rules = (POISSON_STARTS, CONSTANT_EMISSION, CAPACITY_ONE, FINITE_SECOND_MOMENT)

    def seconds(self, points: SlottedPoints, levels: Floats) -> float:
        return 7e-8 * levels.size

    def lowest_log(self, points: SlottedPoints) -> float:
        return lowest_log(points)

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        rho = points.rho[:, None]
        # (4) jumps at whole levels, which round-off in 1 − ρ must not miss.
        curvature = log_second_derivative(points, snap((1 - rho) * buffers, rtol=1e-10))
        exponential = -buffers / exponential_mean(points)[:, None]
        return 2 * np.log(rho) + np.logaddexp(np.log((1 - rho) / 2) + curvature, np.log(rho) + exponential)

    def backlog_moments(self, points: SlottedPoints) -> tuple[Floats, Floats]:
        rho, ratio = points.rho, second_moment_ratio(points)
        half_odds = rho / (2 * (1 - rho))
        return ratio * rho * half_odds, half_odds**2 * (rho * (ratio**2 - 1) + ratio**2 + 1)


ESTIMATORS = (Interpolation(), SecondOrderInterpolation())
