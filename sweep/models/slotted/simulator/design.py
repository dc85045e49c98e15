"""How a budget is spent: in how many runs, of what length, and in how many pieces."""

import math
from dataclasses import dataclass
from functools import lru_cache

from sweep.models.estimator import piece_count
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator import cost
from sweep.models.slotted.simulator.link import SMALLEST_CAPACITY
from sweep.models.slotted.simulator.stages import Past, plan_past

_FEWEST_BATCHES = 64
_LONGEST_RUN = 1 << 20
_SHORTEST_WARM_UP = 64
_AMPLE_WARM_UP = 4096
_MOST_LIVE = 1e7
_MOST_INNER_LIVE = 1e4
_SECONDS_FOR_ANY_BUDGET = 4.0


@dataclass(frozen=True)
class Design:
    """Runs are added up in batches, which are the independent values behind an interval."""

    past: Past
    warm_up: int
    length: int
    """The measured slots of a run."""
    runs_per_batch: int
    batches_per_piece: int
    pieces: int
    shortened: bool
    """Whether slots cost so much that fewer are run than the budget."""

    @property
    def slots_per_batch(self) -> int:
        return self.length * self.runs_per_batch

    @property
    def slots(self) -> int:
        return self.slots_per_batch * self.batches_per_piece * self.pieces


@lru_cache(maxsize=8)
def design(point: SlottedPoint, budget: int) -> Design | None:
    """None where even the fewest and shortest runs would take too long or too much memory."""
    live = point.n * point.rate * point.duration.mean
    if (
        max(live, live * point.q) > _MOST_LIVE
        or point.q > _MOST_INNER_LIVE
        or point.capacity < SMALLEST_CAPACITY
    ):
        return None
    per_slot = float(cost.seconds_per_slot(point))
    allowed = max(budget * cost.MOST_SECONDS_PER_SLOT, _SECONDS_FOR_ANY_BUDGET)
    slots = int(min(budget, allowed / per_slot))
    longest = math.ceil(min(slots / _FEWEST_BATCHES, _LONGEST_RUN, 1 / per_slot))

    # Under heavy tails many short runs say more than a few long ones. But runs must grow with the budget for
    # the bias of their start to shrink with the error, and must be long enough to be worth their past.
    length = min(math.ceil(4 * math.sqrt(slots)), longest)
    worth = 3.0 if point.tail_exponent < 1 else 0.5
    while True:
        warm_up = max(length // 16, min(length // 8, _AMPLE_WARM_UP), _SHORTEST_WARM_UP)
        past = plan_past(point, warm_up, negligible=1e-3 / budget)
        past_seconds = past.sessions * cost.SECONDS_PER_PAST_SESSION
        if length == longest or (past_seconds < worth * length * per_slot and past.detail_memory < 0.02):
            break
        length = min(2 * length, longest)
    run_seconds = past_seconds + (warm_up + length) * per_slot
    if length < 1 or _FEWEST_BATCHES * run_seconds > 2 * allowed or run_seconds > 2 * _SECONDS_FOR_ANY_BUDGET:
        return None

    runs = max(round(min(slots / length, 2 * allowed / run_seconds)), _FEWEST_BATCHES)
    pieces = min(piece_count(runs * run_seconds), runs)
    batches_per_piece = math.ceil(_FEWEST_BATCHES / pieces)
    batches = pieces * batches_per_piece
    runs_per_batch = math.ceil(runs / batches)
    shortened = slots < budget or 2 * allowed / run_seconds < slots / length
    length = min(math.ceil(slots / (batches * runs_per_batch)), 2 * length) if not shortened else length
    return Design(past, warm_up, length, runs_per_batch, batches_per_piece, pieces, shortened)
