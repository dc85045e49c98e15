"""Rough seconds on one core. They size runs and pieces, so a change here changes results."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.slotted.points import SlottedPoint, SlottedPoints
from sweep.numeric import Floats

MOST_SECONDS_PER_SLOT = 4e-6
"""A slot that costs more counts as several of the budget, so that a huge n ends in bounded time."""
SECONDS_PER_PAST_SESSION = 1e-7


def seconds_per_slot(at: SlottedPoint | SlottedPoints) -> Floats:
    starts, packets = at.n * at.rate, at.rho * at.capacity
    seconds: ArrayLike
    if at.detail == "bernoulli":
        emission = np.where(at.q == 1, 0.0, np.where(packets * (1 - at.q) < 200, 2e-9, 4e-8))
        seconds = emission + starts * (1.5e-9 if at.arrivals == "poisson" else 1e-8)
    else:
        seconds = starts * (3e-8 + 4e-8 * at.q) + 2e-8 * packets / _mean_spell(at)
    return np.asarray(1e-9 + seconds)


def _mean_spell(at: SlottedPoint | SlottedPoints) -> Floats | float:
    """How long a packet a slot keeps coming, under Markov or nested detail."""
    if isinstance(at, SlottedPoint):
        return at.inner.mean if at.inner else at.burst
    return at.inner_laws.map(lambda law: law.mean) if at.detail == "nested" else at.numbers["burst"]
