"""The leading term of the queue in light traffic."""

import numpy as np

from sweep.models.slotted import rules
from sweep.models.slotted.capacity_one.moments import MOMENTS
from sweep.models.slotted.points import SlottedPoints
from sweep.models.slotted.traffic_limits import light
from sweep.models.slotted.traffic_limits.formula import TAIL_METRICS, MomentFormula, second_moment_ratio
from sweep.numeric import Floats


class LightTraffic(MomentFormula):
    """ρ²/2 times Tsoukatos–Makowski (4), (5) and (6), for C = 1 and q = 1."""

    name = "light_traffic"
    summary = "Tsoukatos–Makowski (4)–(6): the term in ρ², exact as ρ → 0"
    metrics = (*TAIL_METRICS, *MOMENTS)
    rules = (rules.POISSON_STARTS, rules.CONSTANT_EMISSION, rules.CAPACITY_ONE, rules.FINITE_SECOND_MOMENT)

    def seconds(self, points: SlottedPoints, levels: Floats) -> float:
        return 2e-7 * levels.size

    def lowest_log(self, points: SlottedPoints) -> float:
        return light.lowest_log(points)

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        curvature = light.log_second_derivative(points, np.floor(buffers))  # the backlog is whole
        return (2 * np.log(points.rho) - np.log(2))[:, None] + curvature

    def backlog_moments(self, points: SlottedPoints) -> tuple[Floats, Floats]:
        ratio = second_moment_ratio(points)
        return points.rho**2 / 2 * ratio, points.rho**2 / 4 * (1 + ratio**2)


ESTIMATORS = (LightTraffic(),)
