"""Quantiles of more numbers than fit in memory."""

import numpy as np

from sweep.numeric import Floats

_DROPPED_BITS = np.uint64(52 - 9)


class Quantiles:
    """Of numbers from 0 to ∞. Unless `exact`, each is rounded to within 0.1%, and equal ones are counted."""

    def __init__(self, exact: bool) -> None:
        self._exact = exact
        self._values = np.empty(0)
        self._counts = np.empty(0, dtype=np.int64)

    def add(self, values: Floats) -> None:
        if not self._exact:
            half = np.uint64(1) << (_DROPPED_BITS - np.uint64(1))
            values = ((values.view(np.uint64) + half) >> _DROPPED_BITS << _DROPPED_BITS).view(np.float64)
        new, counts = np.unique(values, return_counts=True)
        self._values, inverse = np.unique(np.concatenate([self._values, new]), return_inverse=True)
        self._counts = np.bincount(inverse, np.concatenate([self._counts, counts])).astype(np.int64)

    def at(self, fraction: float) -> float:
        """As `numpy.quantile`, which however gives NaN beside an infinity."""
        if not self._values.size:
            return np.nan
        ends = np.cumsum(self._counts)
        position = round(fraction * float(ends[-1] - 1), 9)
        low, high = self._values[np.searchsorted(ends, [np.floor(position), np.ceil(position)], "right")]
        return float(low if low == high else low + position % 1 * (high - low))
