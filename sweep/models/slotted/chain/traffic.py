"""Sessions of geometric length, and the transforms that say how many of them matter."""

import bisect
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # it loads its slow subpackages on first use
from numpy.typing import ArrayLike

from sweep.laws.starts import STARTS
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.floats import SMALLEST, Floats

# Chernoff bounds are minimised over these values of z − 1.
_ABOVE_ONE = np.exp(np.concatenate([np.arange(-12, 6, 0.1), np.arange(6, 100, 1.0)]))
_FRACTIONS = 1 / (1 + np.exp(np.arange(-12, 12, 0.1)))
_LOG_UNDERFLOW = math.log(SMALLEST)
_DEEP = 300.0
"""Of θB. Below it, an overflow that is too small for a float has too wide a chain even to try."""
_SHORT_WINDOWS = 400
"""Slots. Where overflows take longer to build, the chain is narrow anyway, or far too wide."""
_TILTS = np.geomspace(0.8, 3, 40)
"""Over the final θ. Steps of 3% cost the bound a few units of its 700."""


@dataclass(frozen=True)
class Traffic:
    """De Turck et al., section 2, with n sources and a link that serves `capacity` packets a slot."""

    arrivals: str
    n: int
    rate: float
    p: float
    one_minus_p: float
    """It keeps its digits when p is near 1."""
    q: float
    capacity: int

    @classmethod
    def at(cls, point: SlottedPoint) -> Self:
        law = point.duration
        rate = min(point.rate, 1.0) if point.arrivals == "bernoulli" else point.rate
        p = float(law.tail(1))
        return cls(point.arrivals, point.n, rate, p, 1 / law.mean, point.q, round(point.capacity))

    @property
    def mean_sessions(self) -> float:
        return self.n * self.rate / self.one_minus_p

    @property
    def rho(self) -> float:
        return self.q * self.mean_sessions / self.capacity

    @property
    def spare(self) -> float:
        """1 − ρ, kept above 0 against round-off."""
        return max(1 - self.rho, 1e-16)

    @property
    def dispersion(self) -> int:
        return STARTS[self.arrivals].dispersion

    @property
    def packet_variance(self) -> float:
        """Of the packets emitted in one slot."""
        excess = self.dispersion * self.q * self.rate / (1 + self.p)
        return self.q * self.mean_sessions * (1 + excess)

    @property
    def long_run_variance(self) -> float:
        """Of the packets emitted in many slots, per slot."""
        packets = self.q / self.one_minus_p
        spread = 1 - self.q + packets * (1 + self.p + self.dispersion * self.rate)
        return self.n * self.rate * packets * spread

    @property
    def most_sessions(self) -> float:
        return self.n if self.arrivals == "bernoulli" and self.p == 0 else math.inf

    def log_starts_pgf(self, u: ArrayLike) -> Floats:
        """ln E[(1 + u)^N] for the starts N of one slot."""
        return STARTS[self.arrivals].log_pgf(self.n, self.rate, u)

    def _log_sessions_pgf(self, u: Floats) -> Floats:
        """ln E[(1 + u)^X] for the live sessions X: right to second order, and an upper bound for u > 0."""
        starts = self.log_starts_pgf(u)
        if not (self.p**2):
            return starts
        bend = self.p**2 / (self.one_minus_p * (1 + self.p)) * (starts - self.n * self.rate * u)
        return starts + self.p * self.mean_sessions * u + bend

    def _arguments(self, share: float) -> Floats:
        if self.arrivals != "geometric":
            return _ABOVE_ONE
        return np.concatenate([_ABOVE_ONE, _FRACTIONS / max(self.rate * share, 1e-200)])

    def log_reach(self, counts: ArrayLike, share: float = 1.0) -> Floats:
        """Chernoff's bound on ln P[`counts` or more sessions are live and kept], as in `rarely_above`."""
        u = self._arguments(share)
        return np.min(
            self._log_sessions_pgf(share * u) - np.outer(np.asarray(counts), np.log1p(u)), axis=1, initial=0
        )

    def rarely_above(self, log_chance: float, share: float = 1.0) -> float:
        """A count that the live sessions, each kept with probability `share`, exceed with that chance."""
        u = self._arguments(share)
        counts = (self._log_sessions_pgf(share * u) - log_chance) / np.log1p(u)
        return min(float(np.ceil(counts.min())), self.most_sessions)

    def rarely_below(self, log_chance: float) -> float:
        counts = (self._log_sessions_pgf(-_FRACTIONS) - log_chance) / np.log1p(-_FRACTIONS)
        return max(float(np.floor(counts.max())), 0.0)

    def _exponent(self, u: float) -> float:
        """The θ at which a whole session's packets have the generating function 1 + u."""
        slot = u * self.one_minus_p / (1 + self.p * u)
        return math.log1p(slot / self.q) if slot < self.q else math.log(slot + self.q) - math.log(self.q)

    @cached_property
    def _critical(self) -> float:
        def growth(log_u: float) -> float:
            u = math.exp(log_u)
            return float(self.log_starts_pgf(u)) / self._exponent(u) - self.capacity

        low, high = -60.0, 400.0
        if self.arrivals == "geometric":
            high = min(high, -math.log(self.rate) - 1e-12)
        if growth(low) >= 0 or growth(high) <= 0:
            return math.exp(low if growth(low) >= 0 else high)
        return math.exp(scipy.optimize.brentq(growth, low, high, xtol=1e-15, maxiter=500))

    @property
    def decay(self) -> float:
        """The θ with which the backlog's tail falls in the end, like exp(−θB)."""
        return self._exponent(self._critical)

    @cached_property
    def overload_root(self) -> float:
        """What `decay` becomes above a load of 1: the root below 0 of the same equation."""

        def growth(log_theta: float) -> float:
            theta = -math.exp(log_theta)
            slot = self.q * math.expm1(theta)
            return (
                float(self.log_starts_pgf(slot / (self.one_minus_p - self.p * slot))) / theta - self.capacity
            )

        low, high = -90.0, 3.4  # beyond that, e^θ is lost beside 1
        if growth(high) >= 0:
            return -math.exp(high)
        return -math.exp(scipy.optimize.brentq(growth, low, high, xtol=1e-15, maxiter=500))

    def log_overflow_bound(self, buffers: Floats) -> Floats:
        """An upper bound on ln P[Q > B]: Chernoff's, summed over all windows."""
        bound = self._log_bound_on_windows_from(1, buffers)
        # The closer bound may show that an overflow is too small for a float, and spare the widest chain.
        deep = np.unique(buffers[(self.decay * buffers > _DEEP) & (bound > _LOG_UNDERFLOW)])
        first = bisect.bisect_left(deep, True, key=lambda b: self.closer_log_bound(b) <= _LOG_UNDERFLOW)
        return np.where(np.isin(buffers, deep[first:]), _LOG_UNDERFLOW, bound)

    def closer_log_bound(self, buffer: float) -> float:
        """With each short window's own generating function, and its own best tilt."""
        lengths, tilts = np.arange(1, _SHORT_WINDOWS)[:, None], self.decay * _TILTS
        with np.errstate(all="ignore"):  # a tilt that is too steep gives no bound
            # 1 + u is the generating function of a session's packets within so many slots.
            slot = self.q * np.expm1(tilts)
            u = slot * np.cumsum((self.p * (1 + slot)) ** (lengths - 1), axis=0)
            logs = np.cumsum(self.log_starts_pgf(u), axis=0) + self._log_sessions_pgf(self.p * u)
            logs = np.where(logs >= 0, logs, np.inf) - tilts * (self.capacity * lengths + buffer + 1)
        longer = self._log_bound_on_windows_from(_SHORT_WINDOWS, np.array([buffer]))
        return float(np.logaddexp.reduce(np.append(logs.min(axis=1), longer)))

    def _log_bound_on_windows_from(self, shortest: int, buffers: Floats) -> Floats:
        """As if no window cut a session short, which makes the sum a geometric one."""
        bound = np.zeros(buffers.shape)
        for u in self._critical * np.array([0.1, 0.3, 0.5, 0.7, 0.9, 0.99]):
            theta = self._exponent(u)
            fall = self.capacity * theta - float(self.log_starts_pgf(u))
            if fall > 0:
                first = self._log_sessions_pgf(np.array(self.p * u)) - shortest * fall
                bound = np.minimum(bound, first - math.log(-math.expm1(-fall)) - theta * (buffers + 1))
        return bound

    @cached_property
    def tilted(self) -> Self:
        """The traffic that builds a very long queue: this one, with each packet weighted by e^θ."""
        u = self._critical
        weight = (1 + u) / (1 + self.p * u)
        return replace(
            self,
            rate=self.rate * (1 + u) / (1 - self.dispersion * self.rate * u),
            p=self.p * weight,
            one_minus_p=self.one_minus_p / (1 + self.p * u),
            q=min((self.q + u * self.one_minus_p / (1 + self.p * u)) / weight, 1.0),
        )
