"""The overflow's second derivative in ρ at ρ = 0, for capacity 1."""

import math

import numpy as np

from sweep.laws.durations import Exponential, Uniform
from sweep.laws.rounded import Rounded
from sweep.models.slotted.points import SlottedPoints
from sweep.numeric import Floats

_LOWEST_LOG_TAIL = -650.0


def log_second_derivative(points: SlottedPoints, levels: Floats) -> Floats:
    """The logarithm of Tsoukatos–Makowski (4), at levels of the shape (points, levels), whole or not."""
    result = np.empty(levels.shape)
    for duration, which in points.laws.groups():
        result[which] = _of_one_law(duration, levels[which])
    return result


def lowest_log(points: SlottedPoints) -> float:
    """Below this, (4) may have been taken as 0 although it is not."""
    closed_form = points.duration in ("deterministic", "uniform", "geometric")
    return -math.inf if closed_form else 2 * _LOWEST_LOG_TAIL + 100


def _of_one_law(duration: Rounded, x: Floats) -> Floats:
    """Between whole levels the paper's tables follow its closed forms, which then differ from (4)."""
    law = duration.law
    if isinstance(law, Exponential):
        return 2 * (math.log1p(law.p) + law.log_tail(x))
    if isinstance(law, Uniform) and float(law.scale).is_integer():
        left = np.maximum(law.scale - x, 0)
        return np.log(2 * left**2 * (1 + 5 * left**2) / (3 * (law.scale * (law.scale + 1)) ** 2))

    # The first two moments of σ − k, and then of σ − x, given σ > x. Deterministic sessions need no more.
    whole = np.floor(x)
    k, index = np.unique(whole, return_inverse=True)
    log_tail = law.log_tail(k)
    first = duration.tail_sum(k) / np.exp(log_tail)
    second = 2 * duration.tail_sum(k, 1) / np.exp(log_tail) + first
    part, first, second, log_tail = x - whole, first[index], second[index], log_tail[index]
    first, second = first - part, second - part * (2 * first - part)
    log = 2 * (log_tail - math.log(duration.mean)) + np.log(second + 2 * first**2 - 3 * first + 1)
    return np.where(log_tail > _LOWEST_LOG_TAIL, log, -np.inf)
