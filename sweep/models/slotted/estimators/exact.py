"""The exact queue, where a method for it is known."""

from collections.abc import Mapping, Sequence

from sweep.models.estimate import Estimate
from sweep.models.estimator import Role, Solver
from sweep.models.slotted import capacity_one
from sweep.models.slotted.points import SlottedPoint, SlottedPoints
from sweep.numeric import Floats


class Exact(Solver):
    name = "exact"
    summary = "the exact queue, with its numerical error: any duration law at capacity 1"
    role: Role = "exact"
    metrics = capacity_one.METRICS
    rules = capacity_one.RULES

    def seconds(self, points: SlottedPoints, levels: Floats) -> float:
        return capacity_one.seconds(points, levels)

    def solve(self, point: SlottedPoint, levels: Floats, metrics: Sequence[str]) -> Mapping[str, Estimate]:
        return capacity_one.solve(point, levels, metrics)


ESTIMATORS = (Exact(),)
