"""The link in whole numbers, so that no round-off decides whether a backlog exceeds a level."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sweep.numeric import Floats, Ints, snap

LARGEST_BACKLOG = 2.0**61
"""In units. A larger first backlog is cut to this, which no run can drain to `LARGEST_LEVEL`."""
LARGEST_LEVEL = 2.0**60
SMALLEST_CAPACITY = 2.0**-30
_LARGEST_SERVICE = 2**50  # far more than ever arrives in a slot, and small enough to add up


class Link(NamedTuple):
    """Work is counted in units: a capacity of 2.5 has packets of 2 units, and serves 5 units a slot."""

    packet: int
    service: int

    @classmethod
    def of(cls, capacity: float) -> "Link":
        """Exact for a capacity of up to six decimals, and to nine digits or so for any other."""
        finest = int(np.clip(2**30 / capacity, 2**20, 2**36))
        fraction = Fraction(capacity).limit_denominator(finest)
        return cls(fraction.denominator, min(fraction.numerator, _LARGEST_SERVICE))

    def units(self, buffers: Floats) -> Ints:
        """The largest backlog that does not exceed each buffer."""
        return np.minimum(np.floor(snap(buffers * self.packet)), LARGEST_LEVEL).astype(np.int64)
