"""How a budget is spent: in how many runs, of what length, and in how many pieces."""

import math
from dataclasses import dataclass

from sweep.models.classes.points import ClassesPoint, TrafficClass

_FEWEST_RUNS = 64
_LONGEST_RUN = 1 << 25
_PACKETS_IN_A_PIECE = 1 << 20
_MOST_LIVE = 1e5  # every run draws them all as it starts
_CLOCK_RANGE = 1e12
_MOST_SILENT_SESSIONS = 1e4


@dataclass(frozen=True)
class Design:
    pieces: int
    runs_per_piece: int
    warm_up: float
    length: float
    """The time that is measured in a run, after its warm-up."""
    most_packets: int
    """A run that one burst takes past this is cut short, so that it ends in bounded time."""

    @property
    def runs(self) -> int:
        return self.pieces * self.runs_per_piece


def design(point: ClassesPoint, budget: int) -> Design:
    """Runs are few and long, since each starts with empty queues."""
    runs = max(_FEWEST_RUNS, math.ceil(budget / _LONGEST_RUN))
    packets = budget / runs
    runs_per_piece = min(2 ** max(math.floor(math.log2(_PACKETS_IN_A_PIECE / packets)), 0), runs)
    length = packets / sum(traffic.packet_rate for traffic in point.classes)
    most_packets = int(4 * packets) + _PACKETS_IN_A_PIECE
    return Design(runs // runs_per_piece, runs_per_piece, length / 4, length, most_packets)


def obstacle(point: ClassesPoint, plan: Design) -> str | None:
    """Why these runs cannot be made, if they cannot."""
    for traffic in point.classes:
        if traffic.n > _MOST_LIVE:
            return "more than 100,000 live sessions in a class"
        if not plan.length <= _CLOCK_RANGE * min(traffic.service_time, 1 / traffic.emission_rate):
            return "packets are so rare that the clock cannot resolve a service time or a session's gaps"
        if _falls_silent(traffic):
            return "nearly all packets come from sessions too rare to be seen"
    return None


def _falls_silent(traffic: TrafficClass) -> bool:
    """Whether a run is likely to find no live session, and then draw very many before one of them sends."""
    law = traffic.duration
    first_packets = 1 - float(law.tail_integral(1 / traffic.emission_rate)) / law.mean
    return math.exp(-traffic.n) > _MOST_SILENT_SESSIONS * max(first_packets, 1e-300) and (
        float(law.tail(1 / traffic.emission_rate)) < 1 / _MOST_SILENT_SESSIONS
    )
