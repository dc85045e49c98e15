"""From the batches' tallies to estimates, with what the replications may have missed in their limits."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimate
from sweep.models.long_sessions import apparent_tail_index
from sweep.models.packet.points import PacketPoint, fewest_beyond, wait_tail_exponent
from sweep.models.packet.simulator.past import Past
from sweep.models.packet.simulator.replications import Sum, level_metrics
from sweep.models.packet.simulator.unseen import RareCounts, unseen_work
from sweep.models.replication import bias, intervals
from sweep.models.replication.plan import ReplicationPlan
from sweep.numerics.floats import Floats

_ERROR_OF_THE_PAST = 0.04
"""The relative error allowed to the work from the far past. Against `exact` it was at most 3.4%."""


class Summary:
    def __init__(
        self,
        point: PacketPoint,
        plan: ReplicationPlan[Past],
        levels: Floats,
        metrics: Sequence[str],
        batches: Floats,
    ) -> None:
        self._point, self._plan, self._levels, self._time = point, plan, levels, plan.steps / point.rho
        self._sums = batches[:, : len(Sum)].T
        self._above = {
            metric: batches[:, len(Sum) + i * levels.size :][:, : levels.size]
            for i, metric in enumerate(level_metrics(metrics))
        }
        index = apparent_tail_index(point.duration, self._time * point.session_rate)
        self._exponent = wait_tail_exponent(index, point.rho, point.n, point.max_sessions)

    def estimate(self, metric: str) -> Estimate:
        if metric in ("gap_tail", "void"):
            return self._silence(metric)
        return (self._wait_mean() if metric == "wait_mean" else self._tail(metric)).flag(
            self._plan.warm_up < 2 * self._point.service.scv,
            Status.UNCONVERGED,
            "too short a replication for service times this variable: raise the budget",
        )

    @cached_property
    def _unseen(self) -> bias.RareEventBias:
        """While an overload lasts, packets come at the rate 1 and not ρ. So it counts 1/ρ times for them."""
        return unseen_work(self._point, self._plan.replications, self._time)

    def _per_packet(self, column: Sum) -> float:
        return float(self._sums[column].sum() / max(self._sums[Sum.PACKETS].sum(), 1))

    def _wait_mean(self) -> Estimate:
        # An overload of length t has a tail of index exponent + 1, and adds t² to the sum of the waits.
        index = (self._exponent + 1) / 2
        if self._plan.length < 16 * self._point.rho * self._point.duration.mean:  # it sees few counts
            index = min(index, 2.0)
        estimate = intervals.ratio_estimate(self._sums[Sum.WAITS], self._sums[Sum.PACKETS], index)
        error = _ERROR_OF_THE_PAST * self._per_packet(Sum.INHERITED_WAITS)
        unseen = self._unseen.moment(1) / self._point.rho + self._plan.past.missed * np.asarray(
            estimate.value
        )
        return bias.with_unseen(bias.widened(estimate, error, error), unseen)

    def _tail(self, metric: str) -> Estimate:
        """Of the wait or of the queue. A packet is a unit of work, so the same allowances serve both."""
        # The time that long sessions keep the wait high has a power tail, but a replication's end cuts it.
        index = max(self._exponent + 1, 2.0)
        estimate = intervals.probability_estimate(self._above[metric], self._sums[Sum.PACKETS], index)
        value = np.asarray(estimate.value)
        # Under an exponential tail, an error in the work is multiplied by the tail's logarithm.
        growth = np.clip(-np.log(np.maximum(value, 1e-300)), 1.0, max(self._exponent, 1.0))
        error = _ERROR_OF_THE_PAST * growth * np.minimum(value, self._per_packet(Sum.INHERITING_PACKETS))
        work = self._levels if metric == "wait_tail" else fewest_beyond(self._levels) - 1
        unseen = self._unseen.tail(work) / self._point.rho + self._plan.past.missed
        return bias.with_unseen(bias.widened(estimate, error, error), unseen, ceiling=1.0)

    def _silence(self, metric: str) -> Estimate:
        after_packet = metric == "gap_tail"
        trials = self._sums[Sum.PACKETS] if after_packet else self._plan.steps_per_batch / self._point.rho
        estimate = intervals.probability_estimate(self._above[metric], trials)
        rare = RareCounts(self._point, self._plan.replications, self._time)
        # The packets of rare high counts have short gaps, and would dilute the others.
        estimate = bias.widened(estimate, np.asarray(estimate.value) * rare.packets() * after_packet, 0.0)
        estimate = bias.with_unseen(estimate, rare.silence(self._levels, after_packet), ceiling=1.0)
        certain = self._levels == 0
        value, low, high = (
            np.where(certain, 1.0, np.minimum(np.asarray(x), 1.0))
            for x in (estimate.value, estimate.low, estimate.high)
        )
        return Estimate(value, low, high, estimate.flags).flag(certain, Status.OK, "")
