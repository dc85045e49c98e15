"""Plain simulation of the slotted queue. The work is in `simulator`, which is imported on first use."""

from collections.abc import Mapping

import numpy as np

from sweep.models.estimate import Estimate
from sweep.models.estimator import Experiment, Rule, Sampler
from sweep.models.slotted.points import SlottedPoint, SlottedPoints
from sweep.models.slotted.simulator import cost
from sweep.models.slotted.simulator.tails import tail_exponents
from sweep.numeric import Floats
from sweep.status import Status

_TAILS = ("overflow", "decay_rate")
_MEANS = ("backlog_mean", "content_mean", "delay_mean")
_VARIANCES = ("backlog_var", "content_var", "delay_var")


class Simulation(Sampler):
    name = "simulation"
    summary = "independent runs of the queue from its stationary state, with 95% intervals"
    metrics = (*_TAILS, *_MEANS, *_VARIANCES)
    rules = (
        Rule("Bernoulli, Markov or nested detail", lambda points: points.detail != "fbm"),
        Rule("a finite mean, and here it is infinite", lambda p: tail_exponents(p) > 1, _MEANS, finding=True),
        Rule(
            "a finite variance, and here it is infinite",
            lambda p: tail_exponents(p) > 2,
            _VARIANCES,
            finding=True,
        ),
    )
    unit = "slots"
    default_budget = 10**7
    pilot_budget = 1 << 18

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return 1.5 * np.minimum(cost.seconds_per_slot(points), cost.MOST_SECONDS_PER_SLOT)

    def pieces(self, experiment: Experiment[SlottedPoint]) -> int:
        from sweep.models.slotted.simulator.design import design

        plan = design(experiment.point, experiment.budget)
        return plan.pieces if plan else 1

    def sample(self, experiment: Experiment[SlottedPoint], piece: int) -> Floats:
        from sweep.laws.random import new_rng
        from sweep.models.slotted.simulator.design import design
        from sweep.models.slotted.simulator.runs import tally_piece

        plan = design(experiment.point, experiment.budget)
        if plan is None:
            return np.zeros(1)
        rng = new_rng(experiment.seeds(piece))
        return tally_piece(rng, experiment.point, plan, _levels(experiment), experiment.metrics)

    def summarise(self, experiment: Experiment[SlottedPoint], tallies: Floats) -> Mapping[str, Estimate]:
        from sweep.models.slotted.simulator.design import design
        from sweep.models.slotted.simulator.summary import Summary

        plan = design(experiment.point, experiment.budget)
        if plan is None:
            reason = "out of this budget's reach: too many sessions at once, or a capacity below 1e-9"
            return dict.fromkeys(experiment.metrics, Estimate().flag(True, Status.UNCONVERGED, reason))
        summary = Summary(experiment.point, plan, _levels(experiment), tallies.reshape(-1, tallies.shape[-1]))
        return {metric: summary.estimate(metric) for metric in experiment.metrics}


def _levels(experiment: Experiment[SlottedPoint]) -> Floats:
    return experiment.levels if set(experiment.metrics) & set(_TAILS) else np.empty(0)


ESTIMATORS = (Simulation(),)
