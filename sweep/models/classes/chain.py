"""The chain that Çağlar et al. embed at arrivals, for two classes under priority, solved with no truncation.

Its states are (high queue, low queue, arriving class, class in service). The mean waits need only two of its
marginals, and both have closed forms up to scalar roots:

- All the work, which no discipline changes. Its tail is a sum of two exponentials.
- The high queue. High packets are a renewal stream in this chain, so they see a G/M/1 queue in which a busy
  period begins either at once, or after the rest of a low packet's exponential service.
"""

import numpy as np

from sweep.models.classes.points import ClassesPoint
from sweep.models.packet.gaps import exact_gaps, gap_edges
from sweep.numerics.floats import Floats
from sweep.numerics.gauss import nodes_and_weights
from sweep.numerics.search import rising_root

_NEGLIGIBLE_LOG = -90
"""Longer gaps add nothing, even to the least load that is solved."""


class GapKernel:
    """The gap from a packet to the next of either class, when it depends only on the class that began it.

    After a packet of class a, its own stream is silent for t with probability gap_tail_a(t). The other stream
    is seen at an arbitrary moment, so it is silent with probability void_b(t), and its first packet has the
    density λ_b·gap_tail_b(t) (Çağlar et al., section 5).

    The methods are Laplace transforms at θ ≥ 0. Each adds positive terms, so it keeps its digits when small.
    """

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


def chain_waits(point: ClassesPoint, order: int) -> Floats:
    """The mean waits of both classes, by a quadrature of that order.

    The high one is exact for the chain. The low one is the work that a packet finds over 1 − ρ_high, which
    takes the high packets that overtake it as Poisson.
    """
    gaps = GapKernel(point, order)
    high, low = point.classes
    busy, work = _work_found(point, gaps)
    queued, unqueued = _high_alone(high.service_time, gaps)
    # A busy period of high packets holds 1/(1 − σ) of them, if it begins at an idle server. So the share
    # (1 − busy)/(1 − σ) is in such periods. For the others, the wait is longer by one low service time.
    high_wait = (queued * high.service_time + (busy[0] - queued) * low.service_time) / unqueued
    return np.array([high_wait, work[1] / (1 - point.rho + low.load)])


def _high_alone(service_time: float, gaps: GapKernel) -> tuple[float, float]:
    """σ and 1 − σ of the G/M/1 queue, whose gaps run from a high packet over any low ones to the next."""

    def detour(theta: float) -> float:
        """The discounted number of low packets in such a gap."""
        to_high, to_low = gaps.rates * gaps.switching(theta)
        return float(to_low / (theta * gaps.longer(theta)[1] + to_high))

    def excess(theta: float) -> float:
        return service_time - float(gaps.longer(theta) @ (1.0, detour(theta)))

    theta = rising_root(excess, 2 / service_time)
    return float(gaps.matrix(theta)[:, 0] @ (1.0, detour(theta))), theta * service_time


def _work_found(point: ClassesPoint, gaps: GapKernel) -> tuple[Floats, Floats]:
    """For a packet of each class, the chance that it finds work, and the mean of that work.

    The work just after an arrival has the tail Σ c·x·exp(−θ·y), over the two θ > 0 at which
    F(θ) + θ·diag(service times) has an eigenvector x of eigenvalue 1. F is the gaps' `matrix`.
    """
    service_times = np.array([traffic.service_time for traffic in point.classes])
    scaling = np.sqrt(gaps.rates)

    def symmetric(theta: float) -> Floats:
        """That matrix less the identity. The classes form a reversible chain, so a scaling does it."""
        switching = gaps.switching(theta)
        diagonal = theta * (service_times - gaps.longer(theta)) - gaps.rates[::-1] * switching
        across = scaling.prod() * switching
        return np.array([[diagonal[0], across], [across, diagonal[1]]])

    def smaller(theta: float) -> float:
        return float(np.linalg.eigvalsh(symmetric(theta))[0])

    def larger_over_theta(theta: float) -> float:
        least, most = np.linalg.eigvalsh(symmetric(theta))
        if most > -least:
            return float(most / theta)
        # Near a load of 1 it is tiny. The determinant keeps its digits, once the mean gap is taken out.
        drift = point.rho - 1 + theta * gaps.void(theta)
        determinant = theta * (service_times - gaps.longer(theta)).prod() - gaps.switching(theta) * drift
        return float(determinant / least)

    most = 3 / service_times.min()
    decays = np.array([rising_root(larger_over_theta, most), rising_root(smaller, most)])
    modes = np.column_stack([np.linalg.eigh(symmetric(theta))[1][:, 1 - j] for j, theta in enumerate(decays)])
    modes *= np.linalg.solve(modes, scaling) / scaling[:, None]
    found = np.column_stack([gaps.matrix(theta) @ modes[:, j] for j, theta in enumerate(decays)])
    return found.sum(axis=1), found @ (1 / decays)
