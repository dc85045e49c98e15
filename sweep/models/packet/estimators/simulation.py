"""Plain simulation of the packet queue: where it applies, what it costs, and how its budget is spent."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.estimator import Estimate, Experiment, Rule
from sweep.models.packet.occupancy import cap_is_felt, skips_silent_sessions
from sweep.models.packet.points import PacketPoint, PacketPoints
from sweep.models.replication.plan import ReplicationPlan, Start, plan_replications
from sweep.models.replication.simulator import Simulator
from sweep.numerics.floats import Floats

if TYPE_CHECKING:
    from sweep.laws.random import Rng
    from sweep.models.packet.simulator.past import Past

# Seconds on one core, as measured. They size the replications, so a change here changes results.
_SECONDS_PER_PACKET, _SECONDS_PER_SESSION, _SECONDS_PER_START = 1e-8, 7e-8, 2e-5
_MOST_SECONDS_PER_PACKET = 2e-6
"""A default budget then takes 20 s at most."""

_SHORTEST_WARM_UP = 256
"""In packets. Beyond so many, a Brownian motion stands well for their work."""
_LONGEST_BURST = 1e9
"""In packets. They take ten seconds."""
_TOO_SLOW = "out of this budget's reach: too many sessions for each packet, or packets in a session"


class Simulation(Simulator[PacketPoint, "Past"]):
    summary = "independent replications of the queue from its stationary state, with 95% intervals"
    version = "2"
    metrics = ("wait_mean", "wait_tail", "queue_tail", "gap_tail", "void")
    rules = (Rule.finite("mean", lambda p: p.tail_exponent > 1, ("wait_mean",)),)
    unit = "packets"
    pilot_budget = 1 << 17

    def seconds(self, points: PacketPoints, levels: Floats) -> Floats:
        means = points.laws.map(lambda law: law.mean)
        seconds = _seconds_per_packet(points.n, points.max_sessions, points.rho, means)
        return 1.5 * np.minimum(seconds, _MOST_SECONDS_PER_PACKET)

    def plan(self, point: PacketPoint, budget: int) -> "ReplicationPlan[Past] | str":
        from sweep.models.packet.simulator.past import plan_past

        if reason := _obstacle(point):
            return reason
        law = point.duration
        per_packet = float(_seconds_per_packet(point.n, point.max_sessions, point.rho, law.mean))

        def start_for(length: int) -> "Start[Past]":
            warm_up = max(length // 16, _SHORTEST_WARM_UP)
            past = plan_past(point, warm_up / point.rho, negligible=1e-3 / budget)
            sessions = past.steps + 2 * point.rho / point.packet_rate
            seconds = _SECONDS_PER_START + sessions * _SECONDS_PER_SESSION
            # What a start may cost beside its replication. Where sessions are long, the starts see the most.
            worth = 1.0 if law.subexponential or length < 16 * point.rho * law.mean else 0.03
            return Start(past, seconds, warm_up, seconds < worth * length * per_packet)

        shortest = 128 * point.service.scv  # so that a replication meets the rare long services
        plan = plan_replications(budget, per_packet, _MOST_SECONDS_PER_PACKET, start_for, shortest)
        return plan if plan and not _may_burst(point, plan) else _TOO_SLOW

    def tally(self, rng: "Rng", experiment: Experiment[PacketPoint], plan: "ReplicationPlan[Past]") -> Floats:
        from sweep.models.packet.simulator.replications import tally_piece

        return tally_piece(rng, experiment.point, plan, experiment.levels, experiment.metrics)

    def estimates(
        self, experiment: Experiment[PacketPoint], plan: "ReplicationPlan[Past]", batches: Floats
    ) -> Mapping[str, Estimate]:
        from sweep.models.packet.simulator.summary import Summary

        summary = Summary(experiment.point, plan, experiment.levels, experiment.metrics, batches)
        return {metric: summary.estimate(metric) for metric in experiment.metrics}


def _seconds_per_packet(n: ArrayLike, cap: ArrayLike, rho: ArrayLike, mean_duration: ArrayLike) -> Floats:
    sessions = np.minimum(n, cap) / np.multiply(rho, mean_duration)
    drawn = np.where(skips_silent_sessions(n, cap, rho, mean_duration), 1.0, sessions)
    return _SECONDS_PER_PACKET + _SECONDS_PER_SESSION * drawn


def _obstacle(point: PacketPoint) -> str | None:
    """Why no budget reaches the point, if none does."""
    if point.rho < 1e-9:
        return "below a load of 1e-9 the clock cannot resolve a service time"
    if cap_is_felt(point.n, point.max_sessions):
        return "more than 10,000 live sessions under a cap" if point.max_sessions > 1e4 else None
    return "more than 1,000,000 live sessions" if point.n > 1e6 else None


def _may_burst(point: PacketPoint, plan: "ReplicationPlan[Past]") -> bool:
    """Whether a rare session might send so many packets in one replication that its piece would never end."""
    law, too_long, span = point.duration, _LONGEST_BURST / point.packet_rate, plan.length / point.rho
    sessions = (
        plan.replications * point.session_rate * (span * law.tail(too_long) + law.tail_integral(too_long))
    )
    return span > too_long and bool(sessions > 1e-9)


ESTIMATORS = (Simulation(),)
