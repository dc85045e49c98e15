"""How a budget is spent: on how many replications, of what length, in how many batches and pieces.

A step is what the budget counts: a slot or a packet. The plan fixes the random streams, so a change to any
constant here, or to a simulator's costs, changes results.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

Past = TypeVar("Past")

FEWEST_BATCHES = 64
"""Enough for the skewness of the batches to be of use, and few enough that each holds many events."""
_LONGEST_REPLICATION = 1 << 20
"""In steps. Its arrays then take a few megabytes."""
_SECONDS_FOR_ANY_BUDGET = 4.0
"""So that a small budget still reaches a point whose replications are costly to start."""
_MOST_SECONDS_PER_REPLICATION = 8.0
"""A replication cannot be split, so this is the most work that a crash loses."""
_SHORT_PIECE_SECONDS, _MOST_SHORT_PIECES, _LONG_PIECE_SECONDS = 0.04, 256, 4.0
"""Short pieces feed many workers. A long experiment has longer ones, to keep its tallies small."""


@dataclass(frozen=True)
class Start(Generic[Past]):
    """What a simulator does before it measures a replication of a given length."""

    past: Past
    """The simulator's own plan for drawing the first state."""
    seconds: float
    """For drawing that state."""
    warm_up: int
    """The steps that are simulated and not measured."""
    suits: bool = True
    """False asks for longer replications, as when the start would cost more than it is worth."""


@dataclass(frozen=True)
class ReplicationPlan(Generic[Past]):
    past: Past
    warm_up: int
    length: int
    """The measured steps of a replication."""
    replications_per_batch: int
    batches_per_piece: int
    pieces: int
    shortened: bool
    """Whether steps cost so much that fewer are measured than the budget."""

    @property
    def replications(self) -> int:
        return self.replications_per_batch * self.batches_per_piece * self.pieces

    @property
    def steps_per_batch(self) -> int:
        return self.length * self.replications_per_batch

    @property
    def steps(self) -> int:
        return self.length * self.replications


def piece_count(seconds: float) -> int:
    """For an experiment that takes so long."""
    short = 2 ** math.ceil(math.log2(max(seconds / _SHORT_PIECE_SECONDS, 1)))
    return max(min(short, _MOST_SHORT_PIECES), math.ceil(seconds / _LONG_PIECE_SECONDS))


def plan_replications(
    budget: int,
    seconds_per_step: float,
    most_seconds_per_step: float,
    start_for: Callable[[int], Start[Past]],
    shortest: float = 0,
    longest: float | None = None,
) -> ReplicationPlan[Past] | None:
    """None where even the fewest and shortest replications would take too long.

    A step that costs more than `most_seconds_per_step` counts as several, so that a budget bounds the time.
    Where sessions are long, many short replications say more than a few long ones. But they must grow with
    the budget, for the bias of their start to shrink with the error. So they get 4√budget steps, within
    `shortest` and `longest`, and twice as many until their start suits them.
    """
    allowed = max(budget * most_seconds_per_step, _SECONDS_FOR_ANY_BUDGET)
    steps = int(min(budget, allowed / seconds_per_step))
    longest = math.ceil(
        min(steps / FEWEST_BATCHES, longest or min(_LONGEST_REPLICATION, 1 / seconds_per_step))
    )
    if longest < 1:
        return None
    length = math.ceil(min(max(4 * math.sqrt(steps), shortest), longest))
    while not (start := start_for(length)).suits and length < longest:
        length = min(2 * length, longest)
    seconds = start.seconds + (start.warm_up + length) * seconds_per_step
    affordable = 2 * allowed / seconds  # starts and warm-ups may take as long again as the steps
    if affordable < FEWEST_BATCHES or seconds > _MOST_SECONDS_PER_REPLICATION:
        return None

    replications = max(round(min(steps / length, affordable)), FEWEST_BATCHES)
    pieces = min(piece_count(replications * seconds), replications)
    batches_per_piece = math.ceil(FEWEST_BATCHES / pieces)
    per_batch = math.ceil(replications / (pieces * batches_per_piece))
    shortened = steps < budget or affordable < steps / length
    if not shortened:  # take back what the rounding up has added
        length = min(math.ceil(steps / (pieces * batches_per_piece * per_batch)), 2 * length)
    return ReplicationPlan(start.past, start.warm_up, length, per_batch, batches_per_piece, pieces, shortened)
