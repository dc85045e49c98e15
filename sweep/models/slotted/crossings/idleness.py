"""Guesses at the chance that the queue was empty before a crossing, given the sessions that were live.

Each guess is scaled so that the link's mean idle capacity is the true C(1 − ρ).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from sweep.models.slotted.crossings.inversion import Complexes, Counts, given_level, joint_law, poisson_nodes
from sweep.numerics.compiled import inner_kernel, kernel
from sweep.numerics.floats import Floats

GUESSES = 2
"""One that knows the old sessions, and one that knows none."""
_SPREADS = 7.0
"""So many standard deviations from its mean, a count's law adds nothing that shows."""
_TABLE_NODES = 1024
"""Then linear interpolation is good to 1e-4."""
_SESSION_NODES = 48.0
"""A larger range of the sessions at a crossing is sampled at even gaps."""
_MEAN_NODES = 64.0
"""For a mean over a Poisson law. The function has a kink, which leaves an error of 0.4% at most."""


@lru_cache(maxsize=64)
def room_table(capacity: float, q: float) -> Floats:
    """Rows of J, E[(C − a)⁺] and P[a < C], where J live sessions emit a packets.

    Below the first J the room is C − qJ, and above the last it is 0.
    """
    spread = _SPREADS * math.sqrt((capacity + 1) * (1 - q)) + 1
    low, high = max(math.floor((capacity - spread) / q), 0), (capacity + spread + 3 * _SPREADS * (1 - q)) / q
    sessions = np.arange(low, high + 2, (high - low) // _TABLE_NODES + 1)

    def at_most(packets: int, trials: Floats) -> Floats:
        if packets < 0:
            return np.zeros(trials.size)
        beyond = special.betainc(packets + 1, np.maximum(trials - packets, 1), q)
        return np.where(trials > packets, 1 - beyond, 1.0)

    most = math.ceil(capacity) - 1
    chance = at_most(most, sessions)
    room = capacity * chance - q * sessions * at_most(most - 1, sessions - 1)
    return np.stack([sessions, np.maximum(room, 0), chance])


@inner_kernel
def _room(table: Floats, q: float, sessions: float) -> tuple[float, float]:
    place = (sessions - table[0, 0]) / (table[0, 1] - table[0, 0])
    if place < 0:
        return table[1, 0] + q * (table[0, 0] - sessions), 1.0
    if place >= table.shape[1] - 1:
        return 0.0, 0.0
    i = int(place)
    share = place - i
    return (
        table[1, i] + share * (table[1, i + 1] - table[1, i]),
        table[2, i] + share * (table[2, i + 1] - table[2, i]),
    )


@kernel
def stationary(mean: float) -> Counts:
    """A Poisson law."""
    spread = _SPREADS * math.sqrt(mean)
    return poisson_nodes(mean + 1e-300, mean - spread, mean + spread + _SPREADS, _MEAN_NODES)


@inner_kernel
def _mean_drift(most_drift: float, q: float, mean_old: float) -> float:
    """E[(`most_drift` − q·m)⁺] for a Poisson m."""
    low, gap, weights = stationary(mean_old)
    drift = 0.0
    for i in range(weights.size):
        drift += weights[i] * max(most_drift - q * (low + gap * i), 0.0)
    return drift


@kernel
def mean_room(table: Floats, q: float, more: float, low: float, gap: float, weights: Floats) -> float:
    """E[(C − a)⁺], where the live sessions are `more` than some `Counts`."""
    room = 0.0
    for i in range(weights.size):
        room += weights[i] * _room(table, q, more + low + gap * i)[0]
    return room


@inner_kernel
def _sessions(mean: float, covariance: float, variance: float) -> Counts:
    spread = 5 * given_level(mean, covariance, variance) + 4
    return poisson_nodes(mean, mean - spread, mean + spread, _SESSION_NODES)


@kernel
def thinned(
    band: Complexes,
    filter_weights: Complexes,
    law: tuple[float, ...],
    mean_old: float,
    mean_young: float,
    theta: float,
    capacity: float,
    q: float,
    table: Floats,
    slot_table: Floats,
) -> tuple[float, float]:
    """The flux of crossings, and that flux with each crossing weighed by d / (E[d]·E[(C − a)⁺ | m]).

    With m old sessions the drift d is (C − q·m − q·E[young])⁺. `law` has the fields of `Tilted` from `live`
    to `old_slots`, and `slot_table` is for the room in this very slot.
    """
    live, tilted_old, variance, live_slots, old_slots = law
    tilted_old, tilted_young = tilted_old + 1e-300, max(live - tilted_old, 1e-300)
    olds = _sessions(tilted_old, old_slots, variance)
    youngs = _sessions(tilted_young, live_slots - old_slots, variance)
    joint = joint_law(band, filter_weights, tilted_old, tilted_young, olds, youngs)
    low, gap, weights = stationary(mean_young)
    most_drift = capacity - q * mean_young
    total = weighed = 0.0
    for i in range(joint.shape[0]):
        old, flux = olds[0] + olds[1] * i, 0.0
        for j in range(joint.shape[1]):
            room, chance = _room(slot_table, q, old + youngs[0] + youngs[1] * j)
            if room <= 0 or chance <= 0:
                break
            # The tilted law falls by e^−θ with each packet of the room.
            flux += joint[i, j] * room / (1 + theta * max(room / chance - 1, 0.0) / 2)
        total += flux
        drift = most_drift - q * old
        if drift > 0:
            weighed += flux * drift / mean_room(table, q, old, low, gap, weights)
    return total, weighed / _mean_drift(most_drift, q, mean_old)
