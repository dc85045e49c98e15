"""Makes the replications of one piece, and tallies them."""

from collections.abc import Collection
from functools import cached_property, lru_cache

import numpy as np

from sweep.laws.random import Rng
from sweep.laws.starts import STARTS
from sweep.models.replication.plan import ReplicationPlan
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator import emission, starts
from sweep.models.slotted.simulator.past import Past, draw_history
from sweep.models.slotted.simulator.queue import Link, Moments, Sum, integer_type, serve
from sweep.numerics.floats import Floats, Ints

_SLOTS_AT_ONCE = 1 << 17  # they stay in the processor's cache from one kernel to the next


class TrafficTables:
    """A point's sessions, with the tables that drawing them needs."""

    def __init__(self, point: SlottedPoint) -> None:
        self.point = point
        self.link = Link.of(point.capacity)
        self.sources = starts.StartWalk.of(point.arrivals, point.n)
        self.durations = starts.tabulate(point.duration)
        in_spells = point.detail == "nested" or (point.detail == "markov" and point.q < 1)
        self.detail = emission.describe_spells(point) if in_spells else None

    @cached_property
    def binomials(self) -> emission.Binomials:
        point = self.point
        return emission.tabulate_binomials(point.q, point.n * point.rate * point.duration.mean)

    def draw(self, rng: Rng, plan: ReplicationPlan[Past], replications: int) -> tuple[emission.Changes, Ints]:
        """For each replication, the changes in its packets from slot to slot, and its first backlog."""
        point, durations = self.point, self.durations
        changes = np.zeros((replications, plan.warm_up + plan.length + 1), dtype=np.int32)
        backlogs = np.empty(replications, dtype=np.int64)
        stages, packet = plan.past.stages, self.link.packet
        draw_history(rng, changes, backlogs, stages, self.sources, durations.law, point.q, packet)
        if self.detail:
            sessions, changes = changes, np.zeros_like(changes)
            emission.add_first_sessions(rng, changes, sessions, self.detail)
        if point.arrivals == "poisson" and not self.detail:
            starts.scatter_poisson_starts(rng, changes, point.n * point.rate, durations)
        else:
            hazard = float(STARTS[point.arrivals].hazard(point.rate))
            starts.walk_starts(rng, changes, self.sources, hazard, durations, self.detail)
        if point.q < 1 and not self.detail:
            emission.thin(rng, changes, self.binomials)
        return changes, backlogs


_traffic = lru_cache(maxsize=2)(TrafficTables)


def tally_piece(
    rng: Rng, point: SlottedPoint, plan: ReplicationPlan[Past], levels: Floats, metrics: Collection[str]
) -> Floats:
    """A row for each batch: the columns of `Sum`, then the slots above each level."""
    traffic = _traffic(point)
    units, order = np.unique(traffic.link.units(point.buffers(levels)), return_inverse=True)
    asked = {metric.split("_")[0] for metric in metrics}
    wanted = Moments(of_queue=bool(asked & {"backlog", "content"}), of_delay="delay" in asked)
    moments = wanted if any(wanted) else None
    sums = np.zeros((plan.batches_per_piece, len(Sum)))
    passed = np.zeros((plan.batches_per_piece, units.size + 1), dtype=np.int64)
    whole = integer_type(traffic.link, point.q)
    at_once = max(_SLOTS_AT_ONCE // (plan.warm_up + plan.length), 1)
    for batch in range(plan.batches_per_piece):
        for done in range(0, plan.replications_per_batch, at_once):
            changes, backlogs = traffic.draw(rng, plan, min(at_once, plan.replications_per_batch - done))
            serve(
                changes,
                backlogs,
                plan.warm_up,
                traffic.link,
                whole,
                units,
                passed[batch],
                sums[batch],
                moments,
            )
    above = plan.steps_per_batch - np.cumsum(passed[:, :-1], axis=1)
    return np.hstack([sums, above[:, order]])
