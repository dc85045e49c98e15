"""What the answers for a trace must be read with."""

import math
from collections.abc import Iterator

from sweep.common.units import RATE, TIME
from sweep.traces.binning import Traffic
from sweep.traces.fit import FEWEST_SLOTS
from sweep.traces.model import Model
from sweep.traces.replay import Replay
from sweep.traces.request import Request
from sweep.traces.result import ENOUGH, Answer
from sweep.traces.rows import Rows

_ALIKE = 1.25
"""A factor between two capacities that would seldom change a plan."""
_POOR_FIT = 3.0
"""A factor between the variance–time curves. Its root, 1.7, is the error in a burst's size."""
_MOSTLY = 0.1
"""Share of the bytes that must be spread evenly for that to matter."""


def on_the_reading(rows: Rows, traffic: Traffic) -> Iterator[str]:
    if rows.table.file and (damage := rows.table.file.damage):
        yield f"The file is {damage}. This is a partial reading, of the rows before that point."
    yield from rows.notes
    if traffic.lead_in:
        yield (
            f"The first {TIME.show(traffic.lead_in)} are left out: a log of ended flows is complete only "
            "from its first end. --from 0s keeps all."
        )
    if traffic.spread > _MOSTLY:
        yield (
            "A flow log hides bursts, since each row's bytes are spread evenly over its duration. The "
            "packets themselves may need twice the capacity or more. A packet trace, or a short active "
            "timeout, shows them."
        )
    if traffic.resolution > traffic.slot and traffic.rows > ENOUGH:
        yield (
            f"Starts are given only to {TIME.show(traffic.resolution)}, which is more than a slot. Short "
            "rows then seem to come at once, and the replay may need too much."
        )


def on_the_replay(request: Request, replay: Replay, answer: Answer) -> Iterator[str]:
    slots, episodes = replay.arrivals.size, replay.at(answer.capacity_bps).episodes
    if request.target * slots < ENOUGH:
        yield (
            f"A target of {request.target:g} is rarer than the trace's {slots:,} slots can show. The "
            "replay's capacity only carries the worst burst that it saw, and the model's is an "
            "extrapolation."
        )
    elif not episodes:
        yield "The buffer never fills in the replay. The trace is too short to show how rarely it would."
    elif episodes < ENOUGH:
        yield (
            f"The replay's answer rests on {episodes} burst{'s' * (episodes > 1)}. Another trace may differ "
            "widely."
        )
    if request.target > 0 and answer.capacity_bps * slots * replay.slot < 8 * replay.bytes:
        yield "The replay's capacity is below the mean traffic. It is enough only because the trace ends."
    if slots > 1:
        yield from _on_the_halves(request, replay, answer.capacity_bps)


def _on_the_halves(request: Request, replay: Replay, capacity: float) -> Iterator[str]:
    middle = replay.arrivals.size // 2
    halves = [
        Replay(part, replay.slot, replay.delay)
        for part in (replay.arrivals[:middle], replay.arrivals[middle:])
    ]
    # For a given link, they are compared at the overflow that the whole trace has there.
    target = replay.at(capacity).overflow if math.isnan(request.target) else request.target
    first, second = (half.capacity_for(request.metric, target) for half in halves)
    if max(first, second) > _ALIKE * min(first, second):
        yield (
            f"The halves of the trace differ: the first needs {RATE.show(first)}, and the second "
            f"{RATE.show(second)}. Size for the busy time, with --from and --to."
        )


def on_the_model(request: Request, model: Model | None, replayed: Answer, modelled: Answer) -> Iterator[str]:
    if model is None:
        yield f"No model is fitted: that takes {FEWEST_SLOTS} slots or more, and traffic that varies."
        return
    if modelled.overflow == 1 and math.isnan(modelled.loss):
        yield "The mean traffic fills the link, so the model's backlog grows without end."
    elif math.isnan(modelled.overflow + modelled.loss):
        yield (
            "Where the model's answer is unknown, its estimator did not converge or the target is out of "
            "reach."
        )
    if (misfit := model.fit.misfit) > _POOR_FIT:
        yield f"The fit is poor: its variance–time curve is off by a factor of up to {misfit:.3g}."
    if request.growth != 1:
        yield "Growth means more flows of the same kind, independent of each other, and not faster ones."
    target = replayed.overflow if math.isnan(request.target) else request.target
    if target and model.meets_today(request.metric, target, replayed.capacity_bps / _ALIKE):
        yield (
            "For this trace the model needs less than the replay, so it may undersize for growth and rarer "
            "targets too."
        )
