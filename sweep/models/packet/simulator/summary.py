"""From the batches' tallies to estimates, with what the runs may have missed in their limits."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sweep.models import intervals
from sweep.models.estimate import Estimate
from sweep.models.long_sessions import apparent_tail_index
from sweep.models.packet.points import PacketPoint, wait_tail_exponent
from sweep.models.packet.simulator.design import Design
from sweep.models.packet.simulator.runs import Sum, level_metrics
from sweep.models.packet.simulator.unseen import Unseen
from sweep.numeric import Floats
from sweep.status import Status

_ERROR_OF_THE_PAST = 0.04
"""The relative error allowed to the work that comes from the far past."""
_LARGEST_UNSEEN = 0.3


class Summary:
    def __init__(
        self, point: PacketPoint, design: Design, levels: Floats, metrics: Sequence[str], tallies: Floats
    ) -> None:
        """`tallies` has a row for each batch."""
        self._point, self._design, self._levels = point, design, levels
        self._sums = tallies[:, : len(Sum)].T
        self._above = {
            metric: tallies[:, len(Sum) + i * levels.size :][:, : levels.size]
            for i, metric in enumerate(level_metrics(metrics))
        }
        self._unseen = Unseen(point, design)
        index = apparent_tail_index(point.duration, design.time * point.session_rate)
        self._exponent = wait_tail_exponent(index, point.rho, point.n, point.max_sessions)

    def estimate(self, metric: str) -> Estimate:
        if metric in ("gap_tail", "void"):
            estimate = self._silence(metric)
        else:
            estimate = (self._wait_mean() if metric == "wait_mean" else self._wait_tail()).flag(
                self._design.recent * self._point.rho < 2 * self._point.service.scv,
                Status.UNCONVERGED,
                "too short a run for service times this variable: raise the budget",
            )
        remark = "fewer packets were run than the budget, since each takes so many sessions"
        return estimate.flag_first(self._design.shortened, Status.OK, remark)

    def _per_packet(self, column: Sum) -> float:
        return float(self._sums[column].sum() / max(self._sums[Sum.PACKETS].sum(), 1))

    def _wait_mean(self) -> Estimate:
        # An overload of length t has a tail of index exponent + 1, and adds t² to the sum of the waits.
        index = (self._exponent + 1) / 2
        if self._design.span < 16 * self._point.duration.mean:  # runs that see few counts are skewed
            index = min(index, 2.0)
        estimate = intervals.ratio_estimate(self._sums[Sum.WAITS], self._sums[Sum.PACKETS], index)
        bias = _ERROR_OF_THE_PAST * self._per_packet(Sum.INHERITED_WAITS)
        missed = self._unseen.wait_mean() + self._design.past.missed * np.asarray(estimate.value)
        return _with_bias(estimate, bias, missed, np.inf)

    def _wait_tail(self) -> Estimate:
        # The time that long sessions keep the wait high has a power tail, but only up to a run's length.
        index = max(self._exponent + 1, 2.0)
        estimate = intervals.probability_estimate(self._above["wait_tail"], self._sums[Sum.PACKETS], index)
        value = np.asarray(estimate.value)
        inherited = np.minimum(value, self._per_packet(Sum.INHERITING_PACKETS))
        # Under an exponential tail, an error in the work is multiplied by the tail's logarithm.
        growth = np.clip(-np.log(np.maximum(value, 1e-300)), 1.0, max(self._exponent, 1.0))
        missed = self._unseen.wait_tail(self._levels) + self._design.past.missed
        return _with_bias(estimate, _ERROR_OF_THE_PAST * growth * inherited, missed, 1.0)

    def _silence(self, metric: str) -> Estimate:
        after_packet = metric == "gap_tail"
        trials = self._sums[Sum.PACKETS] if after_packet else self._design.span * self._design.runs_per_batch
        estimate = intervals.probability_estimate(self._above[metric], trials)
        # The packets of rare high counts have short gaps, and would dilute the others.
        dilution = np.asarray(estimate.value) * self._unseen.packets() * after_packet
        estimate = intervals.widened(estimate, dilution, 0.0)
        estimate = _with_bias(estimate, 0.0, self._unseen.silence(self._levels, after_packet), 1.0)
        certain = self._levels == 0
        value, low, high = (
            np.where(certain, 1.0, np.minimum(np.asarray(x), 1.0))
            for x in (estimate.value, estimate.low, estimate.high)
        )
        return Estimate(value, low, high, estimate.flags).flag(certain, Status.OK, "")


def _with_bias(estimate: Estimate, bias: ArrayLike, missed: ArrayLike, ceiling: float) -> Estimate:
    """`bias` may go either way; `missed` may be lacking. The interval's own flags have the last word."""
    return intervals.widened(estimate, bias, np.add(bias, missed), ceiling).flag_first(
        np.greater(missed, _LARGEST_UNSEEN * np.asarray(estimate.value)),
        Status.UNCONVERGED,
        "session counts too rare to be seen may carry much of this: raise the budget",
    )
