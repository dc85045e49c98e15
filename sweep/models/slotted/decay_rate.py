"""The decay rate −ln(overflow)/n, from an estimate of the overflow."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.estimate import Estimate
from sweep.numeric import Floats


def decay_rate(overflow: Estimate, n: ArrayLike) -> Estimate:
    """The limits swap, and the flags stay. An overflow of 0 or less has an infinite rate."""

    def rate(probability: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return (0.0 - np.log(np.maximum(probability, 0.0))) / np.asarray(n, dtype=float)

    low, high = (None if limit is None else rate(limit) for limit in (overflow.high, overflow.low))
    return Estimate(rate(overflow.value), low, high, overflow.flags)
