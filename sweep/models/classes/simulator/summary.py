"""From the runs' tallies to each class's mean wait and its interval."""

import numpy as np

from sweep.models.classes.overload import wait_tail_exponent
from sweep.models.classes.points import ClassesPoint
from sweep.models.classes.simulator.design import Design
from sweep.models.classes.simulator.unseen import unseen_waits
from sweep.models.estimate import Estimate
from sweep.models.intervals import ratio_estimate, widened
from sweep.numeric import Floats
from sweep.status import Status

_MOST_UNSEEN = 0.25


def class_estimates(point: ClassesPoint, plan: Design, tallies: Floats) -> list[Estimate]:
    """`tallies` has one row for each run."""
    if np.isnan(tallies).any():
        reason = "one burst of packets outgrew its run: raise the budget"
        return [Estimate().flag(True, Status.UNCONVERGED, reason)] * len(point.classes)
    # Overloads of length T come at a rate T^−(γ + 1), and each adds about T² to a run's total wait.
    measured = [
        ratio_estimate(tallies[:, 0, k], tallies[:, 1, k], (wait_tail_exponent(point, k) + 1) / 2)
        for k in range(len(point.classes))
    ]
    waits = np.nan_to_num([float(np.asarray(estimate.value)) for estimate in measured])
    with np.errstate(all="ignore"):
        unseen = unseen_waits(point, plan, waits)
    reason = "overloads too long or too rare for these runs carry much of the mean: raise the budget"
    return [
        widened(estimate, 0.0, missed).flag_first(
            not missed <= _MOST_UNSEEN * wait, Status.UNCONVERGED, reason
        )
        for estimate, wait, missed in zip(measured, waits, unseen, strict=True)
    ]
