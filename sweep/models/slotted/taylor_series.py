"""The series of P[Q > B] in q for geometric sessions at capacity 1: De Turck (13) to (21).

Let T_B[k] = E[(X choose k); Q > B]. One slot gives T_B = Σ_a P[A = a | X]·move(T_(B+1−a)), where
P[A = a | X] = Σ_r q^r (X choose r)(r choose a)(−1)^(r−a). Both the move and the product with
(X choose r) map binomial moments to binomial moments, so no session count is cut. The coefficient of
q^i vanishes for B > i − 2, so each order follows from the lower ones, from its top level down.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from math import comb
from typing import Self

import numpy as np

from sweep.laws.starts import STARTS
from sweep.models.slotted.points import SlottedPoints
from sweep.numerics.floats import Floats, Ints

_CHUNK = 256
"""Processes at once. Their coefficients stay in the processor's cache."""


@dataclass(frozen=True)
class SessionProcesses:
    """Arrays of session processes: n sources that each start `rate` sessions a slot."""

    dispersion: int
    """The s in rate + s·rate², the variance of one source's starts."""
    n: Floats
    rate: Floats
    p: Floats
    one_minus_p: Floats

    @classmethod
    def distinct(cls, points: SlottedPoints) -> tuple[Self, Ints]:
        """The processes that the points have between them, and which one each point has."""
        index = points.laws.index
        for values in (points.n, points.rate):
            kinds, kind = np.unique(values, return_inverse=True)
            _, first, index = np.unique(index * kinds.size + kind, return_index=True, return_inverse=True)
        p = points.laws.map(lambda law: float(law.tail(1)))[first]
        one_minus_p = 1 / points.mean_duration[first]
        return cls(
            STARTS[points.arrivals].dispersion, points.n[first], points.rate[first], p, one_minus_p
        ), index

    def take(self, which: slice) -> Self:
        return type(self)(
            self.dispersion, self.n[which], self.rate[which], self.p[which], self.one_minus_p[which]
        )

    @property
    def mean(self) -> Floats:
        """Of the live sessions, which is the load at q = 1."""
        return self.n * self.rate / self.one_minus_p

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
            moments.append(added / (self.one_minus_p * sum(self.p**j for j in range(k))))
        return np.array(moments)


def tail_coefficients(sessions: SessionProcesses, order: int) -> Floats:
    """[i, B, process]: the coefficient of (q·scale)^i in P[Q > B], for i ≤ order and B < order."""
    chunks = (sessions.take(slice(i, i + _CHUNK)) for i in range(0, sessions.rate.size, _CHUNK))
    return np.concatenate([_expand(chunk, order) for chunk in chunks], axis=-1)


def _expand(sessions: SessionProcesses, order: int) -> Floats:
    starts, live = sessions.start_moments(order), sessions.live_moments(order)
    counts = np.arange(order + 1)[:, None]
    survival, units = sessions.p**counts, sessions.scale**-counts

    def move(moments: Floats) -> Floats:
        kept, moved = moments * survival[: len(moments)], np.zeros_like(moments)
        for k in range(len(moments)):
            moved[k:] += kept[k] * starts[: len(moments) - k]
        return moved

    # tails[i][B, k]. Order i needs only the moments k ≤ order − i.
    tails = [np.zeros((order, order - i + 1, live.shape[1]), live.dtype) for i in range(order + 1)]

    def emit(i: int, r: int, before: Floats) -> None:
        """Add to order i + r what the term in q^r makes of order i, given as moments by level."""
        target = tails[i + r]
        width = target.shape[1]
        for shared in range(min(r, width - 1) + 1):
            product = before[:, r : r + width - shared] * units[shared]
            target[: len(before), shared:] += product * _products(r, shared, width)

    for r in range(2, order + 1):  # from an empty queue, Σ_(a > B + 1) (r choose a)(−1)^(r−a)
        signs = np.array([(-1) ** (r - level) * comb(r - 1, level + 1) for level in range(r - 1)])
        emit(0, r, signs[:, None, None] * live)
    for i in range(2, order + 1):
        moved = np.zeros_like(tails[i])
        for level in range(i - 2, -1, -1):
            tails[i][level] += moved[level + 1]
            moved[level] = move(tails[i][level])
        for r in range(1, order - i + 1):
            moved[1:] = moved[:-1] - moved[1:]  # one more factor z − 1
            moved[0] *= -1
            emit(i, r, moved[1 : i + r])
    return np.array([tail[:, 0] for tail in tails])


@cache
def _products(r: int, shared: int, width: int) -> Floats:
    """[k − shared]: the weight of (X choose k + r − shared) in (X choose k)(X choose r)."""
    return np.array([[comb(k + r - shared, r) * comb(r, shared)] for k in range(shared, width)])


@dataclass(frozen=True)
class Expansion:
    sessions: SessionProcesses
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


@lru_cache(maxsize=1)  # a bundle is asked for one metric after another
def expand(points: SlottedPoints, order: int) -> Expansion:
    sessions, index = SessionProcesses.distinct(points)
    return Expansion(sessions, index, tail_coefficients(sessions, order))


def boundary_moments(sessions: SessionProcesses) -> tuple[Floats, Floats]:
    """E[Q] and E[Q²] at q = 1, for a load below 1. The first is De Turck (35), corrected, less ρ.

    An empty link has no live session. So the stationarity of QX, Q², QX(X − 1), Q²X and Q³ closes.
    """
    p, one_minus_p, rho = sessions.p, sessions.one_minus_p, sessions.mean
    live, starts = sessions.live_moments(3), sessions.start_moments(2)
    pairs, triples = 2 * live[2], 6 * live[3]
    first = pairs * (1 + p) / (2 * one_minus_p * (1 - rho))
    with_sessions = rho * first + pairs / one_minus_p
    with_next_pairs = 2 * p * starts[1] * with_sessions + 2 * starts[2] * first + p**2 * (pairs + triples)
    with_next_pairs /= one_minus_p * (1 + p)
    second = ((1 + p) * with_next_pairs + p * (pairs + triples)) / one_minus_p + pairs / 2 + triples / 3
    return first, second / (1 - rho)


def saturation_variance(sessions: SessionProcesses) -> Floats:
    """De Turck (31): the variance of the input per slot, over a long time, at the q that gives load 1."""
    return 1 + 2 * sessions.p / (sessions.n * sessions.rate) + sessions.dispersion / sessions.n
