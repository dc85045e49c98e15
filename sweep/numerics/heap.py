"""A heap of floats in a plain array, for kernels. Numba's `heapq` on a list takes three times as long.

The caller counts the entries. They start at position 1, which is infinite when there is none. The array
cannot grow, since numba would then count references to it at every step.
"""

import math

import numpy as np

from sweep.numerics.compiled import leaf_kernel
from sweep.numerics.floats import Floats

_ONE = np.uint64(1)


@leaf_kernel
def push(heap: Floats, count: int, value: float) -> int:
    """Gives the new count."""
    if count + 1 >= heap.size:
        raise MemoryError("the heap is full")
    at = np.uint64(count + 1)
    while at > _ONE and heap[at >> _ONE] > value:
        heap[at] = heap[at >> _ONE]
        at >>= _ONE
    heap[at] = value
    return count + 1


@leaf_kernel
def pop(heap: Floats, count: int) -> int:
    """Drop the least. Gives the new count."""
    at, last = _ONE, np.uint64(count)
    value = heap[last]
    while at + at < last:
        child = at + at
        child += np.uint64(heap[child + _ONE] < heap[child])
        if heap[child] >= value:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = value
    heap[last] = math.inf
    return count - 1
