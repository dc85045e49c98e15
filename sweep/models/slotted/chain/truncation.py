"""The chain with its session count cut to a finite range."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from sweep.laws.starts import STARTS
from sweep.models.slotted.chain.traffic import Traffic
from sweep.numerics.elementary import binomial_laws
from sweep.numerics.elimination import gth_stationary
from sweep.numerics.floats import Floats

LOG_TINY = -640.0
"""No state that is rarer than this is kept, so that nothing underflows."""

_HOPELESS = 1e20
"""A count that never fits, and is still finite."""
MOST_FLOPS = 6e10
"""For one step: some seconds."""
_MOST_UNKNOWNS = 2e6
"""Anderson's mixing holds 16 copies, which take 256 MB."""
_MOST_ENTRIES = 2e7
"""160 MB, of which a few copies are held."""


def step_flops(
    phases: Floats | int, draining: Floats | int, rises: Floats | int, capacity: Floats | int
) -> Floats:
    """The work of one step toward the first passages."""
    return np.asarray(2.0 * (rises + 20) * capacity * phases * draining**2 + 30.0 * phases**3)


@dataclass(frozen=True)
class Truncation:
    """From `fewest` to `most` live sessions, which emit at most `packets` in a slot."""

    fewest: int
    most: int
    packets: int
    capacity: int
    busy: int
    """From this many sessions on, a slot is taken to emit the capacity at least. With q = 1 it does."""

    @classmethod
    def choose(cls, traffic: Traffic, log_error: float, log_overflow: float) -> Self:
        """A cut that changes an overflow of about exp(`log_overflow`) by a share exp(`log_error`).

        A count can go if it is much rarer than the overflow, or is rare even while a long queue builds.
        """
        log_chance = max(log_error + log_overflow, LOG_TINY)
        tilted, capacity = traffic.tilted, traffic.capacity
        most = min(traffic.rarely_above(log_chance), tilted.rarely_above(log_error))
        packets = min(traffic.rarely_above(log_chance, traffic.q), tilted.rarely_above(log_error, tilted.q))
        most, packets = (min(max(count, capacity + 1), _HOPELESS) for count in (most, packets))
        fewest = min(traffic.rarely_below(log_error), _HOPELESS / 2)
        return cls(
            int(fewest),
            int(most),
            int(min(packets, most)),
            capacity,
            capacity if traffic.q == 1 else int(most) + 1,
        )

    def with_fewer_draining(self, traffic: Traffic, log_error: float) -> Self:
        """A long queue's slots have the weight e^(θ·packets), so many sessions then hardly ever drain it.

        The work grows with the square of the counts that do. At a light load this halves them.
        """
        first = max(self.capacity, self.fewest) + 1
        if not first < self.busy <= _MOST_ENTRIES:
            return self
        q, theta, counts = traffic.q, traffic.decay, np.arange(first, self.busy)
        with np.errstate(divide="ignore"):
            drains = np.log(special.bdtr(self.capacity - 1, counts, q))
        tilted = drains + theta * self.capacity - counts * np.logaddexp(math.log1p(-q), math.log(q) + theta)
        matters = np.maximum(tilted, drains + traffic.log_reach(counts)) > log_error
        return replace(self, busy=int(counts[matters].max(initial=first - 1)) + 1)

    def beyond(self, other: Self) -> Self:
        """This cut, widened until it exceeds `other` on every side."""
        fewest = min(self.fewest, max(other.fewest - 1, 0))
        most, packets = max(self.most, other.most + 1), max(self.packets, other.packets + 1)
        busy = self.busy if self.busy == self.capacity == other.busy else max(self.busy, other.busy + 1)
        return replace(self, fewest=fewest, most=most, packets=packets, busy=busy)

    @property
    def draining(self) -> int:
        """How many of the session counts, from the lowest, can emit less than the link serves."""
        return min(self.busy - self.fewest, self.phases)

    @property
    def phases(self) -> int:
        return self.most - self.fewest + 1

    @property
    def flops(self) -> float:
        return float(step_flops(self.phases, self.draining, self.packets - self.capacity, self.capacity))

    @property
    def fits(self) -> bool:
        """Whether it is solved within about a minute and a gigabyte."""
        entries = self.phases * max((self.packets - self.capacity + 1) * self.phases, self.most)
        unknowns = self.phases * self.draining * self.capacity
        return self.flops <= MOST_FLOPS and unknowns <= _MOST_UNKNOWNS and entries <= _MOST_ENTRIES


@dataclass(frozen=True)
class Chain:
    """A phase is a number of live sessions. In each slot the phase moves, and then emits."""

    truncation: Truncation
    P: Floats
    """[x, y]: the chance of a move from phase x to phase y."""
    stationary: Floats
    emits: Floats
    """[x, a]: the chance that phase x emits a packets."""

    @classmethod
    def build(cls, traffic: Traffic, truncation: Truncation) -> Self:
        sessions = np.arange(truncation.fewest, truncation.most + 1)
        survivors = binomial_laws(sessions, traffic.p, traffic.one_minus_p, truncation.most)
        starts = sessions - np.arange(truncation.most + 1)[:, None]
        P = survivors @ np.where(
            starts >= 0,
            STARTS[traffic.arrivals].pmf(traffic.n, traffic.rate, truncation.most)[np.maximum(starts, 0)],
            0.0,
        )
        P /= P.sum(axis=1, keepdims=True)
        emits = binomial_laws(sessions, traffic.q, 1 - traffic.q, truncation.most)
        emits[:, truncation.packets] = emits[:, truncation.packets :].sum(axis=1)
        emits = emits[:, : truncation.packets + 1]
        busy = emits[truncation.draining :]
        busy[:, truncation.capacity] += busy[:, : truncation.capacity].sum(axis=1)
        busy[:, : truncation.capacity] = 0
        return cls(truncation, P, gth_stationary(P), emits)

    @cached_property
    def odds(self) -> Floats:
        """[x, y]: how many times likelier x is than y. Phases below the mode count as the mode."""
        chances = np.maximum.accumulate(np.maximum(self.stationary, 1e-300)[::-1])[::-1]
        return chances[:, None] / chances
