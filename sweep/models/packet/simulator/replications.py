"""Makes the replications of one piece, and tallies them.

What depends on the levels is counted in whole numbers, or added up for each level alone, so that a level's
tally does not depend on the others, bit for bit.
"""

from collections.abc import Collection
from enum import IntEnum

import numpy as np

from sweep.laws.draws import PackedService, fill_service_times, pack_service
from sweep.laws.random import Rng, new_rng
from sweep.models.packet.points import PacketPoint, fewest_beyond
from sweep.models.packet.simulator.arrivals import (
    ArrivalLaw,
    Stream,
    begin,
    complete_heap,
    describe_arrivals,
    fill_arrivals,
    new_stream,
)
from sweep.models.packet.simulator.line import MOST_KEPT, Line, count_found, line_up, new_line
from sweep.models.packet.simulator.past import Past, rise_in_far_past
from sweep.models.replication.plan import ReplicationPlan
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats, Ints
from sweep.numerics.scans import count_below

_BLOCK = 1024  # packets: they stay in the processor's first cache from one loop to the next


class Sum(IntEnum):
    PACKETS = 0
    WAITS = 1
    # The same, for the packets whose wait depends on the approximated far past.
    INHERITING_PACKETS = 2
    INHERITED_WAITS = 3


def level_metrics(metrics: Collection[str]) -> list[str]:
    """In the order of a tally."""
    return [metric for metric in ("wait_tail", "queue_tail", "gap_tail", "void") if metric in metrics]


def tally_piece(
    rng: Rng, point: PacketPoint, plan: ReplicationPlan[Past], levels: Floats, metrics: Collection[str]
) -> Floats:
    """A row for each batch: the columns of `Sum`, then one for each level of each of the `level_metrics`."""
    arrivals, service, square = describe_arrivals(point), pack_service(point.service), point.service.moment(2)
    stream, past = new_stream(arrivals), new_stream(arrivals)
    blocks, stages = np.empty((2, _BLOCK)), plan.past.stages
    ordered, order = np.unique(levels, return_inverse=True)
    wait_levels = ordered if "wait_tail" in metrics else np.empty(0)
    gap_levels = ordered if "gap_tail" in metrics or "void" in metrics else np.empty(0)
    queued = "queue_tail" in metrics
    queue_levels = fewest_beyond(ordered) - 1 if queued else np.empty(0)
    line, kept = new_line(queued), np.empty(MOST_KEPT if queued else 0)
    # A stream of its own, so that asking for the queue changes no other metric.
    line_rng = new_rng(np.random.SeedSequence(rng.tolist()))
    span, recent = plan.length / point.rho, plan.warm_up / point.rho
    tick = span * plan.replications_per_batch / 2**60
    rows = []
    for _ in range(plan.batches_per_piece):
        sums, edges = np.zeros(len(Sum)), np.zeros((2, gap_levels.size))
        bins = np.zeros((4, ordered.size + 1), dtype=np.int64)
        for _ in range(plan.replications_per_batch):
            begin(rng, arrivals, stream, past)
            work, below_peak, count = recent_past(rng, arrivals, past, service, recent, blocks, kept)
            inherited = rise_in_far_past(rng, arrivals, past, stages, square, below_peak)
            if queued:
                line_up(line_rng, line, work + inherited, kept[:count], service, square, span)
            tally = (sums, wait_levels, queue_levels, gap_levels, bins, edges, tick)
            _replicate(
                rng, arrivals, stream, service, span, work + inherited, inherited > 0, blocks, line, tally
            )
        waits, gaps, ticks, found = np.cumsum(bins[:, :0:-1], axis=1)[:, ::-1]
        above = {"wait_tail": waits, "queue_tail": found}
        if gap_levels.size:
            silent = np.maximum(ticks * tick - gaps * gap_levels, 0.0)
            above |= {"gap_tail": gaps + edges[0], "void": silent + edges[1]}
        rows.append(np.concatenate([sums, *(above[metric][order] for metric in level_metrics(metrics))]))
    return np.array(rows)


@kernel
def recent_past(
    rng: Rng,
    arrivals: ArrivalLaw,
    past: Stream,
    service: PackedService,
    age: float,
    blocks: Floats,
    kept: Floats,
) -> tuple[float, float, int]:
    """The peak of the net work back to the first packet beyond `age`, and how far below it that ends.

    `kept` takes as many service times as it has room for. Their number is returned too.
    """
    times, services = blocks[0], blocks[1]
    work = peak = reached = 0.0
    stored = 0
    while reached < age:
        count = fill_arrivals(rng, arrivals, past, times, age)
        fill_service_times(rng, service, services, count)
        for i in range(count):
            work += services[i]
            peak = max(peak, work - times[i])
        for i in range(min(count, kept.size - stored)):
            kept[stored] = services[i]
            stored += 1
        reached = times[count - 1]
    complete_heap(rng, arrivals, past)
    return peak, peak - (work - reached), stored


@kernel
def _replicate(
    rng: Rng,
    arrivals: ArrivalLaw,
    stream: Stream,
    service: PackedService,
    span: float,
    free_at: float,
    inheriting: bool,
    blocks: Floats,
    line: Line,
    tally: tuple[Floats, Floats, Floats, Floats, Ints, Floats, float],
) -> None:
    """Serve the packets that arrive within `span`, with a server that is first free at `free_at`.

    `bins` sorts among the levels the waits, the gaps, the gaps' lengths in ticks, and the packets found.
    `edges` takes the gaps at the two ends: whether they pass each level, and their time that starts a void
    window.
    """
    sums, wait_levels, queue_levels, gap_levels, bins, edges, tick = tally
    times, values = blocks[0], blocks[1]
    latest, ended = 0.0, False
    while not ended:
        count = fill_arrivals(rng, arrivals, stream, times, span)
        ended = times[count - 1] >= span
        count -= ended
        fill_service_times(rng, service, values, count)
        if queue_levels.size:
            count_found(line, times[:count], values, free_at, span, queue_levels, bins[3])
        total = 0.0
        for i in range(count):
            begins = max(free_at, times[i])
            free_at = begins + values[i]
            values[i] = begins - times[i]
            total += values[i]
        sums[Sum.PACKETS.value] += count
        sums[Sum.WAITS.value] += total
        for i in range(count if inheriting else 0):
            inheriting = values[i] > 0
            if not inheriting:
                break
            sums[Sum.INHERITING_PACKETS.value] += 1
            sums[Sum.INHERITED_WAITS.value] += values[i]
        for i in range(count if wait_levels.size else 0):
            bins[0, count_below(wait_levels, values[i])] += 1
        for i in range(count + ended if gap_levels.size else 0):
            gap = times[i] - latest
            if latest > 0 and i < count:
                place = count_below(gap_levels, gap)
                bins[1, place] += 1
                bins[2, place] += int(gap / tick)
            else:
                for j in range(gap_levels.size):
                    edges[0, j] += latest > 0 and gap > gap_levels[j]
                    edges[1, j] += max(min(gap - gap_levels[j], span - latest), 0.0)
            latest = times[i]
