"""Lindley's recursion over a run, and the tallies that every metric is made from."""

from enum import IntEnum

import numpy as np

from sweep.compiled import kernel
from sweep.models.slotted.simulator.emission import Changes
from sweep.models.slotted.simulator.link import Link
from sweep.numeric import Floats, Ints

_CHUNK = 256
_FEW_LEVELS = 12
_HISTOGRAM = 2048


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


@kernel
def serve(
    changes: Changes,
    first_backlogs: Ints,
    warm_up: int,
    link: Link,
    levels: Ints,
    passed: Ints,
    sums: Floats,
    moments: bool | None,
    delays: bool | None,
) -> None:
    """Add the runs to `sums`, and to `passed[i]` the slots whose backlog exceeds just i of the sorted levels.

    `moments` and `delays` are None where they are not wanted, which keeps their code from being compiled.
    """
    slots = changes.shape[1] - 1
    backlogs = np.empty(_CHUNK, dtype=np.int64)
    histogram = np.empty(_HISTOGRAM, dtype=np.int64)
    for run in range(changes.shape[0]):
        backlog, packets, first, emptied = first_backlogs[run], 0, 0, False
        while first < slots:
            count = min(_CHUNK, (warm_up if first < warm_up else slots) - first)
            backlog_before, packets_before = backlog, packets
            for i in range(count):
                packets += changes[run, np.uint64(first + i)]
                backlog = max(backlog + (packets * link.packet - link.service), 0)
                backlogs[i] = backlog
            lowest = highest = backlog
            for i in range(count):
                lowest, highest = min(lowest, backlogs[i]), max(highest, backlogs[i])
            if first >= warm_up:
                sums[Sum.UNEMPTIED.value] += 0 if emptied else count
                _count_levels(backlogs, count, lowest, highest, levels, passed, histogram)
                if moments is not None:
                    _add_moments(changes, run, first, count, backlog_before, packets_before, link, sums)
                if delays is not None:
                    _add_waits(changes, run, first, count, backlog_before, packets_before, link, sums)
            emptied |= lowest == 0
            first += count


@kernel
def _levels_below(levels: Ints, backlog: int) -> int:
    low, high = 0, levels.size
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if levels[middle] < backlog else (low, middle)
    return low


@kernel
def _count_levels(
    backlogs: Ints, count: int, lowest: int, highest: int, levels: Ints, passed: Ints, histogram: Ints
) -> None:
    """Only the levels that a chunk crosses need a look at its slots, and they are usually few."""
    first, last = _levels_below(levels, lowest), _levels_below(levels, highest)
    if last - first <= _FEW_LEVELS:
        passed[first] += count
        for index in range(first, last):
            level, above = levels[index], 0
            for i in range(count):
                above += backlogs[i] > level
            passed[index] -= above
            passed[index + 1] += above
    elif highest - lowest < _HISTOGRAM:
        for height in range(highest - lowest + 1):
            histogram[height] = 0
        for i in range(count):
            histogram[np.uint64(backlogs[i] - lowest)] += 1
        for height in range(highest - lowest + 1):
            while first < last and levels[first] < lowest + height:
                first += 1
            passed[first] += histogram[height]
    else:
        for i in range(count):
            passed[_levels_below(levels, backlogs[i])] += 1


@kernel
def _add_moments(
    changes: Changes, run: int, first: int, count: int, backlog: int, packets: int, link: Link, sums: Floats
) -> None:
    backlogs = backlog_squares = contents = content_squares = 0.0
    for slot in range(first, first + count):
        packets += changes[run, np.uint64(slot)]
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
    changes: Changes, run: int, first: int, count: int, backlog: int, packets: int, link: Link, sums: Floats
) -> None:
    """A packet leaves in the slot that serves its last unit. Those that leave together are added together."""
    total = waits = squares = 0.0
    for slot in range(first, first + count):
        packets += changes[run, np.uint64(slot)]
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
