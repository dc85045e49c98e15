"""The gap from a packet to the next of either class, when each gap depends only on the class that began it.

After a packet of class a, its own stream is silent for t with probability gap_tail_a(t). The other stream
is seen at an arbitrary moment, so it is silent with probability void_b(t), and its first packet has the
density λ_b·gap_tail_b(t) (Çağlar et al., section 5).
"""

import numpy as np

from sweep.models.classes.points import ClassesPoint
from sweep.models.packet.gaps import exact_gaps, gap_edges
from sweep.models.packet.quadrature import nodes_and_weights
from sweep.numeric import Floats

_NEGLIGIBLE_LOG = -90


class GapKernel:
    """Laplace transforms at θ ≥ 0. Each is a sum of positive terms, so it keeps its digits when small."""

    def __init__(self, point: ClassesPoint, order: int) -> None:
        self.rates = np.array([traffic.packet_rate for traffic in point.classes])
        streams = [traffic.stream for traffic in point.classes]
        self._end = next(
            end
            for end in 2.0 ** np.arange(-20, 1000, 3)
            if sum(exact_gaps(stream, np.array([end])).void[0] for stream in streams) < _NEGLIGIBLE_LOG
        )
        edges = np.union1d(*(gap_edges(stream, self._end) for stream in streams))
        self._t, self._weights = (a.ravel() for a in nodes_and_weights(edges[:-1], edges[1:], order))
        first, second = (exact_gaps(stream, self._t) for stream in streams)
        log_longer = np.array([first.gap_tail + second.void, second.gap_tail + first.void])
        self._longer, self._shorter = np.exp(log_longer), -np.expm1(log_longer)
        self._both_gaps = np.exp(first.gap_tail + second.gap_tail)
        self._both_void = np.exp(first.void + second.void)

    def _transform(self, values: Floats, theta: float) -> Floats:
        return values @ (self._weights * np.exp(-theta * self._t))

    def longer(self, theta: float) -> Floats:
        """Of P[gap > t], after a packet of each class."""
        return self._transform(self._longer, theta)

    def switching(self, theta: float) -> float:
        """Of gap_tail_1·gap_tail_2. Times λ_b, it is that of a gap which ends in the other class, b."""
        return float(self._transform(self._both_gaps, theta))

    def void(self, theta: float) -> float:
        """Of the probability that neither class sends."""
        return float(self._transform(self._both_void, theta))

    def matrix(self, theta: float) -> Floats:
        """E[exp(−θ·gap); it ends in class b | it began in class a], at [a, b]."""
        either = theta * self._transform(self._shorter, theta) + np.exp(-theta * self._end)
        to_1, to_2 = self.rates * self.switching(theta)
        return np.array([[either[0] - to_2, to_2], [to_1, either[1] - to_1]])
