"""The law of the backlog as ρ nears 1: exponential, or Mittag-Leffler under long-range dependence."""

import math

import numpy as np

from sweep.models.slotted.points import SlottedPoints
from sweep.models.slotted.traffic_limits.formula import second_moment_ratio
from sweep.numeric import Floats

_BLOCK = 1024
_ASYMPTOTIC = 1e60  # from here on E_ν(−x) is proportional to 1/x

# The upper half of Talbot's contour, as tuned by Trefethen, Weideman and Schmelzer (2006).
_NODES = 28
_ANGLES = np.pi * np.arange(1, _NODES, 2) / _NODES
_CONTOUR = _NODES * (0.5017 * _ANGLES / np.tan(0.6407 * _ANGLES) - 0.6122 + 0.2645j * _ANGLES)
_TANGENTS = (
    0.5017 * (1 / np.tan(0.6407 * _ANGLES) - 0.6407 * _ANGLES / np.sin(0.6407 * _ANGLES) ** 2) + 0.2645j
)
_WEIGHTS = -2j * np.exp(_CONTOUR) * _TANGENTS


def exponential_mean(points: SlottedPoints) -> Floats:
    """The mean of Tsoukatos–Makowski (7), with the variance that thinning by q adds."""
    return (points.q * second_moment_ratio(points) + (1 - points.q)) / (2 * (1 - points.rho))


def log_long_range_tail(points: SlottedPoints, levels: Floats, factor: Floats) -> Floats:
    """ln E_ν(−factor·ν E[σ] level^ν / (Γ(1 − ν) scale^α)) with ν = α − 1, as in (8) and (22)."""
    result = np.empty(levels.shape)
    for duration, which in points.laws.groups():
        order, scale = duration.law.tail_index - 1, duration.law.scale
        constant = order * duration.mean / (math.gamma(1 - order) * scale)
        x = constant * factor[which, None] * (levels[which] / scale) ** order
        result[which] = np.log(mittag_leffler(order, np.where(levels[which] > 0, x, 0.0)))
    return result


def mittag_leffler(order: float, x: Floats) -> Floats:
    """E_ν(−x) for 0 < ν < 1 and x ≥ 0, to about 13 digits.

    It inverts the Laplace transform s^(ν−1)/(s^ν + x), less that of e^−x to keep the digits near ν = 1.
    One contour serves every x, so this is far faster on a grid than a routine for general arguments.
    """
    s = _CONTOUR
    weights = _WEIGHTS * np.expm1((order - 1) * np.log(s))
    # Each node adds Re[weight·x/((x + s^ν)(x + s))], a ratio of real polynomials in x.
    a, b = s**order * s, s**order + s
    zero, one = np.zeros(s.size), np.ones(s.size)
    above = np.array([zero, weights * a.conj(), weights * b.conj(), weights, zero]).real.T.copy()
    below = np.array([abs(a) ** 2, 2 * a * b.conj(), abs(b) ** 2 + 2 * a, 2 * b, one]).real.T.copy()
    near = np.minimum(x, _ASYMPTOTIC).ravel()
    result = np.exp(-near)
    for start in range(0, near.size, _BLOCK):
        block = near[start : start + _BLOCK]
        square = block * block
        powers = np.stack([np.ones(block.size), block, square, square * block, square * square])
        result[start : start + _BLOCK] += ((above @ powers) / (below @ powers)).sum(axis=0)
    return result.reshape(x.shape) / np.maximum(x / _ASYMPTOTIC, 1)
