"""Duffield's many-sources asymptote."""

from functools import lru_cache

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Formula
from sweep.models.slotted.many_sources.shape import ShapeFunction, ShapeValues
from sweep.models.slotted.many_sources.windows import Source, seconds_per_source, sources
from sweep.models.slotted.points import POISSON_STARTS, SlottedPoints
from sweep.numerics.floats import Floats


class LargeDeviation(Formula):
    """Duffield (1.4) and (2.29): P[Q > n·b] ≈ exp(−n·I(b)), right in the exponent as n grows."""

    name = "large_deviation"
    source = "Duffield 1996, (1.4) and (2.29)"
    summary = "exp(−n·I(b)) with the shape function I"
    metrics = ("overflow", "decay_rate", "time_scale")
    rules = (POISSON_STARTS,)

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return seconds_per_source(points, 0.015 + 0.002 * levels.size)

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Estimate:
        values = np.empty((len(points), levels.size))
        converged = np.empty(values.shape, dtype=bool)
        for source, members in sources(points):
            shape = _shape(source, levels.astype(float).tobytes())
            values[members] = shape.time_scale if metric == "time_scale" else shape.decay_rate
            converged[members] = shape.converged
        if metric == "overflow":
            values = np.exp(-points.n[:, None] * values)
        reason = "floating point cannot resolve the shape function here"
        return Estimate(values).flag(~converged, Status.UNCONVERGED, reason)


@lru_cache(maxsize=256)
def _shape(source: Source, levels: bytes) -> ShapeValues:
    """Kept, since each metric asks for it in turn."""
    return ShapeFunction(source)(np.frombuffer(levels))


ESTIMATORS = (LargeDeviation(),)
