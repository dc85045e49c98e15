"""Makes the replications of one piece, and tallies them."""

from collections.abc import Collection, Iterator
from functools import cached_property, lru_cache

import numpy as np

from sweep.laws.random import Rng, bits, new_rng
from sweep.laws.starts import STARTS
from sweep.models.replication.plan import ReplicationPlan
from sweep.models.slotted.metrics import MOMENTS
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator import emission, fractional, starts
from sweep.models.slotted.simulator.finite_buffers import Buffers, spill
from sweep.models.slotted.simulator.past import Past, draw_history
from sweep.models.slotted.simulator.queue import Link, Moments, Sum, count_late, integer_type, serve
from sweep.numerics.ahead import compile_ahead, is_first_use
from sweep.numerics.floats import Array, Floats, Ints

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

    def _draw_past(
        self, rng: Rng, plan: ReplicationPlan[Past], replications: int, buffers: Buffers | None
    ) -> tuple[emission.Changes, Ints, Floats, Floats]:
        changes = np.zeros((replications, plan.warm_up + plan.length + 1), dtype=np.int32)
        backlogs = np.empty(replications, dtype=np.int64)
        heights = np.zeros((replications, buffers.sizes.size if buffers else 1))
        point, slots = self.point, float(plan.warm_up + plan.length)
        past = plan.past.stages, plan.past.most_sessions
        traffic = *past, self.sources, self.durations.law, point.q, self.link.packet
        noise = None
        if point.detail == "fbm" and point.variance > 0:
            noise = fractional.PastNoise(
                float(point.hurst), float(point.variance), float(plan.warm_up), slots
            )
        live = draw_history(rng, changes, backlogs, *traffic, buffers, heights, noise)
        return changes, backlogs, heights, np.array(live or []).reshape(-1, 4)

    def _add_packets(self, rng: Rng, changes: emission.Changes) -> emission.Changes:
        point, durations = self.point, self.durations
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
        return changes

    def draw(self, rng: Rng, plan: ReplicationPlan[Past], replications: int) -> tuple[emission.Changes, Ints]:
        """For each replication, the changes in its packets from slot to slot, and its first backlog."""
        changes, backlogs, _, _ = self._draw_past(rng, plan, replications, None)
        return self._add_packets(rng, changes), backlogs

    def draw_fluid(
        self, rng: Rng, plan: ReplicationPlan[Past], replications: int, buffers: Buffers | None
    ) -> tuple[Floats, Floats]:
        """For each replication, the work of each slot, and the first heights."""
        changes, _, heights, live = self._draw_past(rng, plan, replications, buffers)
        if self.point.detail != "fbm":
            return np.cumsum(self._add_packets(rng, changes)[:, :-1], axis=1).astype(float), heights
        generator = np.random.Generator(np.random.SFC64(int(bits(rng))))
        shape = replications, plan.warm_up + plan.length
        return fractional.draw_arrivals(generator, self.point, shape, live), heights


_traffic = lru_cache(maxsize=2)(TrafficTables)


def tally_widths(levels: int, metrics: Collection[str]) -> dict[str, int]:
    """The parts of a tally in their order, each with its number of columns."""
    return {
        "sums": len(Sum),
        "above": levels,
        "late": 1 + levels if "delay_tail" in metrics else 0,
        "spilled": 1 + 2 * levels if "loss" in metrics else 0,
    }


def tally_piece(
    rng: Rng, point: SlottedPoint, plan: ReplicationPlan[Past], levels: Floats, metrics: Collection[str]
) -> Floats:
    """A row for each batch, with the parts of `tally_widths`."""
    traffic, sizes = _traffic(point), point.buffers(levels)
    rows = np.zeros((plan.batches_per_piece, sum(tally_widths(levels.size, metrics).values())))
    if "loss" in metrics:  # from a stream of its own, so that asking for it changes no other metric
        own = new_rng(np.random.SeedSequence(rng.tolist()))
        spilled = _tally_finite_buffers(own, traffic, plan, Buffers.at_load(point.rho, sizes))
        rows[:, -spilled.shape[1] :] = spilled
    if set(metrics) - {"loss"}:
        queued = _tally_queue(rng, traffic, plan, sizes, metrics)
        rows[:, : queued.shape[1]] = queued
    return rows


def _rounds(plan: ReplicationPlan[Past]) -> Iterator[Ints]:
    """For the replications that are drawn together, the batch of each."""
    at_once = max(_SLOTS_AT_ONCE // (plan.warm_up + plan.length), 1)
    batches = np.arange(plan.batches_per_piece).repeat(plan.replications_per_batch)
    return (batches[done : done + at_once] for done in range(0, batches.size, at_once))


def _tally_queue(
    rng: Rng, traffic: TrafficTables, plan: ReplicationPlan[Past], sizes: Floats, metrics: Collection[str]
) -> Floats:
    """The columns of `Sum` and the slots above each level. For `delay_tail`, all packets and late ones."""
    point, link = traffic.point, traffic.link
    fluid = point.detail == "fbm"
    thresholds: Array = sizes if fluid else link.units(sizes)
    levels, order = np.unique(thresholds, return_inverse=True)
    asked = {metric.split("_")[0] for metric in metrics if metric in MOMENTS}
    wanted = Moments(of_queue=bool(asked & {"backlog", "content"}), of_delay="delay" in asked)
    moments = wanted if any(wanted) else None
    sums = np.zeros((plan.batches_per_piece, len(Sum)))
    passed, late = np.zeros((2, plan.batches_per_piece, levels.size + 1), dtype=np.int64)
    whole = integer_type(link, point.q)
    if not fluid and is_first_use(serve):  # these take as long to compile as the past, which comes first
        changes, none = np.zeros((0, 1), dtype=np.int32), np.zeros(0, dtype=np.int64)
        compile_ahead(
            (serve, changes, none, none, plan.warm_up, link, whole, levels, passed, sums, moments),
            (starts.scatter_poisson_starts, rng, changes, 1.0, traffic.durations),
        )
    for batches in _rounds(plan):
        if fluid:
            work, heights = traffic.draw_fluid(rng, plan, batches.size, None)
            fractional.serve_fluid(
                work, heights.ravel(), batches, plan.warm_up, point.capacity, levels, passed, sums
            )
            continue
        drawn = *traffic.draw(rng, plan, batches.size), batches, plan.warm_up, link
        serve(*drawn, whole, levels, passed, sums, moments)
        if "delay_tail" in metrics:
            count_late(*drawn, levels, late)
    above = plan.steps_per_batch - np.cumsum(passed[:, :-1], axis=1)
    return np.hstack(
        [sums, above[:, order], *([late[:, :1], late[:, 1 + order]] if "delay_tail" in metrics else [])]
    )


def _tally_finite_buffers(
    rng: Rng, traffic: TrafficTables, plan: ReplicationPlan[Past], buffers: Buffers
) -> Floats:
    """The work offered, what each buffer spills, and the part of that which depends on its first height."""
    offered = np.zeros((plan.batches_per_piece, 1))
    totals = np.zeros((plan.batches_per_piece, 2, buffers.sizes.size))
    for batches in _rounds(plan):
        work, heights = traffic.draw_fluid(rng, plan, batches.size, buffers)
        np.add.at(offered[:, 0], batches, work[:, plan.warm_up :].sum(axis=1))
        spill(work, heights, batches, plan.warm_up, traffic.point.capacity, buffers, totals)
    return np.hstack([offered, totals[:, 0], totals[:, 1]])
