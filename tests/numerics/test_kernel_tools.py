"""The heap and the walk, each against a plain restatement."""

import heapq
import math

import numpy as np
import pytest

from sweep.numerics import heap
from sweep.numerics.scans import LONGEST_WALK, walk


def test_the_heap_gives_the_least_as_heapq_does():
    rng, ours, theirs, count = np.random.default_rng(1), np.full(400, -1.0), [math.inf], 0
    ours[1] = math.inf
    for chance in np.tile(np.repeat([0.7, 0.2], 300), 5):
        if rng.random() < chance:
            heapq.heappush(theirs, value := float(rng.integers(50)))
            count = heap.push(ours, count, value)
        elif count:
            heapq.heappop(theirs)
            count = heap.pop(ours, count)
        assert (ours[1], count) == (theirs[0], len(theirs) - 1)
    with pytest.raises(MemoryError):
        heap.push(np.zeros(3), 2, 1.0)


@pytest.mark.parametrize(("dtype", "unit"), [(np.int32, 3), (np.int64, 10**12)])
def test_the_walk_is_lindleys_recursion_at_any_length(dtype, unit):
    rng, heights = np.random.default_rng(1), np.empty(LONGEST_WALK, dtype)
    for count in (1, 255, 256, 257, 768, 1000, LONGEST_WALK - 1, LONGEST_WALK):
        for start in (0, 5000 * unit):
            arrivals = rng.poisson(1.9, count)
            changes = np.diff(arrivals, prepend=[7, 7, 7, 0]).astype(np.int32)
            want = [start]
            for packets in arrivals.tolist():
                want.append(max(want[-1] + (packets - 2) * unit, 0))
            got = walk(changes, 3, count, unit, -2 * unit, start, heights)
            assert got == (want[-1], (arrivals[-1] - 2) * unit, min(want[1:]), max(want[1:]))
            assert sorted(heights[:count]) == sorted(want[1:])
