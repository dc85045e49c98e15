"""A point of the slotted model, alone and in arrays."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.models.duration_keys import rounded_law
from sweep.models.estimator import Rule
from sweep.models.long_sessions import apparent_tail_index, nested_tail_exponent, queue_tail_exponent
from sweep.models.points import Laws, Points, grid_key
from sweep.numerics.floats import Bools, Floats, is_integer, snap


@dataclass(frozen=True)
class SlottedPoint:
    """Sessions start at n·rate a slot and emit q packets a slot on average. The link serves C = n·c."""

    duration: Rounded
    rho: float
    rate: float
    q: float = 1.0
    n: int = 1
    c: float = 1.0
    arrivals: str = "poisson"
    detail: str = "bernoulli"
    burst: float = math.nan
    hurst: float = math.nan
    variance: float = math.nan
    inner: Rounded | None = None
    """Nested detail: inner sessions start at q/E[inner] a slot, and emit one packet in each."""

    @cached_property
    def capacity(self) -> float:
        return float(snap(self.n * self.c))

    @property
    def plain(self) -> bool:
        """Whether starts are Poisson, and a session's slots emit independently."""
        independent = self.detail == "bernoulli" or (self.detail == "markov" and self.q == 1)
        return self.arrivals == "poisson" and independent

    def buffers(self, levels: Floats) -> Floats:
        """B = n·b. The overflow is P[Q > B]."""
        return snap(self.n * levels)

    @property
    def _memory(self) -> float:
        return self.hurst if self.detail == "fbm" else 0.5

    @property
    def tail_exponent(self) -> float:
        """The backlog's m-th moment is finite only if this exceeds m. Long inner sessions are left out."""
        spare = self.capacity * (1 - self.rho) / self.q
        return float(queue_tail_exponent(self.duration.law.tail_index, spare, self._memory))

    def apparent_tail_exponent(self, slots: int) -> float:
        """The exponent that so many slots show. To them a wide lognormal law is as heavy as a power law."""
        spare = self.capacity * (1 - self.rho)
        outer = apparent_tail_index(self.duration.law, slots * self.n * self.rate)
        if self.inner is None:
            return float(queue_tail_exponent(outer, spare / self.q, self._memory))
        inner = apparent_tail_index(self.inner.law, slots * self.rho * self.capacity / self.inner.mean)
        return float(nested_tail_exponent(outer, inner, spare, self.q))


class SlottedPoints(Points):
    """The fields of `SlottedPoint`, as arrays."""

    q: Floats = grid_key("q")
    n: Floats = grid_key("n")
    c: Floats = grid_key("c")
    arrivals: str = grid_key("arrivals")
    detail: str = grid_key("detail")

    @cached_property
    def laws(self) -> Laws[Rounded]:
        return self._laws(rounded_law)

    @cached_property
    def inner_laws(self) -> Laws[Rounded]:
        return self._laws(rounded_law, "inner_")

    @cached_property
    def mean_duration(self) -> Floats:
        return self.laws.map(lambda law: law.mean)

    @cached_property
    def tail_index(self) -> Floats:
        return self.laws.map(lambda rounded: rounded.law.tail_index)

    @cached_property
    def rho(self) -> Floats:
        if "rho" in self.numbers:
            return self.numbers["rho"]
        # E[σ] = 1/(1 − p) carries p's round-off many times over, and a load that is meant as 1 is unstable.
        return snap(self.rate * self.q * self.mean_duration / self.c, rtol=1e-11)

    @cached_property
    def rate(self) -> Floats:
        if "rate" in self.numbers:
            return self.numbers["rate"]
        return self.rho * self.c / (self.q * self.mean_duration)

    @cached_property
    def capacity(self) -> Floats:
        return snap(self.n * self.c)

    @property
    def plain(self) -> Bools:
        independent = (self.detail == "bernoulli") | ((self.detail == "markov") & (self.q == 1))
        return np.asarray((self.arrivals == "poisson") & independent)

    def buffers(self, levels: Floats) -> Floats:
        """B = n·b, of shape (points, levels)."""
        return snap(np.outer(self.n, levels))

    @property
    def tail_exponent(self) -> Floats:
        spare = self.capacity * (1 - self.rho)
        if self.detail != "nested":
            hurst = self.numbers["hurst"] if self.detail == "fbm" else 0.5
            return queue_tail_exponent(self.tail_index, spare / self.q, hurst)
        inner = self.inner_laws.map(lambda rounded: rounded.law.tail_index)
        return nested_tail_exponent(self.tail_index, inner, spare, self.q)

    def point(self, index: int) -> SlottedPoint:
        def detail_number(name: str) -> float:
            return float(self.numbers[name][index]) if name in self.numbers else math.nan

        return SlottedPoint(
            duration=self.laws[index],
            rho=float(self.rho[index]),
            rate=float(self.rate[index]),
            q=float(self.q[index]),
            n=int(self.n[index]),
            c=float(self.c[index]),
            arrivals=self.arrivals,
            detail=self.detail,
            burst=detail_number("burst"),
            hurst=detail_number("hurst"),
            variance=detail_number("variance"),
            inner=self.inner_laws[index] if self.detail == "nested" else None,
        )


# Conditions that several estimators share.
POISSON_STARTS = Rule("Poisson starts", lambda points: points.arrivals == "poisson")
BERNOULLI_DETAIL = Rule("Bernoulli detail", lambda points: points.detail == "bernoulli")
CONSTANT_EMISSION = Rule(
    "q = 1 with Bernoulli or Markov detail",
    lambda points: points.detail in ("bernoulli", "markov") and points.q == 1,
)
CAPACITY_ONE = Rule("capacity n·c = 1", lambda points: points.capacity == 1)
INTEGER_CAPACITY = Rule("a whole capacity n·c", lambda points: is_integer(points.capacity))
GEOMETRIC_DURATIONS = Rule("geometric durations", lambda points: points.family.memoryless)
