"""Sessions that start during a replication.

A replication is a row of `changes`: how many more sessions (or packets) each slot has than the one before it.
Its last column takes the starts and ends that fall beyond the replication.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sweep.laws.draws import PackedLaw, inverse_tail, pack
from sweep.laws.random import (
    Rng,
    Table,
    alias_tables,
    bits,
    exponential,
    fill_bits,
    look_up,
    poisson,
    uniform,
)
from sweep.laws.rounded import Rounded
from sweep.models.slotted.simulator.emission import Changes, Spells, add_session
from sweep.numerics.compiled import kernel

_DURATION_BITS = 10
"""The table then fits the processor's first cache, and few sessions outlast it."""
_TABLE_WIDTH = 1 << _DURATION_BITS
_LONGEST_BLOCK = 1 << 12  # the bits that a duration leaves of a draw
_MOST_WASTED = 64
"""The starts that a last block may have beyond the replication. They cost as much as one more block."""
_DRAWS_AT_ONCE = 512
"""Enough for vector instructions, within the processor's first cache."""


class Durations(NamedTuple):
    table: Table
    """Outcome k ≥ 1 is a duration of k slots, and outcome 0 is any longer one."""
    longer: float
    """The probability of outcome 0."""
    law: PackedLaw


@lru_cache(maxsize=16)  # neighbouring points mostly share their law
def tabulate(duration: Rounded) -> Durations:
    longer = float(duration.tail(_TABLE_WIDTH - 1))
    masses = np.append(longer, duration.pmf(np.arange(1, _TABLE_WIDTH)))
    return Durations(alias_tables(masses[None])[0], longer, pack(duration.law))


class StartWalk(NamedTuple):
    """Starts as a walk along the n sources of each slot in turn, with exponential steps.

    Poisson starts fall anywhere on that line. Bernoulli and geometric ones fall on whole positions, and
    after a Bernoulli start the walk moves on to the next source.
    """

    n: float
    whole: bool
    stride: float

    @classmethod
    def of(cls, arrivals: str, n: int) -> "StartWalk":
        return cls(float(n), arrivals != "poisson", float(arrivals == "bernoulli"))


@kernel
def _long_duration(rng: Rng, law: PackedLaw, longer: float, most: int) -> int:
    slots = max(np.ceil(inverse_tail(law, longer * uniform(rng))), float(_TABLE_WIDTH))
    return int(min(slots, float(most)))


@kernel
def scatter_poisson_starts(rng: Rng, changes: Changes, rate: float, durations: Durations) -> None:
    """The fast path: a Poisson count for each block of slots, then one draw for a start and a length."""
    table, longer, law = durations
    slots = changes.shape[1] - 1
    draws, entries = np.empty(_DRAWS_AT_ONCE, dtype=np.uint64), np.empty(_DRAWS_AT_ONCE, dtype=np.uint64)
    starts, ends = np.empty(_DRAWS_AT_ONCE, dtype=np.uint32), np.empty(_DRAWS_AT_ONCE, dtype=np.uint32)
    for replication in range(changes.shape[0]):
        first, block = 0, _LONGEST_BLOCK
        while first < slots:
            while rate * (first + block - slots) > _MOST_WASTED:
                block //= 2
            left = poisson(rng, rate * block)
            while left > 0:
                count = min(left, _DRAWS_AT_ONCE)
                left -= count
                fill_bits(rng, draws, count)
                # In separate loops, so that the one with the arithmetic is vectorised.
                for i in range(count):
                    entries[i] = table[draws[i] & np.uint64(_TABLE_WIDTH - 1)]
                any_long = False
                for i in range(count):
                    length = look_up(entries[i], draws[i] & np.uint64(_TABLE_WIDTH - 1), draws[i])
                    start = np.uint64(first) + (draws[i] >> np.uint64(_DURATION_BITS) & np.uint64(block - 1))
                    starts[i], ends[i] = min(start, np.uint64(slots)), min(start + length, np.uint64(slots))
                    any_long |= length == 0
                for i in range(count if any_long else 0):
                    if ends[i] == starts[i]:
                        ends[i] = min(starts[i] + _long_duration(rng, law, longer, slots), slots)
                for i in range(count):
                    start, end = starts[i], ends[i]
                    changes[replication, start] += 1
                    changes[replication, end] -= 1
            first += block


@kernel
def walk_starts(
    rng: Rng, changes: Changes, sources: StartWalk, hazard: float, durations: Durations, detail: Spells | None
) -> None:
    """Any law of starts and any detail, one session after another."""
    table, longer, law = durations
    slots = changes.shape[1] - 1
    for replication in range(changes.shape[0]):
        position = 0.0
        while True:
            step = exponential(rng) / hazard
            position += np.floor(step) if sources.whole else step
            if position / sources.n >= slots:
                break
            start = int(position / sources.n)
            position += sources.stride
            draw = bits(rng)
            column = draw & np.uint64(_TABLE_WIDTH - 1)
            length: Any = np.int64(look_up(table[column], column, draw))
            if length == 0:
                length = _long_duration(rng, law, longer, slots)
            end = min(start + length, slots)
            if detail is None:
                changes[replication, start] += 1
                changes[replication, end] -= 1
            else:
                add_session(rng, changes, replication, start, end, detail)
