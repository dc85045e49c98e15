"""Plain simulation of the slotted queue: where it applies, what it costs, and how its budget is spent."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.estimator import Estimate, Experiment, Rule
from sweep.models.parameter import Metric
from sweep.models.replication.intervals import LOWEST_TAIL_INDEX
from sweep.models.replication.plan import ReplicationPlan, Start, plan_replications
from sweep.models.replication.simulator import Simulator
from sweep.models.slotted.metrics import MEANS, TAILS, VARIANCES
from sweep.models.slotted.points import SlottedPoint, SlottedPoints
from sweep.numerics.floats import Floats

if TYPE_CHECKING:
    from sweep.laws.random import Rng
    from sweep.models.slotted.simulator.past import Past


_MOST_SECONDS_PER_SLOT = 4e-6
"""A budget of 1e7 then takes under a minute on one core."""
_SECONDS_PER_PAST_SESSION = 1e-7
"""Generous. It sizes the replications, so a change here changes results and their coverage."""

_SHORTEST_WARM_UP, _AMPLE_WARM_UP = 64, 4096
"""A warm-up is an eighth of a replication between these, and never less than a sixteenth."""
_MOST_LIVE, _MOST_INNER_LIVE = 1e7, 1e4
"""More would not fit in memory, or their packets in 32 bits."""
_WITH_LEVELS = (*TAILS, "loss", "delay_tail")
_OUT_OF_REACH = "out of this budget's reach: too many sessions at once, or a capacity below 1e-9"


class Simulation(Simulator[SlottedPoint, "Past"]):
    summary = "independent replications of the queue from its stationary state, with 95% intervals"
    version = "6"
    metrics = (*_WITH_LEVELS, *MEANS, *VARIANCES)
    rules = (
        Rule(
            "whole packets, which fractional Brownian detail does not have",
            lambda points: points.detail != "fbm",
            ("delay_tail", "delay_mean", "delay_var"),
        ),
        Rule.finite("mean", lambda p: p.tail_exponent > 1, MEANS),
        Rule.finite("variance", lambda p: p.tail_exponent > 2, VARIANCES),
    )
    unit = "slots"
    pilot_budget = 1 << 18

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return 1.5 * np.minimum(_seconds_per_slot(points), _MOST_SECONDS_PER_SLOT)

    def reaches(self, points: SlottedPoints, levels: Floats, metric: Metric) -> ArrayLike:
        """An overloaded link's loss is not rare. A moment that is barely finite rests on rare events."""
        if metric.has_level:
            return points.rho >= 1
        return (points.tail_exponent + 1) / (2 if metric.name in MEANS else 3) >= LOWEST_TAIL_INDEX

    def plan(self, point: SlottedPoint, budget: int) -> "ReplicationPlan[Past] | str":
        from sweep.models.slotted.simulator.past import plan_past
        from sweep.models.slotted.simulator.queue import SMALLEST_CAPACITY

        live = point.n * point.rate * point.duration.mean
        fluid = point.detail == "fbm"
        packets = 1.0 if fluid else point.q
        too_many = max(live, live * packets) > _MOST_LIVE or packets > _MOST_INNER_LIVE
        if too_many or point.capacity < SMALLEST_CAPACITY:
            return _OUT_OF_REACH
        per_slot = float(_seconds_per_slot(point))
        # What a start may cost beside its replication. Under the heaviest tails the starts see the most.
        exponent = point.tail_exponent if point.rho < 1 else point.duration.law.tail_index - 1
        worth = 3.0 if exponent < 1 else 0.5

        def start_for(length: int) -> "Start[Past]":
            warm_up = max(length // 16, min(length // 8, _AMPLE_WARM_UP), _SHORTEST_WARM_UP)
            past = plan_past(point, warm_up, negligible=1e-3 / budget)
            seconds = past.sessions * _SECONDS_PER_PAST_SESSION
            outlasts_memory = fluid or past.detail_memory < 0.02  # no length outlasts that of fbm
            return Start(past, seconds, warm_up, seconds < worth * length * per_slot and outlasts_memory)

        return plan_replications(budget, per_slot, _MOST_SECONDS_PER_SLOT, start_for) or _OUT_OF_REACH

    def tally(
        self, rng: "Rng", experiment: Experiment[SlottedPoint], plan: "ReplicationPlan[Past]"
    ) -> Floats:
        from sweep.models.slotted.simulator.replications import tally_piece

        return tally_piece(rng, experiment.point, plan, _levels(experiment), experiment.metrics)

    def estimates(
        self, experiment: Experiment[SlottedPoint], plan: "ReplicationPlan[Past]", batches: Floats
    ) -> Mapping[str, Estimate]:
        from sweep.models.slotted.simulator.summary import Summary

        summary = Summary(experiment.point, plan, _levels(experiment), experiment.metrics, batches)
        return {metric: summary.estimate(metric) for metric in experiment.metrics}


def _levels(experiment: Experiment[SlottedPoint]) -> Floats:
    return experiment.levels if set(experiment.metrics) & set(_WITH_LEVELS) else np.empty(0)


def _seconds_per_slot(at: SlottedPoint | SlottedPoints) -> Floats:
    """As measured on one core. It sizes the replications, so a change here changes results."""
    starts, packets = at.n * at.rate, at.rho * at.capacity
    seconds: ArrayLike
    if at.detail == "bernoulli":
        emission = np.where(at.q == 1, 0.0, np.where(packets * (1 - at.q) < 200, 2e-9, 4e-8))
        seconds = emission + starts * (1.5e-9 if at.arrivals == "poisson" else 1e-8)
    elif at.detail == "fbm":
        seconds = 3e-8 + starts * 1.5e-7 + 5e-8 * packets / at.q
    else:
        seconds = starts * (3e-8 + 4e-8 * at.q) + 2e-8 * packets / _mean_spell(at)
    return np.asarray(1e-9 + seconds)


def _mean_spell(at: SlottedPoint | SlottedPoints) -> Floats | float:
    """How long a packet a slot keeps coming, under Markov or nested detail."""
    if isinstance(at, SlottedPoint):
        return at.inner.mean if at.inner else at.burst
    return at.inner_laws.map(lambda law: law.mean) if at.detail == "nested" else at.numbers["burst"]


ESTIMATORS = (Simulation(),)
