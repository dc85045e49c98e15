"""Tsoukatos and Makowski's approximation under long-range dependence."""

from sweep.models.estimator import Rule
from sweep.models.slotted import rules
from sweep.models.slotted.points import SlottedPoints
from sweep.models.slotted.traffic_limits import heavy
from sweep.models.slotted.traffic_limits.formula import TailFormula
from sweep.numeric import Floats


class MittagLeffler(TailFormula):
    """Tsoukatos–Makowski (22): the tail (8), its argument divided by ρ^α. For C = 1 and q = 1."""

    name = "mittag_leffler"
    summary = "Tsoukatos–Makowski (22): a Mittag-Leffler tail for power-law sessions with 1 < α < 2"
    rules = (
        rules.POISSON_STARTS,
        rules.CONSTANT_EMISSION,
        rules.CAPACITY_ONE,
        Rule("Pareto or Lomax durations with α < 2", lambda points: points.tail_index < 2),
    )

    def seconds(self, points: SlottedPoints, levels: Floats) -> float:
        return 1e-7 * levels.size

    def log_overflow(self, points: SlottedPoints, buffers: Floats) -> Floats:
        return heavy.log_long_range_tail(points, buffers, (1 - points.rho) / points.rho**points.tail_index)


ESTIMATORS = (MittagLeffler(),)
