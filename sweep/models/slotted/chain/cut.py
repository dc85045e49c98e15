"""The chain with its session count cut to a finite range."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.slotted.chain.traffic import Traffic
from sweep.numeric import Floats

LOG_TINY = -640.0
"""No state that is rarer than this is kept, so that nothing underflows."""

_HOPELESS = 1e20
MOST_FLOPS = 6e10
_MOST_UNKNOWNS = 2e6
_MOST_ENTRIES = 2e7


def step_flops(
    phases: Floats | int, draining: Floats | int, rises: Floats | int, capacity: Floats | int
) -> Floats:
    """The work of one step toward the first passages."""
    return np.asarray(2.0 * (rises + 20) * capacity * phases * draining**2 + 30.0 * phases**3)


@dataclass(frozen=True)
class Cut:
    """From `fewest` to `most` live sessions, which emit at most `packets` in a slot."""

    fewest: int
    most: int
    packets: int
    capacity: int
    always_emits: bool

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
        return cls(int(fewest), int(most), int(min(packets, most)), capacity, traffic.q == 1)

    def beyond(self, other: Self) -> Self:
        """This cut, widened until it exceeds `other` on every side."""
        fewest = min(self.fewest, max(other.fewest - 1, 0))
        most, packets = max(self.most, other.most + 1), max(self.packets, other.packets + 1)
        return replace(self, fewest=fewest, most=most, packets=packets)

    @property
    def draining(self) -> int:
        """How many of the session counts, from the lowest, can emit less than the link serves."""
        return self.capacity - self.fewest if self.always_emits else self.phases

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

    cut: Cut
    moves: Floats
    """[x, y]: the chance of a move from phase x to phase y."""
    stationary: Floats
    emits: Floats
    """[x, a]: the chance that phase x emits a packets."""

    @classmethod
    def build(cls, traffic: Traffic, cut: Cut) -> Self:
        sessions = np.arange(cut.fewest, cut.most + 1)
        survivors = _binomial(sessions, traffic.p, traffic.end, cut.most)
        starts = sessions - np.arange(cut.most + 1)[:, None]
        moves = survivors @ np.where(starts >= 0, _starts(traffic, cut.most)[np.maximum(starts, 0)], 0.0)
        moves /= moves.sum(axis=1, keepdims=True)
        emits = _binomial(sessions, traffic.q, 1 - traffic.q, cut.most)
        emits[:, cut.packets] = emits[:, cut.packets :].sum(axis=1)
        emits = emits[:, : cut.packets + 1]
        return cls(cut, moves, _stationary(moves), emits)

    @cached_property
    def odds(self) -> Floats:
        """[x, y]: how many times likelier x is than y. Phases below the mode count as the mode."""
        chances = np.maximum.accumulate(np.maximum(self.stationary, 1e-300)[::-1])[::-1]
        return chances[:, None] / chances


def _binomial(trials: ArrayLike, success: float, failure: float, most: int) -> Floats:
    """[i, k]: the chance of k successes in trials[i], given that they are at most `most`."""
    trials, k = np.reshape(trials, (-1, 1)), np.arange(most + 1)
    if success == 0 or failure == 0:
        return (k == trials * (failure == 0)).astype(float)
    with np.errstate(divide="ignore"):
        return _from_ratios(np.log(np.maximum(trials - k[:-1], 0) / k[1:]) + math.log(success / failure))


def _from_ratios(log_ratios: Floats) -> Floats:
    """The law with those ln(P[k + 1]/P[k]), which fall with k. Sums start at the mode, to keep digits."""
    logs = np.zeros((*log_ratios.shape[:-1], log_ratios.shape[-1] + 1))
    logs[..., 1:] += np.cumsum(np.minimum(log_ratios, 0), axis=-1)
    logs[..., :-1] -= np.cumsum(np.maximum(log_ratios, 0)[..., ::-1], axis=-1)[..., ::-1]
    weights = np.exp(logs)
    return weights / weights.sum(axis=-1, keepdims=True)


def _starts(traffic: Traffic, most: int) -> Floats:
    k, n, rate = np.arange(most), traffic.n, traffic.rate
    if traffic.arrivals == "bernoulli":
        return _binomial(n, rate, 1 - rate, most)[0]
    numerators = n * rate if traffic.arrivals == "poisson" else (n + k) * (rate / (1 + rate))
    return _from_ratios(np.log(numerators) - np.log(k + 1))


def _stationary(moves: Floats) -> Floats:
    """By the elimination of Grassmann, Taksar and Heyman, which never subtracts."""
    a = moves.copy()
    lowest = 0
    for k in range(len(a) - 1, 0, -1):
        down = a[k, :k].sum()
        if down < 1e-280:  # the phases below are never seen again
            lowest = k
            break
        a[:k, k] /= down
        a[:k, :k] += a[:k, k, None] * a[k, :k]
    weights = np.zeros(len(a))
    weights[lowest] = 1
    for k in range(lowest + 1, len(a)):
        weights[k] = weights[:k] @ a[:k, k]
        if weights[k] > 1:
            weights /= weights[k]
    return weights / weights.sum()
