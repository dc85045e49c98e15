"""Cobham's formulas: the waits that Poisson packets at the same rates would have."""

from functools import partial

import numpy as np

from sweep.models.classes.points import THIRD_CLASS, WAITS, ClassesPoints
from sweep.models.estimator import Formula, Rule
from sweep.numerics.floats import Bools, Floats


def _tier_is_alike(k: int, points: ClassesPoints) -> Bools:
    """Whether all who take turns with class k have its wait, by symmetry."""
    tiers, quotas = np.array(points.discipline.tiers), np.array(points.discipline.quotas)
    loads, service_times = points.loads, points.service_times
    alike = (loads == loads[:, [k]]) & (service_times == service_times[:, [k]]) & (quotas == quotas[k])
    return np.asarray((alike | (tiers != tiers[k]) | (loads == 0)).all(axis=1))


class Cobham(Formula):
    """W = W₀/((1 − ρ_ahead)(1 − ρ_ahead − ρ_tier)), with W₀ = Σ ρ_k·E[S_k] the mean residual service.

    It is exact for Poisson packets, and holds for the mean wait of a whole tier.
    """

    name = "cobham"
    source = "Cobham 1954"
    summary = "Cobham's priority formulas, which take the packets as Poisson"
    metrics = WAITS
    rules = (
        THIRD_CLASS,
        *(
            Rule(
                "a class that takes turns with none, or with one of the same quota, load and service time",
                partial(_tier_is_alike, k),
                metrics=(metric,),
            )
            for k, metric in enumerate(WAITS)
        ),
    )

    def evaluate(self, points: ClassesPoints, levels: Floats, metric: str) -> Floats:
        tiers = np.array(points.discipline.tiers)
        own = tiers[WAITS.index(metric)]
        residual = (points.loads * points.service_times).sum(axis=1)
        left_by_those_ahead = 1 - points.rho + points.loads[:, tiers >= own].sum(axis=1)
        left_by_the_tier = 1 - points.rho + points.loads[:, tiers > own].sum(axis=1)
        return residual / (left_by_those_ahead * left_by_the_tier)


ESTIMATORS = (Cobham(),)
