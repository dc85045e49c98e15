"""A binary heap of times in an array of fixed size. Unused places hold infinity, and so must the last."""

import math

from sweep.compiled import kernel
from sweep.numeric import Floats


@kernel
def push(heap: Floats, size: int, time: float) -> None:
    """`size` is the number of times before the call."""
    place = size
    while place > 0 and heap[(place - 1) >> 1] > time:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = time


@kernel
def pop(heap: Floats, size: int) -> None:
    """Remove the earliest time, `heap[0]`."""
    place, child, last = 0, 1, heap[size - 1]
    while child < size - 1:
        child += heap[child + 1] < heap[child]
        if heap[child] >= last:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = last
    heap[size - 1] = math.inf
