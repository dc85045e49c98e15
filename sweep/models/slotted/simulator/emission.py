"""What live sessions emit, where it is not one packet in every slot."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sweep.laws.draws import PackedLaw, draw_residual_slots, draw_slots, pack
from sweep.laws.families import Exponential
from sweep.laws.random import (
    Rng,
    Table,
    alias_tables,
    binomial,
    exponential,
    fill_bits,
    look_up,
    poisson,
    uniform,
)
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.compiled import kernel

Changes = NDArray[np.int32]

_TABLE_WIDTH = 256
"""The tables of the usual counts then stay in the processor's cache."""
_LARGEST_TABLED_VARIANCE = 200  # the table then spans nine standard deviations each way
_MOST_TABLES = 2048
"""They take 4 MB."""
_DRAWS_AT_ONCE = 512
"""Enough for vector instructions, within the processor's first cache."""


class Binomials(NamedTuple):
    """Bernoulli detail: the law of a slot's packets, tabled for the usual numbers of live sessions."""

    q: float
    fewest: int
    """The live sessions of the first table."""
    tables: Table
    offsets: NDArray[np.int64]
    """The packets that each table's outcome 0 stands for."""


def tabulate_binomials(q: float, mean_live: float) -> Binomials:
    spread = min(6 * math.sqrt(mean_live) + 8, _MOST_TABLES / 2)
    live = np.arange(max(int(mean_live - spread), 0), int(mean_live + spread))
    fewest = int(live[0])
    live = live[live * q * (1 - q) <= _LARGEST_TABLED_VARIANCE, None]
    offsets = np.maximum(np.rint(live * q).astype(np.int64) - _TABLE_WIDTH // 2, 0)
    sent = offsets + np.arange(_TABLE_WIDTH)
    silent = np.maximum(live - sent, 0)
    log_mass = sent * math.log(q / (1 - q)) - special.gammaln(sent + 1) - special.gammaln(silent + 1)
    log_mass = np.where(sent <= live, log_mass, -np.inf)
    masses = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    return Binomials(q, fewest, alias_tables(masses), offsets.ravel())


@kernel
def thin(rng: Rng, changes: Changes, binomials: Binomials) -> None:
    """Turn changes of live sessions into changes of packets, at one draw a slot."""
    q, fewest, tables, offsets = binomials
    slots = changes.shape[1] - 1
    draws = np.empty(_DRAWS_AT_ONCE, dtype=np.uint64)
    for replication in range(changes.shape[0]):
        live = before = 0
        for first in range(0, slots, _DRAWS_AT_ONCE):
            count = min(slots - first, _DRAWS_AT_ONCE)
            fill_bits(rng, draws, count)
            for i in range(count):
                slot = np.uint64(first + i)
                live += changes[replication, slot]
                row = np.uint64(live - fewest)
                if row < np.uint64(offsets.size):
                    column = draws[i] & np.uint64(_TABLE_WIDTH - 1)
                    packets = offsets[row] + np.int64(look_up(tables[row, column], column, draws[i]))
                else:
                    packets = binomial(rng, live, q)
                changes[replication, slot] = packets - before
                before = packets


class Spells(NamedTuple):
    """Markov or nested detail. Either makes a session a set of spells of one packet a slot."""

    nested: bool
    q: float
    on_scale: float
    off_scale: float
    """Markov on and off periods are exponentials of these scales, rounded up."""
    inner_gap: float
    inner: PackedLaw


def describe_spells(point: SlottedPoint) -> Spells:
    def scale(mean: float) -> float:
        return Exponential(1.0).scale_for_rounded_mean(mean)

    q = point.q
    if point.inner is not None:
        return Spells(True, q, 0.0, 0.0, point.inner.mean / q, pack(point.inner.law))
    return Spells(False, q, scale(point.burst), scale(point.burst * (1 - q) / q), 0.0, (0, 0.0, 0.0, 0.0))


@kernel
def _add_spell(changes: Changes, replication: int, start: float, length: float, end: int) -> None:
    changes[replication, int(start)] += 1
    changes[replication, int(min(start + length, float(end)))] -= 1


@kernel
def add_session(rng: Rng, changes: Changes, replication: int, start: int, end: int, detail: Spells) -> None:
    """The packets of a session that is live from `start` until before `end`. Its detail starts stationary."""
    if detail.nested:
        for _ in range(poisson(rng, detail.q)):
            _add_spell(changes, replication, float(start), draw_residual_slots(rng, detail.inner), end)
        time = start + 1 + detail.inner_gap * exponential(rng)
        while time < end:
            _add_spell(changes, replication, np.floor(time), draw_slots(rng, detail.inner), end)
            time += detail.inner_gap * exponential(rng)
    else:
        time, on = float(start), uniform(rng) < detail.q
        while time < end:
            length = np.floor((detail.on_scale if on else detail.off_scale) * exponential(rng)) + 1
            if on:
                _add_spell(changes, replication, time, length, end)
            time, on = time + length, not on


@kernel
def add_first_sessions(rng: Rng, changes: Changes, sessions: Changes, detail: Spells) -> None:
    """The packets of the sessions that `past` left live, which `sessions` holds as changes."""
    for replication in range(sessions.shape[0]):
        for end in range(1, sessions.shape[1]):
            for _ in range(-sessions[replication, end]):
                add_session(rng, changes, replication, 0, end, detail)
