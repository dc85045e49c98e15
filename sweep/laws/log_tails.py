"""A rounded law far out in its tail: logarithms that neither underflow nor cancel."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sweep.laws.durations import Duration, Exponential, Lognormal, Lomax, Pareto, Uniform, Weibull
from sweep.laws.panels import doubling, panel_rule
from sweep.laws.rounded import Rounded
from sweep.numeric import Floats

_NEAR_UNDERFLOW = 1e-250


def end_probability(duration: Rounded, k: Floats) -> Floats:
    """P[σ = k | σ ≥ k] for k ≥ 1, to full precision even where k − 1 and k are the same float."""
    with np.errstate(all="ignore"):
        hazard = _slot_hazard(duration.law, k)
    return np.where(np.isnan(hazard), 1.0, -np.expm1(-hazard))


def _slot_hazard(law: Duration, k: Floats) -> Floats:
    """ln Ḡ(k − 1) − ln Ḡ(k)."""
    if isinstance(law, Exponential):
        return np.full(k.shape, np.divide(1.0, law.scale))
    if isinstance(law, Lomax):
        return law.alpha * np.log1p(1 / (law.scale + (k - 1)))
    if isinstance(law, Uniform):
        return np.log1p(1 / np.maximum(law.scale - k, 0.0))
    if isinstance(law, Weibull):
        return law.log_tail(k) * np.expm1(law.beta * np.log1p(-1 / k))
    difference = law.log_tail(k - 1) - law.log_tail(k)
    if isinstance(law, Pareto):
        return np.where(k - 1 >= law.scale, law.alpha * np.log1p(1 / (k - 1)), difference)
    if isinstance(law, Lognormal):
        width = -np.log1p(-1 / k) / law.sigma
        middle = np.log(k / law.scale) / law.sigma - width / 2
        # Two-point Gauss on the normal law's hazard rate.
        points = (middle + side * width / math.sqrt(12) for side in (-1, 1))
        rates = sum(1 / special.erfcx(z / math.sqrt(2)) for z in points)
        return np.where(width < 1e-3, width * rates / math.sqrt(2 * math.pi), difference)
    return difference


def log_tail_sum(duration: Rounded, k: ArrayLike) -> Floats:
    """ln Σ Ḡ(j) over j ≥ k, for whole k ≥ 0."""
    k = np.asarray(k, dtype=float)
    law = duration.law
    if isinstance(law, Exponential):
        return law.log_tail(k) + math.log(duration.mean)
    sums = duration.tail_sum(k)
    with np.errstate(divide="ignore"):
        logs = np.array(np.log(sums))
    first = law.log_tail(k)
    tiny = (first < math.log(_NEAR_UNDERFLOW)) & (first > -np.inf)
    if tiny.any():
        # So far out, even a power law has lost all its mass within a modest multiple of k.
        j, weights = (part.ravel() for part in panel_rule(doubling(2.0**20 * k[tiny].max())))
        logs[tiny] = [special.logsumexp(law.log_tail(start + j), b=weights) for start in k[tiny]]
    return logs


def excess_hazard(duration: Rounded, x: ArrayLike) -> Floats:
    """h(x) = −ln P[σ_e > x] for the stationary excess σ_e, whose tail is linear between whole numbers."""
    x = np.asarray(x, dtype=float)
    whole = np.floor(x)
    with np.errstate(divide="ignore"):
        within = duration.law.log_tail(whole) + np.log(1 - (x - whole))
    log_sum = np.logaddexp(within, log_tail_sum(duration, whole + 1))
    return np.where(x > 0, np.maximum(math.log(duration.mean) - log_sum, 0.0), 0.0)
