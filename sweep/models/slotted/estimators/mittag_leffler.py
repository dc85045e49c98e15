"""Tsoukatos and Makowski's approximation under long-range dependence."""

import math

import numpy as np

from sweep.models.estimator import Rule
from sweep.models.slotted.points import CAPACITY_ONE, CONSTANT_EMISSION, POISSON_STARTS, SlottedPoints
from sweep.models.slotted.tail_formula import TailFormula
from sweep.numerics.contour import mittag_leffler
from sweep.numerics.floats import Floats


def log_long_range_tail(points: SlottedPoints, levels: Floats, factor: Floats) -> Floats:
    """ln E_ν(−factor·ν E[σ] level^ν / (Γ(1 − ν) scale^α)) with ν = α − 1, as in (8) and (22)."""
    result = np.empty(levels.shape)
    for duration, which in points.laws.groups():
        order, scale = duration.law.tail_index - 1, duration.law.scale
        constant = order * duration.mean / (math.gamma(1 - order) * scale)
        x = constant * factor[which, None] * (levels[which] / scale) ** order
        result[which] = np.log(mittag_leffler(order, np.where(levels[which] > 0, x, 0.0)))
    return result


class MittagLeffler(TailFormula):
    """Tsoukatos–Makowski (22): the tail (8), its argument divided by ρ^α. For C = 1 and q = 1."""

    name = "mittag_leffler"
    source = "Tsoukatos and Makowski 1999, (22)"
    summary = "a Mittag-Leffler tail for power-law sessions with 1 < α < 2"
    rules = (
        POISSON_STARTS,
        CONSTANT_EMISSION,
        CAPACITY_ONE,
        Rule("Pareto or Lomax durations with α < 2", lambda points: points.tail_index < 2),
    )

    def seconds(self, points: SlottedPoints, levels: Floats) -> float:
        return 1e-7 * levels.size

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        return log_long_range_tail(points, buffers, (1 - points.rho) / points.rho**points.tail_index)


ESTIMATORS = (MittagLeffler(),)
