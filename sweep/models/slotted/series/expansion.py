"""The series of a batch of points: worked out once for each session process, and summed at each q."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sweep.models.slotted.points import SlottedPoints
from sweep.models.slotted.series.coefficients import tail_coefficients
from sweep.models.slotted.series.sessions import Sessions
from sweep.numeric import Floats, Ints


@dataclass(frozen=True)
class Expansion:
    sessions: Sessions
    index: Ints
    """Which process each point has."""
    tails: Floats
    """[i, B, process]: the coefficient of (q·scale)^i in P[Q > B]."""

    def backlog_terms(self, power: int) -> Floats:
        """[i, process]: the coefficient of (q·scale)^i in E[Q^power]."""
        levels = np.arange(self.tails.shape[1])
        return ((levels + 1) ** power - levels**power) @ self.tails

    def backlog_moment(self, q: Floats, power: int) -> Floats:
        return self._sum(self.backlog_terms(power), q)

    def overflow(self, q: Floats, buffers: Floats) -> Floats:
        """The series of the last level is 0, as are those of all above it."""
        levels = np.minimum(buffers, self.tails.shape[1] - 1).astype(int)
        return np.take_along_axis(self._sum(self.tails, q).T, levels, axis=1)

    def _sum(self, terms: Floats, q: Floats) -> Floats:
        variable = q * self.sessions.scale[self.index]
        total = terms[-1][..., self.index]
        for term in terms[-2::-1]:
            total = total * variable + term[..., self.index]
        return total


@lru_cache(maxsize=1)  # a batch is asked for one metric after another
def expand(points: SlottedPoints, order: int) -> Expansion:
    sessions, index = Sessions.distinct(points)
    return Expansion(sessions, index, tail_coefficients(sessions, order))
