"""Simulation of all three disciplines. The work is in `simulator`, whose kernels load on first use."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.classes.overload import wait_tail_exponent
from sweep.models.classes.points import WAITS, ClassesPoint, ClassesPoints
from sweep.models.classes.rules import THIRD_CLASS
from sweep.models.classes.simulator.design import design, obstacle
from sweep.models.classes.simulator.summary import class_estimates
from sweep.models.estimate import Estimate
from sweep.models.estimator import Experiment, Rule, Sampler
from sweep.numeric import Bools, Floats
from sweep.status import Status


def _mean_is_finite(k: int, points: ClassesPoints) -> Bools:
    finite = points.tail_index > 2
    for index in np.flatnonzero(~finite):
        finite[index] = wait_tail_exponent(points.point(int(index)), k) > 1
    return finite


class Simulation(Sampler):
    name = "simulation"
    summary = "independent runs with stationary sessions, with 95% intervals"
    metrics = WAITS
    rules = (
        THIRD_CLASS,
        *(
            Rule("a finite mean, and here it is infinite", partial(_mean_is_finite, k), (wait,), finding=True)
            for k, wait in enumerate(WAITS)
        ),
    )
    unit = "packets"
    default_budget = 10**7
    pilot_budget = 1 << 19

    def seconds(self, points: ClassesPoints, levels: Floats) -> ArrayLike:
        return 2.5e-7

    def pieces(self, experiment: Experiment[ClassesPoint]) -> int:
        plan = design(experiment.point, experiment.budget)
        return 1 if obstacle(experiment.point, plan) else plan.pieces

    def sample(self, experiment: Experiment[ClassesPoint], piece: int) -> Floats:
        from sweep.laws.random import new_rng
        from sweep.models.classes.simulator.runs import tally_piece

        plan = design(experiment.point, experiment.budget)
        if obstacle(experiment.point, plan):
            return np.zeros(1)
        return tally_piece(new_rng(experiment.seeds(piece)), experiment.point, plan).ravel()

    def summarise(self, experiment: Experiment[ClassesPoint], tallies: Floats) -> Mapping[str, Estimate]:
        point = experiment.point
        plan = design(point, experiment.budget)
        if reason := obstacle(point, plan):
            return dict.fromkeys(experiment.metrics, Estimate().flag(True, Status.UNCONVERGED, reason))
        estimates = class_estimates(point, plan, tallies.reshape(plan.runs, 2, len(point.classes)))
        return dict(zip(WAITS, estimates, strict=False))


ESTIMATORS = (Simulation(),)
