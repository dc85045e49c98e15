"""The backlog as the maximum of the net input, run backward in time.

That maximum is a sum of ladder heights, and the matrices L_k hold their law: L_k[x, y] is the chance that,
from phase x, the next record is k packets higher and is set in phase y. This is Ramaswami's recursion
with time reversed. All its terms are positive, so that a deep tail keeps its relative accuracy.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sweep.models.slotted.chain.descent import Descent
from sweep.numeric import Floats


def _visits(matrix: Floats) -> Floats:
    """(I − matrix)⁻¹ if it is substochastic. The transpose needs no pivots, so tiny entries keep digits."""
    return np.asarray(np.linalg.inv(np.eye(len(matrix)) - matrix.T).T)


@dataclass(frozen=True)
class Ladder:
    heights: Floats
    """[x, k − 1, y] is L_k[x, y]."""
    stationary: Floats
    sessions: Floats
    """For each phase, the number of sessions that are live in the next slot."""

    @classmethod
    def of(cls, descent: Descent) -> Self:
        chain = descent.chain
        stays = _visits(chain.moves @ descent.rises[0])
        visits = descent.rises[1:] @ (stays @ chain.moves)
        kept = np.flatnonzero(chain.stationary > 1e-300)
        span = slice(kept[0], kept[-1] + 1)
        stationary = chain.stationary[span]
        heights = visits[:, span, span].transpose(2, 0, 1) * (stationary / stationary[:, None])[:, None]
        return cls(np.ascontiguousarray(heights), stationary, chain.cut.fewest + kept.astype(float))

    def backlog_moments(self) -> tuple[float, float, float]:
        """E[Q], Var Q, and the covariance of Q with the sessions of the next slot."""
        k = np.arange(1.0, self.heights.shape[1] + 1)
        records = _visits(self.heights.sum(axis=1))
        weighted = k @ self.heights
        first = records @ weighted.sum(axis=1)
        second = records @ ((k**2 @ self.heights).sum(axis=1) + 2 * weighted @ first)
        mean = float(self.stationary @ first)
        excess = self.sessions - self.stationary @ self.sessions
        return mean, float(self.stationary @ second) - mean**2, float(self.stationary @ (excess * first))
