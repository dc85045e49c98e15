"""What the expansions depend on, which is everything but q."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sweep.models.slotted.chain.traffic import DISPERSION
from sweep.models.slotted.points import SlottedPoints
from sweep.numeric import Floats, Ints


@dataclass(frozen=True)
class Sessions:
    """Arrays of session processes: n sources that each start `rate` sessions a slot."""

    dispersion: int
    """The s in rate + s·rate², the variance of one source's starts."""
    n: Floats
    rate: Floats
    p: Floats
    end: Floats
    """1 − p."""

    @classmethod
    def distinct(cls, points: SlottedPoints) -> tuple[Self, Ints]:
        """The processes that the points have between them, and which one each point has."""
        index = points.laws.index
        for values in (points.n, points.rate):
            kinds, kind = np.unique(values, return_inverse=True)
            _, first, index = np.unique(index * kinds.size + kind, return_index=True, return_inverse=True)
        p = points.laws.map(lambda law: float(law.tail(1)))[first]
        end = 1 / points.mean_duration[first]
        return cls(DISPERSION[points.arrivals], points.n[first], points.rate[first], p, end), index

    def take(self, which: slice) -> Self:
        return type(self)(self.dispersion, self.n[which], self.rate[which], self.p[which], self.end[which])

    @property
    def mean(self) -> Floats:
        """Of the live sessions, which is the load at q = 1."""
        return self.n * self.rate / self.end

    @property
    def scale(self) -> Floats:
        """The k-th moments are held in units of scale^k, so that none overflows."""
        return np.maximum(self.mean, 1)

    def start_moments(self, order: int) -> Floats:
        """[k]: E[N choose k]/scale^k for the starts N of a slot."""
        moments = [np.ones_like(self.rate)]
        for k in range(order):
            moments.append(moments[-1] * (self.n + self.dispersion * k) * self.rate / self.scale / (k + 1))
        return np.array(moments)

    def live_moments(self, order: int) -> Floats:
        """[k]: E[X choose k]/scale^k for the live sessions X, from De Turck (1)."""
        starts, moments = self.start_moments(order), [np.ones_like(self.rate)]
        for k in range(1, order + 1):
            added = sum(self.p**j * moments[j] * starts[k - j] for j in range(k))
            moments.append(added / (self.end * sum(self.p**j for j in range(k))))
        return np.array(moments)
