"""Durations and service times, drawn inside kernels.

All durations are floats, since a heavy tail passes the largest integer. None is above `LONGEST`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep.laws.duration import Duration
from sweep.laws.families import FAMILIES
from sweep.laws.random import Rng, fill_exponentials, gamma, uniform
from sweep.laws.service import Service
from sweep.numerics.compiled import inline_kernel, kernel
from sweep.numerics.floats import Floats

LONGEST = 1e300
"""Sums of such durations are still floats."""

PackedLaw = tuple[int, float, float, float]
"""A law as kernels take it: its kind, scale, shape and mean. One compiled kernel serves every family."""
PackedService = tuple[float, int, float, int, float]
"""The weight of the first branch, then each branch's stages and their mean. No stages: deterministic."""

_MOST_STAGES_ADDED = 16
"""Beyond about so many, one gamma draw is faster than their sum."""


def pack(law: Duration) -> PackedLaw:
    """For a `Rounded`, pack its `law`."""
    shape = getattr(law, law.shape.key) if law.shape else 0.0
    return FAMILIES.index(type(law)), float(law.scale), float(shape), law.mean


_ByKind = Callable[[int, Any, float], float]


def _by_kind(method: str, otherwise: _ByKind = lambda kind, x, shape: math.nan) -> _ByKind:
    """That method of every family, as a chain of tests on the kind, which is merged into its caller."""

    def link(position: int, own: Callable[[Any, float], float], rest: _ByKind) -> _ByKind:
        return inline_kernel(
            lambda kind, x, shape: own(x, shape) if kind == position else rest(kind, x, shape)
        )

    chain = inline_kernel(otherwise)
    for position, family in enumerate(FAMILIES):
        if own := getattr(family, method):
            chain = link(position, inline_kernel(own), chain)
    return chain


_inverse_tail, _length_biased = map(_by_kind, ("unit_inverse_tail", "draw_length_biased"))
_draw = _by_kind("draw", lambda kind, rng, shape: inverse_tail((kind, 1.0, shape, 0.0), uniform(rng)))


@kernel
def inverse_tail(law: PackedLaw, u: float) -> float:
    """The x at which Ḡ falls to u. A uniform u in (0, Ḡ(x)) gives a duration known to exceed x."""
    return min(law[1] * _inverse_tail(law[0], u, law[2]), LONGEST)


@kernel
def draw_duration(rng: Rng, law: PackedLaw) -> float:
    """A duration R."""
    return min(law[1] * _draw(law[0], rng, law[2]), LONGEST)


@kernel
def draw_length_biased(rng: Rng, law: PackedLaw) -> float:
    """The whole duration of a session that is live at a given moment: R weighted by its length."""
    return min(law[1] * _length_biased(law[0], rng, law[2]), LONGEST)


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


def pack_service(service: Service) -> PackedService:
    if not service.branches:
        return 1.0, 0, 0.0, 0, 0.0
    first, last = service.branches[0], service.branches[-1]
    return float(first.weight), first.stages, 1 / first.rate, last.stages, 1 / last.rate


@kernel
def fill_service_times(rng: Rng, service: PackedService, out: Floats, count: int) -> None:
    """Put `count` service times of mean 1 at the front of `out`."""
    weight, first_stages, first_mean, last_stages, last_mean = service
    if first_stages == 0:
        for i in range(count):
            out[i] = 1.0
    elif first_stages > _MOST_STAGES_ADDED:
        for i in range(count):
            out[i] = first_mean * gamma(rng, float(first_stages if uniform(rng) < weight else last_stages))
    elif first_stages == 1 and weight == 1:
        fill_exponentials(rng, out[:count])
    else:
        fill_exponentials(rng, out[:count])
        stage = np.empty(count if first_stages > 1 else 0)
        for _ in range(last_stages - 1):
            fill_exponentials(rng, stage)
            for i in range(count):
                out[i] += stage[i]
        longer = first_stages > last_stages  # by one stage
        if longer:
            fill_exponentials(rng, stage)
        for i in range(count):
            first = weight == 1 or uniform(rng) < weight
            out[i] = (out[i] + (stage[i] * first if longer else 0.0)) * (first_mean if first else last_mean)
