"""From the batches' tallies to estimates, with the bias of the replications' start in their limits."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from sweep.common.status import Status
from sweep.laws.rounded import Rounded
from sweep.models.estimator import Estimate
from sweep.models.long_sessions import apparent_tail_index
from sweep.models.replication import bias, intervals
from sweep.models.replication.plan import ReplicationPlan
from sweep.models.slotted.metrics import decay_rate
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator.past import DURATION_GRID, Past, emission_variances
from sweep.models.slotted.simulator.queue import LARGEST_LEVEL, Link, Sum
from sweep.models.slotted.simulator.replications import tally_widths
from sweep.numerics.floats import Floats

_ERROR_OF_THE_PAST = 0.01
"""The relative error allowed to whatever still depends on the approximated first backlog."""
_LARGEST_BIAS = 0.1
"""Beside the value. So large an allowance is itself too uncertain for `ok`."""
_MANY_REPLICATIONS = 20
"""The spread of so many shows in the interval."""
_FEWEST_SESSION_LENGTHS = 64
"""One for each batch."""
_ROUND_OFF = 1e-9
"""Of 1 − 1/ρ, which carries that of the mean duration."""
_UNMET_SPELLS = 3
"""An event that is expected so often is still not met in one experiment of twenty."""


@lru_cache(maxsize=16)  # neighbouring points mostly share their law
def _windows_of_one_session(law: Rounded) -> bias.Windows:
    return bias.Windows.of(1.0, lambda u: law.tail(np.floor(u)), law.tail_sum, bias.doubling_windows(1.0))


@dataclass(frozen=True)
class Summary:
    point: SlottedPoint
    plan: ReplicationPlan[Past]
    levels: Floats
    metrics: Collection[str]
    tallies: Floats
    """A row for each batch."""

    def estimate(self, metric: str) -> Estimate:
        if metric in ("overflow", "decay_rate"):
            estimate = self._overflow if metric == "overflow" else decay_rate(self._overflow, self.point.n)
        elif metric == "delay_tail":
            late = self._parts["late"]
            estimate = self._tail(late[:, 1:], late[:, 0], busy=self.point.rho)
        elif metric == "loss":
            estimate = self._loss() if self.point.rho <= 1 else self._loss_in_overload()
        else:
            estimate = self._moment(*metric.split("_"))
        return estimate.flag(
            self.plan.steps < _FEWEST_SESSION_LENGTHS * self.point.duration.mean,
            Status.UNCONVERGED,
            "too short a replication for sessions this long: raise the budget",
        )

    @cached_property
    def _parts(self) -> dict[str, Floats]:
        widths = tally_widths(self.levels.size, self.metrics)
        return dict(zip(widths, np.split(self.tallies, np.cumsum([*widths.values()]), axis=1), strict=False))

    @cached_property
    def _exponent(self) -> float:
        point = self.point
        if point.rho >= 1:  # one session is enough to change what a finite buffer does
            return apparent_tail_index(point.duration.law, self.plan.steps * point.n * point.rate) - 1
        return point.apparent_tail_exponent(self.plan.steps)

    @cached_property
    def _unemptied(self) -> float:
        """The share of the measured slots that still depend on the first backlog."""
        return float(self.tallies[:, Sum.UNEMPTIED].sum()) / self.plan.steps

    @cached_property
    def _windows(self) -> tuple[Floats, tuple[Floats, Floats, Floats]]:
        """Lengths of windows, and the cases of the input less the capacity in each."""
        point, law = self.point, self.point.duration
        live, emitted = point.n * point.rate * law.mean, emission_variances(point)
        lengths, *per_session = _windows_of_one_session(law)
        windows = bias.Windows(lengths, *(live * part for part in per_session))
        t, _, young, variance = (part[:, None] for part in windows)
        old, chances = bias.poisson_bins(windows.old)
        overlap = np.clip(np.nan_to_num(variance / (young * t)), 1, t)  # of the typical young session
        noise = old * np.interp(t, DURATION_GRID, emitted) + young * t / overlap * np.interp(
            overlap, DURATION_GRID, emitted
        )
        cases = chances, point.q * (old + young) - point.capacity, point.q**2 * variance + noise
        return windows.t, cases

    @cached_property
    def _unseen(self) -> bias.RareEventBias:
        # At a load of 1 only the loss is asked for, which does not use the spare capacity.
        spare = self.point.capacity * (1 - self.point.rho) or np.inf
        return bias.RareEventBias(*self._windows, spare, self.plan.replications, self.plan.steps)

    @cached_property
    def _overflow(self) -> Estimate:
        return self._tail(self._parts["above"], self.plan.steps_per_batch)

    def _tail(self, hits: Floats, trials: Floats | int, busy: float = 1.0) -> Estimate:
        """In a backlog, C packets come in a slot and not ρC. So it counts 1/`busy` times for them."""
        # The time that a session keeps the backlog high has a power tail, but a replication's end cuts it.
        # Once many replications are filled to that length, no rare and larger value is left unseen.
        filled = self._unemptied * self.plan.steps / self.plan.length
        index = max(self._exponent + 1, 2.0) if filled < _MANY_REPLICATIONS else np.inf
        estimate = intervals.probability_estimate(hits, trials, index)
        value = np.asarray(estimate.value)
        inherited, missed = np.minimum(value, self._unemptied / busy), self.plan.past.missed / busy
        buffers = self.point.buffers(self.levels)
        beyond = Link.of(self.point.capacity).units(buffers) >= LARGEST_LEVEL
        estimate = self._with_bias(estimate, inherited, self._error_in_tail(value), missed, ceiling=1.0)
        return bias.with_unseen(estimate, self._unseen.tail(buffers) / busy, ceiling=1.0).flag(
            beyond, Status.UNCONVERGED, "the level is beyond the largest backlog that is simulated"
        )

    def _error_in_tail(self, value: Floats) -> Floats:
        """A light tail is reached by many sessions together, whose sum the past takes as normal."""
        depth = np.log(np.maximum(value, 1e-300)) ** 2 / 2 if self._exponent > 1 else 1.0
        return np.asarray(_ERROR_OF_THE_PAST * np.maximum(depth, 1.0))

    def _spilled(self) -> tuple[Estimate, Floats]:
        """What the buffers spill, as a share of the work offered, and the part that rests on the past."""
        offered, spilled, inherited = np.split(self._parts["spilled"], [1, 1 + self.levels.size], axis=1)
        mean = self.point.rho * self.point.capacity * self.plan.steps_per_batch
        if self.point.rho > 1 or self.point.detail == "fbm":  # the measured work would only add noise
            offered = np.full(offered.shape, mean)
        # The time for which a session overloads the link has a power tail, but a replication's end cuts it.
        estimate = intervals.ratio_estimate(spilled, offered[:, 0], max(self._exponent + 1, 2.0))
        return estimate, np.cumsum(inherited, axis=0)[-1] / (mean * len(offered))

    def _loss(self) -> Estimate:
        point, (estimate, inherited) = self.point, self._spilled()
        ceiling = np.inf if point.detail == "fbm" else 1.0
        # With no loss at all, the batches still bound the chance that one has any.
        value = np.asarray(estimate.value)
        estimate = bias.widened(estimate, 0.0, np.where(value > 0, 0.0, _UNMET_SPELLS / len(self.tallies)))
        # Further traffic adds no more than itself to the loss.
        missed = self.plan.past.missed_traffic
        estimate = self._with_bias(estimate, inherited, self._error_in_tail(value), missed, ceiling)
        unseen = self._unseen.spill(point.buffers(self.levels)) / (point.rho * point.capacity)
        return bias.with_unseen(estimate, unseen, ceiling)

    def _loss_in_overload(self) -> Estimate:
        """All that is not served is lost: 1 − 1/ρ, and the idle capacity as a share of the work offered.

        Where the link was too seldom idle for an interval, the limits allow for a few spells of idling more.
        """
        point, plan, (idle, inherited) = self.point, self.plan, self._spilled()
        share, least = np.asarray(idle.value), 1 - 1 / point.rho
        seldom = np.any([np.broadcast_to(flag.where, share.shape) for flag in idle.flags], axis=0)
        unmet = _UNMET_SPELLS * self._idle_spell() / (plan.steps * point.rho * point.capacity)
        low = np.where(seldom, 0.0, np.asarray(idle.low))
        high = np.asarray(idle.high) + np.where(seldom, unmet + share, 0.0)
        ceiling, missed = np.inf if point.detail == "fbm" else 1.0, plan.past.missed_traffic
        estimate = bias.widened(Estimate(least + share, least + low, least + high), missed, 0.0)
        estimate = self._with_bias(estimate, inherited, self._error_in_tail(share), missed, ceiling)
        return replace(estimate, low=np.maximum(np.asarray(estimate.low), least * (1 - _ROUND_OFF))).flag(
            seldom & (high > bias.LARGEST_UNSEEN * least),
            Status.UNCONVERGED,
            "too few replications ever emptied the buffer: raise the budget",
        )

    def _idle_spell(self) -> float:
        """The capacity left idle once a buffer has emptied: variance/(2·drift) for a Brownian motion."""
        t, (chances, drifts, variances) = self._windows
        drift = self.point.capacity * (self.point.rho - 1)
        per_slot = (chances * (variances / t[:, None] + (drifts - drift) ** 2 * t[:, None])).sum(axis=1)
        spell = float(per_slot[t <= 2 * self.plan.length].max()) / (2 * drift)
        return min(max(spell, self.point.capacity), self.point.capacity * self.plan.length)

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
                (from_detail > tolerated) & (self.point.detail != "fbm"),  # whose allowance is measured
                Status.UNCONVERGED,
                "too short a replication for the memory of the sessions' detail: raise the budget",
            )
            .flag(
                (missed > tolerated) & (self.plan.past.missed > 1 / self.plan.steps),
                Status.UNCONVERGED,
                "sessions longer than 1e100 slots matter, and are not simulated",
            )
        )
