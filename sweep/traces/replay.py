"""The trace's own bytes through a link whose buffer holds what it serves in a given delay."""

import math
from dataclasses import dataclass

from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats

_TIE = 1e-9
"""Relative. A backlog this near to the level equals it but for round-off, and is not above it."""
_TOLERANCE = 1e-5
"""Of a capacity: beyond the four digits that are printed."""


@dataclass(frozen=True)
class Replayed:
    overflow: float
    """Share of the slots whose backlog is above the buffer, if nothing is dropped."""
    loss: float
    """Share of the bytes that the buffer drops."""
    episodes: int
    """Busy periods in which the backlog passes the buffer."""


# Lindley's recursion, Q' = max(Q + A − C, 0), from Q = 0; and with a buffer, Q' = min(max(Q + A − C, 0), B).
@kernel
def _queues(arrivals: Floats, service: float, buffer: float) -> tuple[int, float, int]:
    level = buffer + _TIE * (buffer + service)
    backlog = held = lost = 0.0
    over = episodes = 0
    passed = False
    for work in arrivals:
        backlog = max(backlog + (work - service), 0.0)
        if backlog > level:
            over += 1
            episodes += not passed
            passed = True
        elif backlog == 0:
            passed = False
        held = max(held + (work - service), 0.0)
        if held > level:
            lost += held - buffer
            held = buffer
    return over, lost, episodes


class Replay:
    def __init__(self, arrivals: Floats, slot: float, delay: float) -> None:
        self.arrivals, self.slot, self.delay = arrivals, slot, delay
        self.bytes = float(arrivals.sum())

    def at(self, capacity: float) -> Replayed:
        """The capacity is in bit/s."""
        over, lost, episodes = _queues(self.arrivals, capacity * self.slot / 8, capacity * self.delay / 8)
        return Replayed(over / self.arrivals.size, lost / self.bytes if lost else 0.0, episodes)

    def capacity_for(self, metric: str, target: float) -> float:
        """The least that meets the target. Both metrics fall as the capacity, and so the buffer, grows."""
        high = 8 * float(self.arrivals.max()) / self.slot
        low = high * 1e-12
        while high > low * (1 + _TOLERANCE):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if getattr(self.at(middle), metric) <= target else (middle, high)
        return high
