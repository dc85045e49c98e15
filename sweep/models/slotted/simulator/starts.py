"""Sessions that start during a run.

A run is a row of `changes`: how many more sessions (or packets) each slot has than the one before it.
Its last column takes the ends that fall beyond the run.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sweep.compiled import kernel
from sweep.laws.draws import PackedLaw, inverse_tail, pack
from sweep.laws.random import Rng, bits, exponential, fill_bits, poisson, uniform
from sweep.laws.rounded import Rounded
from sweep.models.slotted.simulator.alias import Table, alias_tables, look_up
from sweep.models.slotted.simulator.emission import Changes, Detail, add_session
from sweep.numeric import Floats

_DURATION_BITS = 10
_TABLE_WIDTH = 1 << _DURATION_BITS
_LONGEST_BLOCK = 1 << 12  # the bits that a duration leaves of a draw
_DRAWS_AT_ONCE = 512


class Durations(NamedTuple):
    table: Table
    """Outcome k ≥ 1 is a duration of k slots, and outcome 0 is any longer one."""
    longer: float
    """The probability of outcome 0."""
    law: PackedLaw


def tabulate(duration: Rounded) -> Durations:
    longer = float(duration.tail(_TABLE_WIDTH - 1))
    masses = np.append(longer, duration.pmf(np.arange(1, _TABLE_WIDTH)))
    return Durations(alias_tables(masses[None])[0], longer, pack(duration.law))


class Sources(NamedTuple):
    """Starts as a walk along the n sources of each slot in turn, with exponential steps.

    Poisson starts fall anywhere on that line. Bernoulli and geometric ones fall on whole positions, and
    after a Bernoulli start the walk moves on to the next source.
    """

    n: float
    whole: bool
    stride: float

    @classmethod
    def of(cls, arrivals: str, n: int) -> "Sources":
        return cls(float(n), arrivals != "poisson", float(arrivals == "bernoulli"))


def hazard(arrivals: str, rate: ArrayLike) -> Floats:
    """−ln P[a source starts nothing in a slot]. Thinning any of the three laws only lowers its rate."""
    rate = np.asarray(rate, dtype=float)
    if arrivals == "bernoulli":
        return -np.log1p(-np.minimum(rate, 1 - 2.0**-53))
    return np.log1p(rate) if arrivals == "geometric" else rate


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
    for run in range(changes.shape[0]):
        first, block = 0, _LONGEST_BLOCK
        while first < slots:
            while first + block > slots:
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
                    starts[i], ends[i] = start, min(start + length, np.uint64(slots))
                    any_long |= length == 0
                for i in range(count if any_long else 0):
                    if ends[i] == starts[i]:
                        ends[i] = min(starts[i] + _long_duration(rng, law, longer, slots), slots)
                for i in range(count):
                    start, end = starts[i], ends[i]
                    changes[run, start] += 1
                    changes[run, end] -= 1
            first += block


@kernel
def walk_starts(
    rng: Rng, changes: Changes, sources: Sources, hazard: float, durations: Durations, detail: Detail | None
) -> None:
    """Any law of starts and any detail, one session after another."""
    table, longer, law = durations
    slots = changes.shape[1] - 1
    for run in range(changes.shape[0]):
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
                changes[run, start] += 1
                changes[run, end] -= 1
            else:
                add_session(rng, changes, run, start, end, detail)
