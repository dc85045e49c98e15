"""Guesses at the chance that the queue was empty before a crossing, given the sessions that were live.

Each guess is scaled so that the link's mean idle capacity is the true C(1 − ρ).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from sweep.models.slotted.crossings.inversion import poisson_nodes
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats

Counts = tuple[float, float, Floats]
"""The least of evenly spaced counts, their gap, and their weights."""

GUESSES = 4
"""As `thinned` lists them."""
_SPREADS = 7.0
"""So many standard deviations from its mean, a count's law adds nothing that shows."""
_TABLE_NODES = 1024
"""Then linear interpolation is good to 1e-4."""
_MEAN_NODES = 64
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


@kernel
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
def _stationary(mean: float) -> Counts:
    spread = _SPREADS * math.sqrt(mean)
    return poisson_nodes(mean + 1e-300, mean - spread, mean + spread + _SPREADS, _MEAN_NODES)


@kernel
def _means(counts: Counts, more: float, capacity: float, q: float, table: Floats) -> tuple[float, float]:
    """E[(C − a)⁺] and E[(C − qJ)⁺], where J is `more` than those counts."""
    low, gap, weights = counts
    room = drift = 0.0
    for i in range(weights.size):
        sessions = more + low + gap * i
        room += weights[i] * _room(table, q, sessions)[0]
        drift += weights[i] * max(capacity - q * sessions, 0.0)
    return room, drift


@kernel
def thinned(
    joint: Floats,
    olds: Counts,
    youngs: Counts,
    theta: float,
    capacity: float,
    q: float,
    mean_live: float,
    mean_old: float,
    table: Floats,
    slot_table: Floats,
) -> Floats:
    """The flux of crossings, and then that flux thinned by each guess.

    `joint` is the chance of m old and y young sessions, with the window's packets at the level. With
    J = m + y and the drift d = (C − q·m − q·E[y])⁺, the guesses are in proportion to

        d / E[(C − a)⁺ | m]
        d·(C − qJ)⁺ / (E[(C − qJ)⁺ | m]·E[(C − a)⁺ | J])

    and to the same two with no session counted as old. `slot_table` is for the room in this very slot.
    """
    spare, mean_young = capacity - q * mean_live, max(mean_live - mean_old, 0.0)
    usual_young = _stationary(mean_young)
    all_room, all_drift = _means(_stationary(mean_live), 0.0, capacity, q, table)
    idle = _means(_stationary(mean_old), mean_young, capacity, q, table)[1]
    found = np.zeros(1 + GUESSES)
    for i in range(joint.shape[0]):
        old = olds[0] + olds[1] * i
        flux = frozen = 0.0
        for j in range(joint.shape[1]):
            sessions = old + youngs[0] + youngs[1] * j
            room, chance = _room(slot_table, q, sessions)
            if room <= 0 or chance <= 0:
                break
            # The tilted law falls by e^−θ with each packet of the room.
            crossings = joint[i, j] * room / (1 + theta * max(room / chance - 1, 0.0) / 2)
            flux += crossings
            if q * sessions < capacity:
                frozen += crossings * (capacity - q * sessions) / _room(table, q, sessions)[0]
        found[0] += flux
        found[3] += flux * spare / all_room
        found[4] += frozen * spare / all_drift
        drift = capacity - q * (old + mean_young)
        if drift > 0:
            mean_room, mean_drift = _means(usual_young, old, capacity, q, table)
            found[1] += flux * drift / mean_room * spare / idle
            found[2] += frozen * drift / mean_drift * spare / idle
    return found
