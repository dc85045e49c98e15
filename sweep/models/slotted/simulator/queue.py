"""Lindley's recursion over a replication, and the tallies that every metric is made from."""

from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sweep.models.slotted.simulator.emission import Changes
from sweep.numerics.compiled import kernel, leaf_kernel
from sweep.numerics.floats import Array, Floats, Ints, snap
from sweep.numerics.scans import LONGEST_WALK, count_below, walk

LARGEST_BACKLOG = 2.0**61
"""In units. A larger first backlog is cut to this, which no replication can drain to `LARGEST_LEVEL`."""
LARGEST_LEVEL = 2.0**60
"""In units: half of `LARGEST_BACKLOG`."""
SMALLEST_CAPACITY = 2.0**-30
"""Below it, a packet has too many units for 64 bits to hold a backlog."""
_LARGEST_SERVICE = 2**50  # far more than ever arrives in a slot, and small enough to add up
_UNEMPTIED_STEPS = 512
"""How finely the first empty slot is placed. The allowance for bias counts all of its chunk."""
_FEW_LEVELS = 24
"""Up to about so many, a vector pass for each beats one histogram."""
_HISTOGRAM = 2048
"""It fits the processor's first cache."""


class Link(NamedTuple):
    """The link in whole numbers, so that no round-off decides whether a backlog exceeds a level.

    Work is counted in units: a capacity of 2.5 has packets of 2 units, and serves 5 units a slot.
    """

    packet: int
    service: int

    @classmethod
    @lru_cache(maxsize=16)
    def of(cls, capacity: float) -> "Link":
        """Exact for a capacity of up to six decimals, and to nine digits or so for any other."""
        finest = int(np.clip(2**30 / capacity, 2**20, 2**36))
        fraction = Fraction(capacity).limit_denominator(finest)
        return cls(fraction.denominator, min(fraction.numerator, _LARGEST_SERVICE))

    def units(self, buffers: Floats) -> Ints:
        """The largest backlog that does not exceed each buffer."""
        return np.minimum(np.floor(snap(buffers * self.packet)), LARGEST_LEVEL).astype(np.int64)


class Sum(IntEnum):
    """The first columns of a tally. The slots above each level follow them."""

    UNEMPTIED = 0
    """Measured slots before the queue was first empty, which still depend on the first backlog."""
    BACKLOG = 1
    BACKLOG_SQUARES = 2
    CONTENT = 3
    CONTENT_SQUARES = 4
    PACKETS = 5
    WAIT = 6
    """A packet's delay less the one slot that every packet spends."""
    WAIT_SQUARES = 7


class Moments(NamedTuple):
    """Which are wanted."""

    of_queue: bool
    of_delay: bool


def integer_type(link: Link, q: float) -> Array:
    """An empty array of the integers that hold a chunk's walk. Narrow ones are twice as fast."""
    # A stable queue never gets twenty times its capacity plus a thousand sessions' emission in a slot.
    steepest = 20 * link.service + 1000 * max(q, 1.0) * link.packet
    return np.empty(0, dtype=np.int32 if LONGEST_WALK * steepest < 2**31 else np.int64)


@kernel
def serve(
    changes: Changes,
    first_backlogs: Ints,
    batches: Ints,
    warm_up: int,
    link: Link,
    whole: Array,
    levels: Ints,
    all_passed: Ints,
    all_sums: Floats,
    moments: Moments | None,
) -> None:
    """Q′ = max(Q + A − C, 0) (Lindley 1952), as the free walk less its running minimum.

    Each replication adds to its batch's sums, and to its `passed[i]` the slots whose backlog exceeds just i
    of the sorted levels. `whole` is from `integer_type`. Where `moments` is None, their code is not compiled.
    """
    slots = changes.shape[1] - 1
    heights, histogram = np.empty(LONGEST_WALK, dtype=whole.dtype), np.empty(_HISTOGRAM, dtype=np.int64)
    for replication in range(changes.shape[0]):
        row, passed, sums = (
            changes[replication],
            all_passed[batches[replication]],
            all_sums[batches[replication]],
        )
        backlog, packets, emptied = first_backlogs[replication], 0, False
        first: Any = np.int64(0)  # for a plain 0, numba would compile `walk` twice
        while first < slots:
            most = LONGEST_WALK if emptied else _UNEMPTIED_STEPS
            count = min(most, (warm_up if first < warm_up else slots) - first)
            # What is too much for a chunk to drain is set aside, so that narrow integers hold the rest.
            aside = max(backlog - LONGEST_WALK * link.service - 1, 0)
            slope = packets * link.packet - link.service
            height, slope, lowest, highest = walk(
                row, first, count, link.packet, slope, backlog - aside, heights
            )
            if first >= warm_up:
                sums[Sum.UNEMPTIED.value] += 0 if emptied else count
                _count_levels(heights, count, aside, lowest, highest, levels, passed, histogram)
                if moments is not None:
                    if moments.of_queue:
                        _add_moments(row, first, count, backlog, packets, link, sums)
                    if moments.of_delay:
                        _add_waits(row, first, count, backlog, packets, link, sums)
            backlog, packets = aside + height, (slope + link.service) // link.packet
            emptied |= lowest == 0
            first += count


