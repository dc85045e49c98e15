"""The kernel of importance sampling: paths of the arrivals, each tilted to overflow in one window.

The traffic is reversible, so slots 1, 2, … may stand for the slots before the present, nearest first.
"""

import math
from typing import NamedTuple, Self, cast

import numpy as np

from sweep.laws.random import Rng, binomial, exponential, poisson, uniform
from sweep.laws.rounded import Rounded
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats, Ints

_GUIDE = 1024
"""It leaves a search of a step or two, and fits the processor's first cache."""
_FIRST = cast(int, np.int64(1))  # for a literal 1, numba would compile the search a second time


class SessionTables(NamedTuple):
    """The sessions of all n sources, with their law in tables over k = 0..horizon."""

    rate: float
    q: float
    hazard: Floats
    """−ln P[σ > k]."""
    excess_hazard: Floats
    """−ln Σ P[σ > j] over j ≥ k."""
    ends: Floats
    """P[σ = k | σ ≥ k]."""
    cdf: Floats
    guide: Ints
    """Where `cdf` passes each multiple of 1/1024."""

    @classmethod
    def tabulate(cls, duration: Rounded, rate: float, q: float, horizon: int) -> Self:
        k = np.arange(horizon + 1.0)
        log_tail = duration.law.log_tail(k)
        terms = np.append(log_tail[:-1], duration.log_tail_sum(horizon))
        log_sums = np.logaddexp.accumulate(terms[::-1])[::-1]
        cdf = -np.expm1(log_tail)
        guide = np.minimum(np.searchsorted(cdf, np.arange(_GUIDE + 1) / _GUIDE, side="right"), horizon)
        return cls(rate, q, -log_tail, -log_sums, duration.end_probability(np.maximum(k, 1)), cdf, guide)


class Tilts(NamedTuple):
    """The windows that paths are tilted toward."""

    t: Ints
    boost: Floats
    """A window's share of the paths over its share of the Chernoff bounds."""
    theta: Floats
    per_slot: Floats
    """μ_1(θ)."""
    emits: Floats
    """A live session's chance of a packet under the tilt."""


class Queue(NamedTuple):
    capacity: float
    buffer: float
    fewest: Floats
    """The packets that make an overflow, for each window 0..horizon."""


@kernel
def weigh_paths(rng: Rng, sessions: SessionTables, tilts: Tilts, queue: Queue, windows: Ints) -> Floats:
    """Two rows. The first has each path's weight, and the second that times the packets lost in slot 1.

    The weight is 0 if no window t brings fewest[t] packets, else 1/Σ boost_t·exp(θ_t·(A_t − fewest[t])).
    `windows` has each path's tilt, with equal ones together since they share a table.
    """
    horizon = queue.fewest.size - 1
    weights = np.zeros((2, windows.size))
    changes = np.zeros(horizon + 2, dtype=np.int64)
    arrived, surplus = np.zeros(horizon + 1), np.zeros(horizon + 1)
    for path in range(windows.size):
        window = windows[path]
        t = tilts.t[window]
        if path == 0 or window != windows[path - 1]:
            _tabulate_surplus(sessions, t, tilts.per_slot[window], surplus)
        _add_usual_sessions(rng, sessions, horizon, changes)
        _add_surplus_sessions(rng, sessions, horizon, t, surplus, changes)

        live = 0
        for slot in range(1, horizon + 1):
            live += changes[slot]
            changes[slot] = 0
            packets = live
            if sessions.q < 1 and live > 0:
                packets = binomial(rng, live, tilts.emits[window] if slot <= t else sessions.q)
            arrived[slot] = arrived[slot - 1] + packets
        weights[0, path], weights[1, path] = weigh(arrived, tilts, queue)
    return weights


@kernel
def weigh(arrived: Floats, tilts: Tilts, queue: Queue) -> tuple[float, float]:
    """A path's two weights, from its A_t."""
    fewest, hit, total = queue.fewest, False, 0.0
    for slot in range(1, arrived.size):
        hit |= arrived[slot] >= fewest[slot]
    if not hit:
        return 0.0, 0.0
    for i in range(tilts.t.size):
        total += tilts.boost[i] * math.exp(tilts.theta[i] * (arrived[tilts.t[i]] - fewest[tilts.t[i]]))
    return 1 / total, _lost(arrived, queue) / total


@kernel
def _lost(arrived: Floats, queue: Queue) -> float:
    """max over t of min(X_t − B, X_1, …, X_t)⁺, with X_t = A_t − C·t: the buffer's recursion, unrolled."""
    lost, lowest = 0.0, np.inf
    for t in range(1, arrived.size):
        height = arrived[t] - queue.capacity * t
        lowest = min(lowest, height)
        if lowest <= lost:
            break
        if arrived[t] >= queue.fewest[t]:
            lost = max(lost, min(height - queue.buffer, lowest))
    return lost


@kernel
def first_above(table: Floats, value: float, low: int, high: int) -> int:
    """The first index from `low` on at which a rising table exceeds the value, but `high` at most."""
    while low < high:
        middle = (low + high) >> 1
        if table[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _add_usual_sessions(rng: Rng, sessions: SessionTables, horizon: int, changes: Ints) -> None:
    """The stationary traffic: the sessions that are live in slot 1, and those that start later."""
    excess, cdf, guide = sessions.excess_hazard, sessions.cdf, sessions.guide
    for _ in range(poisson(rng, sessions.rate * math.exp(-excess[0]))):
        changes[1] += 1
        changes[1 + first_above(excess, excess[0] + exponential(rng), _FIRST, horizon)] -= 1
    for _ in range(poisson(rng, sessions.rate * (horizon - 1))):
        start, u = 2 + int(uniform(rng) * (horizon - 1)), uniform(rng)
        cell = int(u * _GUIDE)
        changes[start] += 1
        changes[min(start + first_above(cdf, u, guide[cell], guide[cell + 1]), horizon + 1)] -= 1


@kernel
def _tabulate_surplus(sessions: SessionTables, t: int, per_slot: float, surplus: Floats) -> None:
    """Running sums of ν_t(k)·(exp(μ_k) − 1): the sessions that the tilt adds, by their overlap k."""
    log_rate = math.log(sessions.rate)
    for k in range(1, t + 1):
        places = 2 + (t - k - 1) * sessions.ends[k] if k < t else 1.0
        hazard = sessions.hazard[k - 1] if k < t else sessions.excess_hazard[k - 1]
        added = places * math.exp(log_rate + k * per_slot - hazard) * -math.expm1(-k * per_slot)
        surplus[k] = surplus[k - 1] + added


@kernel
def _add_surplus_sessions(
    rng: Rng, sessions: SessionTables, horizon: int, t: int, surplus: Floats, changes: Ints
) -> None:
    hazard, excess, ends = sessions.hazard, sessions.excess_hazard, sessions.ends
    for _ in range(poisson(rng, surplus[t])):
        k = first_above(surplus, uniform(rng) * surplus[t], _FIRST, t)
        start, length = 1, k
        if k == t:  # it covers the window, and goes on
            length = first_above(excess, excess[t - 1] + exponential(rng), t, horizon)
        else:
            place = uniform(rng) * (2 + (t - k - 1) * ends[k])
            if place > 2:  # it lies inside
                start = 2 + int(uniform(rng) * (t - k - 1))
            elif place > 1:  # it has the last k slots, and goes on
                start = t - k + 1
                length = first_above(hazard, hazard[k - 1] + exponential(rng), k, horizon)
        changes[start] += 1
        changes[min(start + length, horizon + 1)] -= 1
