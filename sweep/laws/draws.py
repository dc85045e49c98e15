"""Durations drawn inside kernels, in continuous time and in slots.

All draws are floats, since a heavy tail passes the largest integer. None is above `LONGEST`.
"""

import math

import numpy as np

from sweep.compiled import kernel
from sweep.laws.durations import Duration, Lognormal, PowerLaw, Weibull
from sweep.laws.random import Rng, exponential, gamma, normal, uniform

LONGEST = 1e300

PackedLaw = tuple[int, float, float, float]
"""A law as kernels take it: its kind, scale, shape and mean. One compiled kernel serves all seven."""

_NAMES = ("deterministic", "uniform", "exponential", "pareto", "lomax", "weibull", "lognormal")
_DETERMINISTIC, _UNIFORM, _EXPONENTIAL, _PARETO, _LOMAX, _WEIBULL, _LOGNORMAL = range(len(_NAMES))


def pack(law: Duration) -> PackedLaw:
    """For a `Rounded`, pack its `law`."""
    match law:
        case PowerLaw(alpha=shape) | Weibull(beta=shape) | Lognormal(sigma=shape):
            pass
        case _:
            shape = 0.0
    return _NAMES.index(law.name), float(law.scale), float(shape), law.mean


@kernel
def _normal_above(u: float) -> float:
    """The z with P[Z > z] = u: Abramowitz and Stegun's 26.2.22, polished by Halley's method."""
    small = max(min(u, 1 - u), 1e-300)
    t = math.sqrt(-2 * math.log(small))
    z = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    for _ in range(3 if small < 1e-9 else 2):
        step = (math.erfc(z / math.sqrt(2)) / 2 - small) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        z += step / (1 - z * step / 2)
    return z if u < 0.5 else -z


@kernel
def tail(law: PackedLaw, x: float) -> float:
    """Ḡ(x), for x > 0."""
    kind, scale, shape, _ = law
    unit = x / scale
    if kind == _DETERMINISTIC:
        return 1.0 if unit < 1 else 0.0
    if kind == _UNIFORM:
        return max(1 - unit, 0.0)
    if kind == _LOGNORMAL:
        return math.erfc(math.log(unit) / (shape * math.sqrt(2))) / 2
    if kind == _EXPONENTIAL:
        hazard = unit
    elif kind == _WEIBULL:
        hazard = unit**shape
    else:
        hazard = shape * math.log1p(unit if kind == _LOMAX else max(unit - 1, 0.0))
    return math.exp(-hazard)


@kernel
def inverse_tail(law: PackedLaw, u: float) -> float:
    """The x at which Ḡ falls to u. A uniform u in (0, Ḡ(x)) gives a duration known to exceed x."""
    kind, scale, shape, _ = law
    if kind == _DETERMINISTIC:
        return scale
    if kind == _UNIFORM:
        return scale * (1 - u)
    hazard = -math.log(u)
    if kind == _EXPONENTIAL:
        unit = hazard
    elif kind == _PARETO:
        unit = math.exp(hazard / shape)
    elif kind == _LOMAX:
        unit = math.expm1(hazard / shape)
    elif kind == _WEIBULL:
        unit = hazard ** (1 / shape)
    else:
        unit = math.exp(shape * _normal_above(u))
    return min(scale * unit, LONGEST)


@kernel
def draw_duration(rng: Rng, law: PackedLaw) -> float:
    """A duration R."""
    if law[0] == _LOGNORMAL:
        return law[1] * math.exp(law[2] * normal(rng))
    return inverse_tail(law, uniform(rng))


@kernel
def draw_length_biased(rng: Rng, law: PackedLaw) -> float:
    """The whole duration of a session that is live at a given moment: R weighted by its length."""
    kind, scale, shape, _ = law
    if kind == _DETERMINISTIC:
        unit = 1.0
    elif kind == _UNIFORM:
        unit = math.sqrt(uniform(rng))
    elif kind == _EXPONENTIAL:
        unit = exponential(rng) + exponential(rng)
    elif kind == _PARETO:
        unit = math.exp(exponential(rng) / (shape - 1))
    elif kind == _LOMAX:  # 1/(1 + R) is Beta(α − 1, 2), a product of two powers of uniforms
        unit = math.expm1(exponential(rng) / (shape - 1) + exponential(rng) / shape)
    elif kind == _WEIBULL:
        unit = gamma(rng, 1 + 1 / shape) ** (1 / shape)
    else:
        unit = math.exp(shape * (shape + normal(rng)))
    return min(scale * unit, LONGEST)


@kernel
def draw_residual(rng: Rng, law: PackedLaw) -> float:
    """What is left of a live session in equilibrium: the density is Ḡ(x)/E[R]."""
    return uniform(rng) * draw_length_biased(rng, law)


@kernel
def draw_slots(rng: Rng, law: PackedLaw) -> float:
    """A rounded duration σ = ⌈R⌉ ≥ 1."""
    return max(np.ceil(draw_duration(rng, law)), 1.0)


@kernel
def draw_residual_slots(rng: Rng, law: PackedLaw) -> float:
    """The slots left to a live session in equilibrium, the present one included.

    It is k ≥ 1 with probability P[σ ≥ k]/E[σ].
    """
    # Weight R by R + 1, which is a mixture of two known laws, and thin that to the weight ⌈R⌉.
    while True:
        plain = uniform(rng) * (law[3] + 1) < 1
        length = draw_duration(rng, law) if plain else draw_length_biased(rng, law)
        left = np.ceil(uniform(rng) * (length + 1))
        if left <= max(np.ceil(length), 1.0):
            return left
