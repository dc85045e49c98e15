"""How a budget is spent: in how many runs, of what length, and in how many pieces."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sweep.models.estimator import piece_count
from sweep.models.packet.occupancy import cap_is_felt
from sweep.models.packet.points import PacketPoint
from sweep.models.packet.simulator import cost
from sweep.models.packet.simulator.past import Past, plan_past

_FEWEST_BATCHES = 64
_LONGEST_RUN = 1 << 20
_SHORTEST_RECENT_PAST = 256
_SECONDS_FOR_ANY_BUDGET = 8.0
_LONGEST_BURST = 1e9


@dataclass(frozen=True)
class Design:
    """Runs are added up in batches, which are the independent values behind an interval."""

    past: Past
    span: float
    """The time for which a run is measured."""
    runs_per_batch: int
    batches_per_piece: int
    pieces: int
    shortened: bool
    """Whether packets cost so much that fewer are run than the budget."""

    @property
    def recent(self) -> float:
        """The time before a run that is drawn packet by packet."""
        return float(self.past.stages.ages[0])

    @property
    def runs(self) -> int:
        return self.runs_per_batch * self.batches_per_piece * self.pieces

    @property
    def time(self) -> float:
        return self.span * self.runs


def obstacle(point: PacketPoint) -> str | None:
    """Why no budget reaches the point, if none does."""
    if point.rho < 1e-9:
        return "below a load of 1e-9 the clock cannot resolve a service time"
    if cap_is_felt(point.n, point.max_sessions):
        return "more than 10,000 live sessions under a cap" if point.max_sessions > 1e4 else None
    return "more than 1,000,000 live sessions" if point.n > 1e6 else None


@lru_cache(maxsize=8)
@np.errstate(all="ignore")  # the tails of durations underflow far in the past
def design(point: PacketPoint, budget: int) -> Design | None:
    """None where there is an `obstacle`, or even the fewest and shortest runs would take too long."""
    if obstacle(point):
        return None
    per_packet = float(cost.seconds_per_packet(point.n, point.max_sessions, point.rho, point.duration.mean))
    allowed = max(budget * cost.MOST_SECONDS_PER_PACKET, _SECONDS_FOR_ANY_BUDGET)
    packets = min(budget, allowed / per_packet)
    longest = min(packets / _FEWEST_BATCHES, _LONGEST_RUN, 1 / per_packet)

    # Where sessions are long, many short runs say more than a few long ones. But runs must grow with the
    # budget for the bias of their start to shrink with the error, and be long enough to be worth their past.
    length = min(max(4 * math.sqrt(packets), 128 * point.service.scv), longest)
    while True:
        recent = max(length / 16, _SHORTEST_RECENT_PAST)
        past = plan_past(point, recent / point.rho, negligible=1e-3 / budget)
        sessions = past.steps + 2 * point.rho / point.packet_rate
        start_seconds = cost.SECONDS_PER_RUN + sessions * cost.SECONDS_PER_SESSION
        if length == longest or start_seconds < _worth(point, length) * length * per_packet:
            break
        length = min(2 * length, longest)
    run_seconds = start_seconds + (recent + length) * per_packet
    too_slow = _FEWEST_BATCHES * run_seconds > 2 * allowed or run_seconds > _SECONDS_FOR_ANY_BUDGET
    if too_slow or _may_burst(point, length / point.rho, packets / point.rho):
        return None

    affordable = 2 * allowed / run_seconds
    runs = max(min(packets / length, affordable), _FEWEST_BATCHES)
    pieces = min(piece_count(runs * run_seconds), int(runs))
    batches_per_piece = math.ceil(_FEWEST_BATCHES / pieces)
    runs_per_batch = math.ceil(runs / (pieces * batches_per_piece))
    length *= runs / (runs_per_batch * batches_per_piece * pieces)
    shortened = packets < budget or affordable < runs + 1
    return Design(past, length / point.rho, runs_per_batch, batches_per_piece, pieces, shortened)


def _worth(point: PacketPoint, length: float) -> float:
    """What a run's start may cost beside the run. Where sessions are long, the starts see the most."""
    return 1.0 if point.duration.subexponential or length < 16 * point.rho * point.duration.mean else 0.03


def _may_burst(point: PacketPoint, span: float, time: float) -> bool:
    """Whether a rare session might send so many packets in one run that its piece would never end."""
    law, too_long = point.duration, _LONGEST_BURST / point.packet_rate
    sessions = time * point.session_rate * (law.tail(too_long) + law.tail_integral(too_long) / span)
    return span > too_long and bool(sessions > 1e-9)
