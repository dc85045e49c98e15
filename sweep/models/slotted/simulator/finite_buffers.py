"""Finite buffers of many sizes on one path: Q′ = min(max(Q + A − C, 0), B).

Up to a load of 1 the backlog stays near 0, and what passes B is lost. Above it, the free room B − Q stays
near 0, and what passes B is capacity left idle. Either is a `height` between 0 and B, and what passes B
`spills`. So the rarer of the two events is the one that is measured, and a huge B costs no digits.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep.laws.random import Rng, exponential, normal, uniform
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats, Ints


class Buffers(NamedTuple):
    sizes: Floats
    sign: float
    """1 where the height is the backlog, and −1 where it is the free room."""

    @classmethod
    def at_load(cls, rho: float, sizes: Floats) -> "Buffers":
        return cls(np.array(sizes, dtype=float), 1.0 if rho <= 1 else -1.0)


@kernel
def draw_stationary(rng: Rng, heights: Floats, buffers: Buffers, drift: float, variance: float) -> None:
    """Brownian motion between two barriers has a truncated exponential law. One draw serves every size."""
    decay, u = min(max(2 * abs(drift) / max(variance, 1e-300), 1e-200), 1e200), uniform(rng)
    for j, size in enumerate(buffers.sizes):
        from_likelier_end = min(-math.log1p(u * math.expm1(-decay * size)) / decay, size)
        heights[j] = from_likelier_end if buffers.sign * drift <= 0 else size - from_likelier_end


@kernel
def largest_rise(move: float, variance: float, draw: float) -> float:
    """How far above its lowest point a Brownian bridge ends, given its `move` and an exponential draw."""
    spread = 2 * variance * draw
    root = math.sqrt(move * move + spread)
    # (root + move)/2, without cancellation.
    return max(move, 0.0) + spread / max(2 * (root + abs(move)), 1e-300)


@kernel
def diffuse(rng: Rng, heights: Floats, buffers: Buffers, mean: float, variance: float) -> None:
    """A step of Brownian motion between two barriers. It is exact unless both are within its reach."""
    move = buffers.sign * mean + math.sqrt(variance) * normal(rng)
    rise = largest_rise(move, variance, exponential(rng))
    fall = largest_rise(-move, variance, exponential(rng))
    for j, size in enumerate(buffers.sizes):
        free, least, most = heights[j] + move, min(rise, size), max(size - fall, 0.0)
        heights[j] = max(min(free, most), least) if move < 0 else min(max(free, least), most)


@kernel
def spill(
    arrivals: Floats,
    heights: Floats,
    batches: Ints,
    warm_up: int,
    capacity: float,
    buffers: Buffers,
    totals: Floats,
) -> None:
    """Play each replication from its row of `heights`, which is left at the last slot.

    It adds to `totals[batch, 0]` what each size spills after the warm-up, and to `totals[batch, 1]` the part
    of that from replications whose warm-up did not erase the first height.
    """
    sizes, sign = buffers
    spilled, inherits = np.zeros(sizes.size), np.empty(sizes.size)
    for replication in range(arrivals.shape[0]):
        height = heights[replication]
        walk = lowest = highest = 0.0
        for slot in range(warm_up):
            walk += sign * (arrivals[replication, slot] - capacity)
            lowest, highest = min(lowest, walk), max(highest, walk)
        for j in range(sizes.size):
            inherits[j] = height[j] + lowest > 0 and highest - lowest < sizes[j]
        for slot in range(arrivals.shape[1]):
            if slot == warm_up:
                spilled[:] = 0.0
            step = sign * (arrivals[replication, slot] - capacity)
            for j in range(sizes.size):
                free = height[j] + step
                spilled[j] += max(free - sizes[j], 0.0)
                height[j] = min(max(free, 0.0), sizes[j])
        for j in range(sizes.size):
            totals[batches[replication], 0, j] += spilled[j]
            totals[batches[replication], 1, j] += spilled[j] * inherits[j]
