"""Exponential draws without a logarithm, for the loops that make one or two for every packet."""

import math

import numpy as np

from sweep.compiled import kernel
from sweep.laws.random import Rng, exponential, fill_bits, uniform
from sweep.numeric import Floats

_LAYERS = 256
_BASE = 7.69711747013105
"""The width of the lowest layer at which 256 layers of one area just fill the density."""


def _widths() -> list[float]:
    """From the bottom up. The lowest layer's rectangle is widened to hold the area of the tail."""
    area, widths = (_BASE + 1) * math.exp(-_BASE), [_BASE + 1, _BASE]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return [*widths, 0.0]


_WIDTHS = np.array(_widths())
_HEIGHTS = np.exp(-_WIDTHS)


@kernel
def fill_exponentials(rng: Rng, out: Floats) -> None:
    """Of mean 1, by Marsaglia and Tsang's ziggurat."""
    words = out.view(np.uint64)
    fill_bits(rng, words, out.size)
    for i in range(out.size):
        layer = words[i] & np.uint64(_LAYERS - 1)
        above = layer + np.uint64(1)
        x = (float(np.int64(words[i] >> np.uint64(12))) + 0.5) * 2.0**-52 * _WIDTHS[layer]
        if x >= _WIDTHS[above]:
            if layer == 0:
                x = _BASE + exponential(rng)
            elif _HEIGHTS[layer] + uniform(rng) * (_HEIGHTS[above] - _HEIGHTS[layer]) >= math.exp(-x):
                x = exponential(rng)
        out[i] = x
