"""Quantiles of numbers from 0 to ∞, which may be more than fit in memory."""

import numpy as np

from sweep.numeric import Floats

# The bin of x is the leading bits of the float ln(1 + x), so 2^10 bins span each doubling of that.
_DROPPED_BITS = 52 - 10
_FIRST, _LAST = (int(np.float64(end).view(np.int64)) >> _DROPPED_BITS for end in (2.0**-56, 2.0**10))


class Quantiles:
    """If `exact` it keeps every number. Otherwise it keeps a histogram, with ln(1 + x) to within 0.05%."""

    def __init__(self, exact: bool) -> None:
        self._exact = exact
        self._kept: list[Floats] = []
        self._counts = np.zeros(0, dtype=np.int64)

    def add(self, values: Floats) -> None:
        if self._exact:
            self._kept.append(values)
            return
        bins = (np.log1p(values).view(np.int64) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS
        counts = np.bincount(np.clip(bins, _FIRST, _LAST) - _FIRST, minlength=_LAST - _FIRST + 1)
        self._counts = self._counts + counts if self._counts.size else counts

    def at(self, fraction: float) -> float:
        """As `numpy.quantile`, which however gives NaN beside an infinity."""
        count = sum(map(len, self._kept)) + int(self._counts.sum())
        position = round(fraction * (count - 1), 9)
        low, high = self._sorted([int(np.floor(position)), int(np.ceil(position))])
        return float(low if low == high else low + position % 1 * (high - low))

    def _sorted(self, ranks: list[int]) -> Floats:
        if self._exact:
            return np.partition(np.concatenate(self._kept), ranks)[ranks]
        bins = np.searchsorted(np.cumsum(self._counts), ranks, "right").astype(np.int64)
        with np.errstate(over="ignore"):
            return np.where(bins == 0, 0.0, np.expm1(((bins + _FIRST) << _DROPPED_BITS).view(np.float64)))
