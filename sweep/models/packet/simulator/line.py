"""The packets in the system, for `queue_tail`. The rest of the simulator knows only their work.

A line holds the coming departures, in groups that leave together. A group is one packet, unless thousands
are behind it. So memory is bounded, and a count is off by at most 1/4096 of the longest line of its time.
"""

from typing import NamedTuple

import numpy as np

from sweep.laws.draws import PackedService
from sweep.laws.random import Rng, binomial, gamma
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats, Ints
from sweep.numerics.scans import count_below

MOST_KEPT = 1 << 19
"""Service times of the recent past: half of a line, which leaves room for the groups of the far past."""
_BEHIND_A_GROUP = 4096
"""For each of its packets. The far past's work is far less certain than one part in so many."""
_SAFE_STRETCH = 4096
"""Times the mean square of a service time. Half as many packets all but never take so long."""
_CERTAIN = 1e15
"""So many service times add up to their mean, to about seven digits."""
FIRST, END, PRESENT = range(3)


class Line(NamedTuple):
    departures: Floats
    sizes: Floats
    """Of the groups from FIRST until before END. Those that leave after the replication are only counted."""
    state: Floats
    """Indexed by FIRST, END and PRESENT."""


def new_line(wanted: bool) -> Line:
    size = 2 * MOST_KEPT if wanted else 0
    return Line(np.empty(size), np.empty(size), np.zeros(3))


@kernel
def _total_service(rng: Rng, service: PackedService, packets: float) -> float:
    weight, first_stages, first_mean, last_stages, last_mean = service
    if first_stages == 0 or packets > _CERTAIN:
        return packets
    first = packets if weight == 1 else float(binomial(rng, int(packets), weight))
    total = first_mean * gamma(rng, first * first_stages) if first else 0.0
    return total + (last_mean * gamma(rng, (packets - first) * last_stages) if first < packets else 0.0)


@kernel
def line_up(
    rng: Rng, line: Line, work: float, recent: Floats, service: PackedService, square: float, span: float
) -> None:
    """Split the first `work` into packets, from the last one back.

    `recent` has the service times of the latest packets, latest first. Those of older ones are drawn afresh.
    """
    first, present = line.sizes.size, 0.0
    while work > 0:
        if present < recent.size:
            size, taken = 1.0, recent[int(present)]
        else:
            far = work - span > _SAFE_STRETCH * square
            size = np.floor(max((work - span) / 2 if far else 1.0, present / _BEHIND_A_GROUP))
            taken = _total_service(rng, service, size)
        if work < span:
            first -= 1
            line.departures[first], line.sizes[first] = work, size
        work, present = work - taken, present + size
    count = line.sizes.size - first
    for i in range(count):
        line.departures[i], line.sizes[i] = line.departures[first + i], line.sizes[first + i]
    line.state[FIRST], line.state[END], line.state[PRESENT] = 0, count, present


@kernel
def count_found(
    line: Line, times: Floats, services: Floats, free_at: float, span: float, levels: Floats, bins: Ints
) -> None:
    """Let packets join the line, and sort the numbers that they find among the levels."""
    departures, sizes, state = line
    first, end, present = int(state[FIRST]), int(state[END]), state[PRESENT]
    for i in range(times.size):
        while first < end and departures[first] <= times[i]:
            present -= sizes[first]
            first += 1
        bins[count_below(levels, present)] += 1
        free_at, present = max(free_at, times[i]) + services[i], present + 1
        if first == end:  # so that a short line stays in the processor's cache
            first = end = 0
        elif end == sizes.size:
            first, end = 0, _make_room(line, first, end)
        if free_at < span:
            departures[end], sizes[end] = free_at, 1.0
            end += 1
    state[FIRST], state[END], state[PRESENT] = first, end, present


@kernel
def _make_room(line: Line, first: int, end: int) -> int:
    """Move the groups to the front, and return their number. If they are many, small neighbours merge."""
    departures, sizes, _ = line
    largest = 4 * sizes[first:end].sum() / MOST_KEPT if end - first > MOST_KEPT else 0.0
    count = 0
    for i in range(first, end):
        if count and sizes[count - 1] + sizes[i] <= largest:
            departures[count - 1], sizes[count - 1] = departures[i], sizes[count - 1] + sizes[i]
        else:
            departures[count], sizes[count] = departures[i], sizes[i]
            count += 1
    return count
