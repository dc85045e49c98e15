"""From the batches' tallies to estimates, with the bias of the replications' start in their limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimate
from sweep.models.replication import bias, intervals
from sweep.models.replication.plan import ReplicationPlan
from sweep.models.slotted.metrics import TAILS, decay_rate
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator.past import DURATION_GRID, Past, emission_variances
from sweep.models.slotted.simulator.queue import LARGEST_LEVEL, Link, Sum
from sweep.numerics.floats import Floats

_ERROR_OF_THE_PAST = 0.01
"""The relative error allowed to whatever still depends on the approximated first backlog."""
_LARGEST_BIAS = 0.1
"""Beside the value. So large an allowance is itself too uncertain for `ok`."""
_MANY_REPLICATIONS = 20
"""The spread of so many shows in the interval."""
_FEWEST_SESSION_LENGTHS = 64
"""One for each batch."""


@dataclass(frozen=True)
class Summary:
    point: SlottedPoint
    plan: ReplicationPlan[Past]
    levels: Floats
    tallies: Floats
    """A row for each batch."""

    def estimate(self, metric: str) -> Estimate:
        if metric in TAILS:
            estimate = self._overflow if metric == "overflow" else decay_rate(self._overflow, self.point.n)
        else:
            estimate = self._moment(*metric.split("_"))
        return estimate.flag(
            self.plan.steps < _FEWEST_SESSION_LENGTHS * self.point.duration.mean,
            Status.UNCONVERGED,
            "too short a replication for sessions this long: raise the budget",
        )

    @cached_property
    def _exponent(self) -> float:
        return self.point.apparent_tail_exponent(self.plan.steps)

    @cached_property
    def _unemptied(self) -> float:
        """The share of the measured slots that still depend on the first backlog."""
        return float(self.tallies[:, Sum.UNEMPTIED].sum()) / self.plan.steps

    @cached_property
    def _unseen(self) -> bias.RareEventBias:
        point, law = self.point, self.point.duration
        live, emitted = point.n * point.rate * law.mean, emission_variances(point)
        windows = bias.Windows.of(
            live, lambda u: law.tail(np.floor(u)), law.tail_sum, bias.doubling_windows(1.0)
        )
        t, _, young, variance = (part[:, None] for part in windows)
        old, chances = bias.poisson_bins(windows.old)
        overlap = np.clip(np.nan_to_num(variance / (young * t)), 1, t)  # of the typical young session
        noise = old * np.interp(t, DURATION_GRID, emitted) + young * t / overlap * np.interp(
            overlap, DURATION_GRID, emitted
        )
        cases = chances, point.q * (old + young) - point.capacity, point.q**2 * variance + noise
        spare = point.capacity * (1 - point.rho)
        return bias.RareEventBias(windows.t, cases, spare, self.plan.replications, self.plan.steps)

    @cached_property
    def _overflow(self) -> Estimate:
        # The time that a session keeps the backlog high has a power tail, but a replication's end cuts it.
        # Once many replications are filled to that length, no rare and larger value is left unseen.
        filled = self._unemptied * self.plan.steps / self.plan.length
        index = max(self._exponent + 1, 2.0) if filled < _MANY_REPLICATIONS else np.inf
        hits = self.tallies[:, len(Sum) :]
        estimate = intervals.probability_estimate(hits, self.plan.steps_per_batch, index)
        value = np.asarray(estimate.value)
        # A light tail is reached by many sessions together, whose sum the Brownian motion takes as normal.
        depth = np.log(np.maximum(value, 1e-300)) ** 2 / 2 if self._exponent > 1 else 1.0
        error = _ERROR_OF_THE_PAST * np.maximum(depth, 1.0)
        inherited = np.minimum(value, self._unemptied)
        buffers = self.point.buffers(self.levels)
        beyond = Link.of(self.point.capacity).units(buffers) >= LARGEST_LEVEL
        estimate = self._with_bias(estimate, inherited, error, self.plan.past.missed, ceiling=1.0)
        return bias.with_unseen(estimate, self._unseen.tail(buffers), ceiling=1.0).flag(
            beyond, Status.UNCONVERGED, "the level is beyond the largest backlog that is simulated"
        )

    def _moment(self, quantity: str, statistic: str) -> Estimate:
        column = {"backlog": Sum.BACKLOG, "content": Sum.CONTENT, "delay": Sum.WAIT}[quantity]
        totals, squares = self.tallies[:, column], self.tallies[:, column + 1]
        slots = np.full(totals.shape, float(self.plan.steps_per_batch))
        counts = self.tallies[:, Sum.PACKETS] if quantity == "delay" else slots
        # An overload's length t has a tail of index exponent + 1, and adds t^(m + 1) to the m-th sum.
        if statistic == "mean":
            estimate = intervals.ratio_estimate(totals, counts, (self._exponent + 1) / 2)
        else:
            estimate = intervals.variance_estimate(totals, squares, counts, (self._exponent + 1) / 3)
        value = np.asarray(estimate.value)
        # Slots that follow a large first backlog hold more than their share of a moment.
        inherited = value * min(4 * self._unemptied, 1.0)
        error = _ERROR_OF_THE_PAST * (1 if statistic == "mean" else 4)
        estimate = self._with_bias(estimate, inherited, error, value * self.plan.past.missed)
        if (quantity, statistic) == ("delay", "mean"):
            value, low, high = (1 + np.asarray(x) for x in (estimate.value, estimate.low, estimate.high))
            estimate = replace(estimate, value=value, low=low, high=high)
        return bias.with_unseen(estimate, self._unseen_moment(quantity, 1 if statistic == "mean" else 2))

    def _unseen_moment(self, quantity: str, order: int) -> float:
        """While a backlog Q lasts, the content is Q + C, and C packets a slot wait Q/C slots each."""
        moment, capacity = self._unseen.moment(order), self.point.capacity
        if quantity == "delay":
            return moment / (self.point.rho * capacity**order)
        if (quantity, order) == ("content", 2):
            return moment + 2 * capacity * (1 - self.point.rho) * self._unseen.moment(1)
        return moment

    def _with_bias(
        self,
        estimate: Estimate,
        inherited: Floats,
        error: Floats | float,
        missed: Floats | float,
        ceiling: float = np.inf,
    ) -> Estimate:
        """`inherited` is the part of the value that depends on the first backlog, with its relative `error`.

        `missed` is what the past beyond the oldest stage may add.
        """
        tolerated = _LARGEST_BIAS * np.asarray(estimate.value)
        from_detail = self.plan.past.detail_memory * inherited
        either_way = error * inherited + from_detail
        return (
            bias.widened(estimate, either_way, either_way + missed, ceiling)
            .flag(
                from_detail > tolerated,
                Status.UNCONVERGED,
                "too short a replication for the memory of the sessions' detail: raise the budget",
            )
            .flag(
                (missed > tolerated) & (self.plan.past.missed > 1 / self.plan.steps),
                Status.UNCONVERGED,
                "sessions longer than 1e100 slots matter, and are not simulated",
            )
        )
