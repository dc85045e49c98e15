"""The variance of a window's traffic, and the exponent of a Gaussian queue that has it."""

import numpy as np

from sweep.models.slotted.many_sources.windows import Source, variances
from sweep.numerics.floats import Bools, Floats, Ints
from sweep.numerics.search import around, dips, narrow

_NODES_PER_DOUBLING = 3
"""The exponent is a ratio of two smooth, rising functions, so its dips are wider than this."""
_NODES_AT_ONCE = 30
"""Ten doublings, which is all that most levels need."""
_MOST_NODES = 600
"""They reach 2^200 slots, far beyond the time scale of the highest level."""


def gaussian_exponent(source: Source, levels: Floats) -> tuple[Floats, Bools]:
    """min over whole t of (b + c(1 − ρ)t)² / (2·Var A_t) for one source, and where the search ended."""
    stride = source.detail.stride
    found = np.array([_minimum(source, levels, first, stride) for first in range(1, stride + 1)])
    return found[:, 0].min(axis=0), found[:, 1].min(axis=0) > 0


def _minimum(source: Source, levels: Floats, first: int, stride: int) -> Floats:
    def exponent(b: Floats, t: Floats, variance: Floats) -> Floats:
        return (b + source.spare * t) ** 2 / (2 * variance)

    t, variance = np.empty(0), np.empty(0)
    for start in range(0, _MOST_NODES, _NODES_AT_ONCE):
        powers = np.arange(start, start + _NODES_AT_ONCE) / _NODES_PER_DOUBLING
        more = np.unique(first + stride * (np.rint(2**powers) - 1))
        t, variance = np.append(t, more), np.append(variance, variances(source, more))
        values = exponent(levels[:, None], t, variance)
        # A multiple of a window has no larger Var A_t/t², so no later one beats this one's value at b = 0.
        ended = exponent(0 * levels, t[-1], variance[-1]) >= values.min(axis=1)
        if ended.all():
            break
    rows, columns = dips(values, 1.1 * values.min(axis=1))
    brackets = around(columns, t.size)

    def at(which: Ints, trials: Floats) -> Floats:
        return exponent(levels[rows[which]], trials, variances(source, trials))

    _, heights = narrow(at, t[brackets], values[rows[:, None], brackets], stride)
    lowest = values.min(axis=1)
    np.minimum.at(lowest, rows, heights[:, 1])
    return np.array([lowest, ended & np.isfinite(lowest)])
