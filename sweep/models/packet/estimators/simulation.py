"""Plain simulation of the packet queue. The work is in `simulator`, which is imported on first use."""

from collections.abc import Mapping

import numpy as np

from sweep.models.estimate import Estimate
from sweep.models.estimator import Experiment, Rule, Sampler
from sweep.models.packet.points import PacketPoint, PacketPoints
from sweep.models.packet.simulator import cost
from sweep.numeric import Floats
from sweep.status import Status

_TOO_SLOW = "out of this budget's reach: too many sessions for each packet, or packets in a session"


class Simulation(Sampler):
    name = "simulation"
    summary = "independent runs of the queue from its stationary state, with 95% intervals"
    metrics = ("wait_mean", "wait_tail", "gap_tail", "void")
    rules = (
        Rule(
            "a finite mean, and here it is infinite",
            lambda points: points.tail_exponent > 1,
            ("wait_mean",),
            finding=True,
        ),
    )
    unit = "packets"
    default_budget = 10**7
    pilot_budget = 1 << 17

    def seconds(self, points: PacketPoints, levels: Floats) -> Floats:
        means = points.laws.map(lambda law: law.mean)
        seconds = cost.seconds_per_packet(points.n, points.max_sessions, points.rho, means)
        return 1.5 * np.minimum(seconds, cost.MOST_SECONDS_PER_PACKET)

    def pieces(self, experiment: Experiment[PacketPoint]) -> int:
        from sweep.models.packet.simulator.design import design

        plan = design(experiment.point, experiment.budget)
        return plan.pieces if plan else 1

    def sample(self, experiment: Experiment[PacketPoint], piece: int) -> Floats:
        from sweep.laws.random import new_rng
        from sweep.models.packet.simulator.design import design
        from sweep.models.packet.simulator.runs import tally_piece

        plan = design(experiment.point, experiment.budget)
        if plan is None:
            return np.zeros(1)
        rng = new_rng(experiment.seeds(piece))
        return tally_piece(rng, experiment.point, plan, experiment.levels, experiment.metrics)

    def summarise(self, experiment: Experiment[PacketPoint], tallies: Floats) -> Mapping[str, Estimate]:
        from sweep.models.packet.simulator.design import design, obstacle
        from sweep.models.packet.simulator.summary import Summary

        point, metrics = experiment.point, experiment.metrics
        plan = design(point, experiment.budget)
        if plan is None:
            reason = obstacle(point) or _TOO_SLOW
            return dict.fromkeys(metrics, Estimate().flag(True, Status.UNCONVERGED, reason))
        with np.errstate(all="ignore"):  # a cell with no packet or no hit is flagged
            summary = Summary(point, plan, experiment.levels, metrics, tallies.reshape(-1, tallies.shape[-1]))
            return {metric: summary.estimate(metric) for metric in metrics}


ESTIMATORS = (Simulation(),)
