"""Tsoukatos and Makowski's interpolations between light and heavy traffic."""

import numpy as np

from sweep.models.slotted import rules
from sweep.models.slotted.capacity_one.moments import MOMENTS
from sweep.models.slotted.points import SlottedPoints
from sweep.models.slotted.traffic_limits import heavy, light
from sweep.models.slotted.traffic_limits.formula import (
    TAIL_METRICS,
    MomentFormula,
    TailFormula,
    second_moment_ratio,
)
from sweep.numeric import Floats, snap


class Interpolation(TailFormula):
    """Tsoukatos–Makowski (16): ρ^(C+1) exp(−2(1 − ρ) B E[σ]/E[σ²]), for a whole C and q = 1."""

    name = "interpolation"
    summary = "Tsoukatos–Makowski (16): the heavy-traffic tail times ρ^(C+1)"
    rules = (
        rules.POISSON_STARTS,
        rules.CONSTANT_EMISSION,
        rules.INTEGER_CAPACITY,
        rules.FINITE_SECOND_MOMENT,
    )

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        at_zero = (points.capacity + 1) * np.log(points.rho)
        return at_zero[:, None] - buffers / heavy.exponential_mean(points)[:, None]


class SecondOrderInterpolation(MomentFormula):
    """Tsoukatos–Makowski (18): ρ²(1 − ρ)/2 times (4) at the level (1 − ρ)B, plus ρ³ times (7).

    The moments are (19), which is exact, and (20). All are for C = 1 and q = 1.
    """

    name = "interpolation_2"
    summary = "Tsoukatos–Makowski (18)–(20): matches light traffic to order ρ², and heavy traffic"
    metrics = (*TAIL_METRICS, *MOMENTS)
    rules = (rules.POISSON_STARTS, rules.CONSTANT_EMISSION, rules.CAPACITY_ONE, rules.FINITE_SECOND_MOMENT)

    def seconds(self, points: SlottedPoints, levels: Floats) -> float:
        return 5e-7 * levels.size

    def lowest_log(self, points: SlottedPoints) -> float:
        return light.lowest_log(points)

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        rho = points.rho[:, None]
        # (4) jumps at whole levels, which round-off in 1 − ρ must not miss.
        curvature = light.log_second_derivative(points, snap((1 - rho) * buffers, rtol=1e-10))
        exponential = -buffers / heavy.exponential_mean(points)[:, None]
        return 2 * np.log(rho) + np.logaddexp(np.log((1 - rho) / 2) + curvature, np.log(rho) + exponential)

    def backlog_moments(self, points: SlottedPoints) -> tuple[Floats, Floats]:
        rho, ratio = points.rho, second_moment_ratio(points)
        half_odds = rho / (2 * (1 - rho))
        return ratio * rho * half_odds, half_odds**2 * (rho * (ratio**2 - 1) + ratio**2 + 1)


ESTIMATORS = (Interpolation(), SecondOrderInterpolation())
