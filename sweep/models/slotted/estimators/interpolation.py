"""Tsoukatos and Makowski's interpolation between light and heavy traffic."""

import numpy as np

from sweep.models.estimator import Formula
from sweep.models.slotted import rules
from sweep.models.slotted.points import SlottedPoints
from sweep.numeric import Floats


class Interpolation(Formula):
    """Tsoukatos–Makowski (16): ρ^(C+1) exp(−2(1 − ρ) B E[σ]/E[σ²]), for a whole C and q = 1."""

    name = "interpolation"
    summary = "Tsoukatos–Makowski (16): the heavy-traffic tail times ρ^(C+1)"
    metrics = ("overflow",)
    rules = (
        rules.POISSON_STARTS,
        rules.CONSTANT_EMISSION,
        rules.INTEGER_CAPACITY,
        rules.FINITE_SECOND_MOMENT,
    )

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Floats:
        decay = 2 * (1 - points.rho) / points.laws.map(lambda law: law.moment(2) / law.mean)
        return (points.rho ** (points.capacity + 1))[:, None] * np.exp(
            -decay[:, None] * points.buffers(levels)
        )


ESTIMATORS = (Interpolation(),)
