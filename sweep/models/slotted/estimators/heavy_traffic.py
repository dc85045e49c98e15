"""The heavy-traffic limit, used at any load."""

from dataclasses import replace

import numpy as np

from sweep.models.estimator import Rule
from sweep.models.slotted import rules
from sweep.models.slotted.capacity_one.moments import MOMENTS
from sweep.models.slotted.points import SlottedPoints
from sweep.models.slotted.traffic_limits import heavy
from sweep.models.slotted.traffic_limits.formula import TAIL_METRICS, MomentFormula
from sweep.numeric import Floats


class HeavyTraffic(MomentFormula):
    """Tsoukatos–Makowski (7) where E[σ²] is finite, and (8) at the level B/q for 1 < α < 2. Any C and q."""

    name = "heavy_traffic"
    summary = "Tsoukatos–Makowski (7), (8): an exponential or Mittag-Leffler tail, exact as ρ → 1"
    metrics = (*TAIL_METRICS, *MOMENTS)
    rules = (
        rules.POISSON_STARTS,
        rules.BERNOULLI_DETAIL,
        Rule("a tail index other than 2, where neither limit holds", lambda points: points.tail_index != 2),
        replace(rules.FINITE_SECOND_MOMENT, metrics=MOMENTS),
        replace(rules.CAPACITY_ONE, metrics=("content_var", "delay_mean", "delay_var")),
    )

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return np.where(points.tail_index < 2, 1e-7, 3e-8) * levels.size

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        log = -buffers / heavy.exponential_mean(points)[:, None]
        if (long_range := points.tail_index < 2).any():
            some = points.take(long_range)
            log[long_range] = heavy.log_long_range_tail(
                some, buffers[long_range] / some.q[:, None], 1 - some.rho
            )
        return log

    def backlog_moments(self, points: SlottedPoints) -> tuple[Floats, Floats]:
        mean = heavy.exponential_mean(points)
        return mean, 2 * mean**2


ESTIMATORS = (HeavyTraffic(),)
