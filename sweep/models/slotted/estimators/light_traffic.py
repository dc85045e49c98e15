"""The leading term of the queue in light traffic: the second derivative in ρ at 0, for capacity 1."""

import math

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.models.points import FINITE_SECOND_MOMENT
from sweep.models.slotted.metrics import MOMENTS, TAILS
from sweep.models.slotted.points import CAPACITY_ONE, CONSTANT_EMISSION, POISSON_STARTS, SlottedPoints
from sweep.models.slotted.tail_formula import MomentFormula, second_moment_ratio
from sweep.numerics.floats import Floats

_LOWEST_LOG_TAIL = -650.0
"""The terms of a sum from here on would underflow while they still count."""


def log_second_derivative(points: SlottedPoints, levels: Floats) -> Floats:
    """The logarithm of Tsoukatos–Makowski (4), at levels of the shape (points, levels), whole or not."""
    result = np.empty(levels.shape)
    for duration, which in points.laws.groups():
        result[which] = _of_one_law(duration, levels[which])
    return result


def lowest_log(points: SlottedPoints) -> float:
    """Below this, (4) may have been taken as 0 although it is not."""
    closed_form = points.family.bounded or points.family.memoryless
    return -math.inf if closed_form else 2 * _LOWEST_LOG_TAIL + 100


def _of_one_law(duration: Rounded, x: Floats) -> Floats:
    """Between whole levels the paper's tables follow its closed forms, which then differ from (4)."""
    law = duration.law
    if law.memoryless:
        return 2 * (math.log1p(float(law.tail(1))) + law.log_tail(x))

    # The first two moments of σ − k, and then of σ − x, given σ > x. Deterministic sessions need no more.
    whole = x if law.rounded_sums_interpolate else np.floor(x)
    k, index = np.unique(whole, return_inverse=True)
    log_tail = law.log_tail(k)
    first = duration.tail_sum(k) / np.exp(log_tail)
    second = 2 * duration.tail_sum(k, 1) / np.exp(log_tail) + first
    part, first, second, log_tail = x - whole, first[index], second[index], log_tail[index]
    first, second = first - part, second - part * (2 * first - part)
    log = 2 * (log_tail - math.log(duration.mean)) + np.log(second + 2 * first**2 - 3 * first + 1)
    return np.where(log_tail > _LOWEST_LOG_TAIL, log, -np.inf)


class LightTraffic(MomentFormula):
    """ρ²/2 times Tsoukatos–Makowski (4), (5) and (6), for C = 1 and q = 1."""

    name = "light_traffic"
    source = "Tsoukatos and Makowski 1999, (4) to (6)"
    summary = "the term in ρ², exact as ρ → 0"
    metrics = (*TAILS, *MOMENTS)
    rules = (POISSON_STARTS, CONSTANT_EMISSION, CAPACITY_ONE, FINITE_SECOND_MOMENT)

    def seconds(self, points: SlottedPoints, levels: Floats) -> float:
        return 2e-7 * levels.size

    def lowest_log(self, points: SlottedPoints) -> float:
        return lowest_log(points)

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        curvature = log_second_derivative(points, np.floor(buffers))  # the backlog is whole
        return (2 * np.log(points.rho) - np.log(2))[:, None] + curvature

    def backlog_moments(self, points: SlottedPoints) -> tuple[Floats, Floats]:
        ratio = second_moment_ratio(points)
        return points.rho**2 / 2 * ratio, points.rho**2 / 4 * (1 + ratio**2)


ESTIMATORS = (LightTraffic(),)
