"""Exponential draws in blocks, for the loops that take one or two for every packet."""

import math

import numpy as np

from sweep.compiled import kernel
from sweep.laws.random import Rng, fill_bits
from sweep.numeric import Floats

_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def fill_exponentials(rng: Rng, out: Floats) -> None:
    """−ln u for uniform u. The logarithm is written out, good to 1e-15, to run in vector registers."""
    words = out.view(np.uint64)
    fill_bits(rng, words, out.size)
    for i in range(out.size):
        u = np.float64((np.int64(words[i] >> np.uint64(12)) + 0.5) * 2.0**-52).view(np.int64)
        # u = m·2^power with m within a factor √2 of 1, and ln m = 2 artanh s.
        power = (u - _BITS_OF_ROOT_HALF) >> 52
        m = np.int64(u - (power << 52)).view(np.float64)
        s = (m - 1) / (m + 1)
        z = s * s
        series = 1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17))))
        series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * series)))
        words[i] = np.float64(-power * math.log(2.0) - 2 * s * series).view(np.uint64)
