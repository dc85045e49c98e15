"""Simulation of all three disciplines: where it applies, how its budget is spent, and its intervals."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep.common.status import Status
from sweep.models.classes.overload import wait_tail_exponent
from sweep.models.classes.points import THIRD_CLASS, WAITS, ClassesPoint, ClassesPoints, TrafficClass
from sweep.models.classes.unseen import unseen_waits
from sweep.models.estimator import Estimate, Experiment, Rule
from sweep.models.replication.bias import with_unseen
from sweep.models.replication.intervals import ratio_estimate
from sweep.models.replication.plan import ReplicationPlan, Start, plan_replications
from sweep.models.replication.simulator import Simulator
from sweep.numerics.floats import Bools, Floats

if TYPE_CHECKING:
    from sweep.laws.random import Rng

_SECONDS_PER_PACKET = 2e-7
"""As measured on one core. It sizes the pieces, so a change here changes results."""
_LONGEST_REPLICATION = 1 << 24
"""In packets: about four seconds. Replications are few and long, since each starts with empty queues."""
_MOST_LIVE = 1e5
"""Every replication draws them all as it starts."""
_CLOCK_RANGE = 1e12
"""A float then resolves the shortest time to four digits."""
_MOST_SILENT_SESSIONS = 1e4
"""That may have to be drawn for one packet: about a millisecond."""


def _mean_is_finite(k: int, points: ClassesPoints) -> Bools:
    finite = points.tail_index > 2
    for index in np.flatnonzero(~finite):
        finite[index] = wait_tail_exponent(points.point(int(index)), k) > 1
    return finite


class Simulation(Simulator[ClassesPoint, None]):
    summary = "independent replications with stationary sessions, with 95% intervals"
    version = "3"
    metrics = WAITS
    rules = (
        THIRD_CLASS,
        *(Rule.finite("mean", partial(_mean_is_finite, k), (wait,)) for k, wait in enumerate(WAITS)),
    )
    unit = "packets"
    pilot_budget = 1 << 19

    def seconds(self, points: ClassesPoints, levels: Floats) -> ArrayLike:
        return 1.25 * _SECONDS_PER_PACKET

    def plan(self, point: ClassesPoint, budget: int) -> ReplicationPlan[None] | str:
        plan = plan_replications(
            budget,
            _SECONDS_PER_PACKET,
            2 * _SECONDS_PER_PACKET,
            lambda length: Start(None, 0.0, math.ceil(length / 4)),
            shortest=_LONGEST_REPLICATION,
            longest=_LONGEST_REPLICATION,
        )
        assert plan, "no packet costs more than another"
        for traffic in point.classes:
            if traffic.n > _MOST_LIVE:
                return "more than 100,000 live sessions in a class"
            shortest = min(traffic.service_time, 1 / traffic.emission_rate)
            if not plan.length / point.packet_rate <= _CLOCK_RANGE * shortest:
                return "packets are so rare that the clock cannot resolve a service time or a session's gaps"
            if _falls_silent(traffic):
                return "nearly all packets come from sessions too rare to be seen"
        return plan

    def tally(self, rng: "Rng", experiment: Experiment[ClassesPoint], plan: ReplicationPlan[None]) -> Floats:
        from sweep.models.classes.server import tally_piece

        return tally_piece(rng, experiment.point, plan)

    def estimates(
        self, experiment: Experiment[ClassesPoint], plan: ReplicationPlan[None], batches: Floats
    ) -> Mapping[str, Estimate]:
        if np.isnan(batches).any():
            reason = "one burst of packets outgrew its replication: raise the budget"
            return dict.fromkeys(WAITS, Estimate().flag(True, Status.UNCONVERGED, reason))
        point = experiment.point
        # Overloads of length T come at a rate T^−(γ + 1), and each adds about T² to a batch's total wait.
        measured = [
            ratio_estimate(waits, packets, (wait_tail_exponent(point, k) + 1) / 2)
            for k, (waits, packets) in enumerate(zip(*np.split(batches.T, 2), strict=True))
        ]
        unseen = unseen_waits(point, plan, np.nan_to_num([np.asarray(each.value) for each in measured]))
        return dict(zip(WAITS, map(with_unseen, measured, unseen), strict=False))


def _falls_silent(traffic: TrafficClass) -> bool:
    """Whether a replication is likely to find no live session, and then draw very many before one sends."""
    law = traffic.duration
    first_packets = 1 - float(law.tail_integral(1 / traffic.emission_rate)) / law.mean
    return math.exp(-traffic.n) > _MOST_SILENT_SESSIONS * max(first_packets, 1e-300) and (
        float(law.tail(1 / traffic.emission_rate)) < 1 / _MOST_SILENT_SESSIONS
    )


ESTIMATORS = (Simulation(),)
