"""Arrival times under exponential durations, where the session count alone is a Markov chain.

No session needs to be remembered, and a step has no branch to mispredict, so this is the faster way.
"""

from typing import NamedTuple

import numpy as np

from sweep.laws.random import Rng, fill_bits, fill_exponentials
from sweep.models.packet.points import PacketPoint
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats, Ints

_CERTAIN = 2.0**62
"""A difference of two such numbers keeps its sign in 64 bits."""
_FEWEST_DRAWN, _MOST_DRAWN = 32, 256
"""Enough for vector instructions, and few are wasted when a block is full."""


class Jumps(NamedTuple):
    """For each session count."""

    spacings: Floats
    """The mean time to the next event."""
    thresholds: Ints
    """A 62-bit draw below the first is a packet, below the second an end, and otherwise a start."""


NO_JUMPS = Jumps(np.empty(0), np.empty((0, 2), dtype=np.int64))


def tabulate_jumps(point: PacketPoint, places: int) -> Jumps:
    counts = np.arange(places + 1)
    rates = [counts * point.packet_rate, counts / point.duration.mean, (counts < places) * point.session_rate]
    up_to = np.cumsum(np.column_stack(rates), axis=1)
    return Jumps(1 / up_to[:, 2], (up_to[:, :2] / up_to[:, 2:] * _CERTAIN).astype(np.int64))


@kernel
def fill_by_jumps(
    rng: Rng, jumps: Jumps, now: float, live: int, times: Floats, until: float
) -> tuple[int, int]:
    """As `fill_arrivals`. Return the number of times, and the session count at the last."""
    spacings, thresholds = jumps
    waits, words = np.empty(_MOST_DRAWN), np.empty(_MOST_DRAWN, dtype=np.uint64)
    count = 0
    while True:
        drawn = min(max(times.size - count, _FEWEST_DRAWN), _MOST_DRAWN)
        fill_exponentials(rng, waits[:drawn])
        fill_bits(rng, words, drawn)
        for i in range(drawn):
            row, pick = np.uint64(live), np.int64(words[i] >> np.uint64(2))
            now += waits[i] * spacings[row]
            times[np.uint64(count)] = now
            # The sign bit, where a comparison would be compiled into a branch.
            packet, no_start = (pick - thresholds[row, 0]) >> 63, (pick - thresholds[row, 1]) >> 63
            count -= packet
            live += 1 + 2 * no_start - packet
            if count == times.size or (now >= until and packet):
                return count, live
