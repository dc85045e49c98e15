"""Second moments of the traffic, on a ladder of durations from one slot to the far past."""

from functools import lru_cache

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.models.slotted.points import SlottedPoint
from sweep.numeric import Floats

FAR_PAST = 1e100
"""In slots. Its cube is still a float."""

LADDER = np.unique(np.floor(np.append(np.arange(100), np.geomspace(100, FAR_PAST, 11_000))))
"""Whole durations from 0 up, each within about 2% of the one before."""
MIDDLES = (LADDER[:-1] + 1 + LADDER[1:]) / 2


@lru_cache(maxsize=16)
def ladder_masses(duration: Rounded) -> tuple[Floats, Floats]:
    """P[σ > k] on each rung, and the probability between each rung and the next."""
    tails = duration.tail(LADDER)
    return tails, tails[:-1] - tails[1:]


def up_to_rungs(terms: Floats) -> Floats:
    """Sums of the terms below each rung."""
    return np.append(0.0, np.cumsum(terms))


def emission_variances(point: SlottedPoint) -> Floats:
    """The variance of what one session emits in k slots, for each k on the ladder."""
    k, q = LADDER, point.q
    if point.inner is not None:
        return q / point.inner.mean * _squared_overlaps(point.inner)
    if point.detail == "bernoulli" or q == 1:
        return q * (1 - q) * k
    switch = min(1 / (point.burst * (1 - q)), 2.0)  # 1 less the correlation of neighbouring slots
    if switch * FAR_PAST < 1:
        return q * (1 - q) * k * k
    forgotten = -np.expm1(k * np.log1p(-switch)) if switch < 1 else 1 - (1 - switch) ** k
    mixing = (k * (2 - switch) - 2 * (1 - switch) * forgotten / switch) / switch
    return q * (1 - q) * np.where(k * switch < 1e-4, k * k, np.maximum(mixing, 0.0))


def _squared_overlaps(inner: Rounded) -> Floats:
    """The expected sum, over all shifts, of the squared overlap of an inner session and k slots.

    For lengths s ≤ l that sum is l·s² − (s³ − s)/3.
    """
    k, length = LADDER, MIDDLES
    tails, masses = ladder_masses(inner)
    beyond = float(inner.tail_sum(k[-1])) + k[-1] * tails[-1]
    longer_mean = up_to_rungs((masses * length)[::-1])[::-1] + beyond
    shorter = k * up_to_rungs(masses * length**2) - up_to_rungs(masses * (length**3 - length) / 3)
    return shorter + k * k * longer_mean - (k**3 - k) / 3 * tails