@leaf_kernel
def _count_levels(
    heights: Array,
    count: int,
    base: int,
    lowest: int,
    highest: int,
    levels: Ints,
    passed: Ints,
    histogram: Ints,
) -> None:
    """The backlogs are `base` plus `heights`. Only the levels that they cross need a look at each slot."""
    first, last = count_below(levels, base + lowest), count_below(levels, base + highest)
    if last - first <= _FEW_LEVELS:
        passed[first] += count
        for index in range(first, last):
            level, above = heights.dtype.type(levels[index] - base), np.int32(0)
            for i in range(count):
                above = np.int32(above + (heights[i] > level))
            passed[index] -= above
            passed[index + 1] += above
    elif highest - lowest < _HISTOGRAM:
        for height in range(highest - lowest + 1):
            histogram[height] = 0
        for i in range(count):
            histogram[np.uint64(heights[i] - lowest)] += 1
        for height in range(highest - lowest + 1):
            while first < last and levels[first] < base + lowest + height:
                first += 1
            passed[first] += histogram[height]
    else:
        for i in range(count):
            passed[count_below(levels, base + heights[i])] += 1


@kernel
def _add_moments(
    changes: Changes,
    first: int,
    count: int,
    backlog: int,
    packets: int,
    link: Link,
    sums: Floats,
) -> None:
    backlogs = backlog_squares = contents = content_squares = 0.0
    for slot in range(first, first + count):
        packets += changes[np.uint64(slot)]
        content = backlog + packets * link.packet
        backlog = max(content - link.service, 0)
        backlogs += backlog
        backlog_squares += float(backlog) * backlog
        contents += content
        content_squares += float(content) * content
    size = float(link.packet)
    sums[Sum.BACKLOG.value] += backlogs / size
    sums[Sum.BACKLOG_SQUARES.value] += backlog_squares / (size * size)
    sums[Sum.CONTENT.value] += contents / size
    sums[Sum.CONTENT_SQUARES.value] += content_squares / (size * size)


@kernel
def _add_waits(
    changes: Changes,
    first: int,
    count: int,
    backlog: int,
    packets: int,
    link: Link,
    sums: Floats,
) -> None:
    """A packet leaves in the slot that serves its last unit. Those that leave together are added together."""
    total = waits = squares = 0.0
    for slot in range(first, first + count):
        packets += changes[np.uint64(slot)]
        total += packets
        left = packets
        while left > 0:
            wait = (backlog + link.packet - 1) // link.service
            together = min(((wait + 1) * link.service - backlog) // link.packet, left)
            waits += float(wait) * together
            squares += float(wait) * wait * together
            backlog += together * link.packet
            left -= together
        backlog = max(backlog - link.service, 0)
    sums[Sum.PACKETS.value] += total
    sums[Sum.WAIT.value] += waits
    sums[Sum.WAIT_SQUARES.value] += squares


@kernel
def count_late(
    changes: Changes,
    first_backlogs: Ints,
    batches: Ints,
    warm_up: int,
    link: Link,
    levels: Ints,
    all_late: Ints,
) -> None:
    """Add to its batch's row all of a replication's packets, and then those beyond C plus each level.

    That is by their place in the content. The last packet of a slot is as far beyond C as the next backlog,
    and each other one is a packet nearer.
    """
    for replication in range(changes.shape[0]):
        late, backlog, packets = all_late[batches[replication]], first_backlogs[replication], 0
        wholly_late = np.zeros(late.size, dtype=np.int64)  # by the number of levels that all of a slot pass
        for slot in range(changes.shape[1] - 1):
            packets += changes[replication, slot]
            first = backlog + link.packet - link.service
            backlog = max(backlog + packets * link.packet - link.service, 0)
            if slot >= warm_up and packets:
                index = count_below(levels, first)
                wholly_late[index] += packets
                while index < levels.size and levels[index] < backlog:
                    late[index + 1] += (backlog - levels[index] - 1) // link.packet + 1
                    index += 1
        total = 0
        for index in range(levels.size, -1, -1):
            total += wholly_late[index]
            late[index] += total
