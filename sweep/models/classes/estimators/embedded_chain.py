"""Çağlar, Iftikhar and Landfeldt's chain for two classes under priority."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sweep.common.status import Status
from sweep.models.classes.chain import chain_waits
from sweep.models.classes.points import WAITS, ClassesPoint, ClassesPoints
from sweep.models.estimator import Estimate, Rule, Solver
from sweep.numerics.floats import Floats

_TOLERANCE = 1e-6
"""Six digits, as every solver promises."""
_LEAST_LOAD = 1e-12
"""The roots then differ from their limits by little more than round-off."""


class EmbeddedChain(Solver):
    """Çağlar et al., section 5, with the exact laws of the gaps."""

    name = "embedded_chain"
    source = "Çağlar et al. 2014, section 5"
    summary = "the chain at arrivals, which takes the gaps as independent"
    metrics = WAITS[:2]
    rules = (
        Rule("two classes (load_ratio_3 = 0)", lambda points: ~points.has_third),
        Rule("priority for class 1", lambda points: points.discipline.tiers[0] < points.discipline.tiers[1]),
    )

    def seconds(self, points: ClassesPoints, levels: Floats) -> ArrayLike:
        return 0.03

    def solve(self, point: ClassesPoint, levels: Floats, metrics: Sequence[str]) -> Mapping[str, Estimate]:
        if point.rho < _LEAST_LOAD:
            reason = f"below a load of {_LEAST_LOAD:g} round-off swamps the roots"
            return dict.fromkeys(self.metrics, Estimate().flag(True, Status.UNCONVERGED, reason))
        with np.errstate(all="ignore"):
            rough, fine = chain_waits(point, order=13), chain_waits(point, order=20)
        agree = np.abs(rough - fine) <= _TOLERANCE * fine
        reason = "round-off leaves fewer than six digits, since the scales lie too far apart"
        return {
            metric: Estimate(fine[k]).flag(~agree[k], Status.UNCONVERGED, reason)
            for k, metric in enumerate(self.metrics)
        }


ESTIMATORS = (EmbeddedChain(),)
