"""The backlog as ρ nears 1, used at any load: exponential, or Mittag-Leffler under long-range dependence."""

from dataclasses import replace

import numpy as np

from sweep.models.estimator import Rule
from sweep.models.points import FINITE_SECOND_MOMENT
from sweep.models.slotted.estimators.mittag_leffler import log_long_range_tail
from sweep.models.slotted.metrics import MOMENTS, TAILS
from sweep.models.slotted.points import BERNOULLI_DETAIL, CAPACITY_ONE, POISSON_STARTS, SlottedPoints
from sweep.models.slotted.tail_formula import MomentFormula, second_moment_ratio
from sweep.numerics.floats import Floats


def exponential_mean(points: SlottedPoints) -> Floats:
    """The mean of Tsoukatos–Makowski (7), with the variance that thinning by q adds."""
    return (points.q * second_moment_ratio(points) + (1 - points.q)) / (2 * (1 - points.rho))


class HeavyTraffic(MomentFormula):
    """Tsoukatos–Makowski (7) where E[σ²] is finite, and (8) at the level B/q for 1 < α < 2. Any C and q."""

    name = "heavy_traffic"
    source = "Tsoukatos and Makowski 1999, (7) and (8)"
    summary = "an exponential or Mittag-Leffler tail, exact as ρ → 1"
    metrics = (*TAILS, *MOMENTS)
    rules = (
        POISSON_STARTS,
        BERNOULLI_DETAIL,
        Rule("a tail index other than 2, where neither limit holds", lambda points: points.tail_index != 2),
        replace(FINITE_SECOND_MOMENT, metrics=MOMENTS),
        replace(CAPACITY_ONE, metrics=("content_var", "delay_mean", "delay_var")),
    )

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return np.where(points.tail_index < 2, 1e-7, 3e-8) * levels.size

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        log = -buffers / exponential_mean(points)[:, None]
        if (long_range := points.tail_index < 2).any():
            some = points.take(long_range)
            log[long_range] = log_long_range_tail(some, buffers[long_range] / some.q[:, None], 1 - some.rho)
        return log

    def backlog_moments(self, points: SlottedPoints) -> tuple[Floats, Floats]:
        mean = exponential_mean(points)
        return mean, 2 * mean**2


ESTIMATORS = (HeavyTraffic(),)
