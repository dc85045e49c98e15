"""Formulas for many sources: Duffield's asymptote, Bahadur and Rao's refinement, and a Gaussian queue."""

from functools import lru_cache

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Formula
from sweep.models.slotted.many_sources.shape import ShapeFunction, ShapeValues
from sweep.models.slotted.many_sources.variance import gaussian_exponent
from sweep.models.slotted.many_sources.windows import Source, chernoff, seconds_per_source, sources
from sweep.models.slotted.metrics import TAILS
from sweep.models.slotted.points import POISSON_STARTS, SlottedPoints
from sweep.numerics.floats import Bools, Floats

_UNRESOLVED = "floating point cannot resolve the shape function here"


class LargeDeviation(Formula):
    """Duffield (1.4) and (2.29): P[Q > n·b] ≈ exp(−n·I(b)), right in the exponent as n grows."""

    name = "large_deviation"
    source = "Duffield 1996, (1.4) and (2.29)"
    summary = "exp(−n·I(b)) with the shape function I"
    metrics: tuple[str, ...] = (*TAILS, "time_scale")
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
        return Estimate(values).flag(~converged, Status.UNCONVERGED, _UNRESOLVED)


class BahadurRao(LargeDeviation):
    """P[Q > n·b] ≈ exp(−n·I(b)) / (θ·√(2π·n·Λ_t″(θ))), at the shape function's t and θ.

    It is the chance that the likeliest window alone overflows, as n grows. It can exceed 1.
    """

    name = "bahadur_rao"
    version = "2"
    source = "Bahadur and Rao 1960, as in Likhanov and Mazumdar 1999"
    summary = "exp(−n·I(b)) with the prefactor of the likeliest window"
    metrics = TAILS

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Estimate:
        logs = np.empty((len(points), levels.size))
        converged = np.empty(logs.shape, dtype=bool)
        for source, members in sources(points):
            shape, n = _shape(source, levels.astype(float).tobytes()), points.n[members, None]
            t = np.nan_to_num(shape.time_scale, nan=1.0)
            bound = chernoff(source, t, source.spare * t + levels)
            logs[members] = -n * shape.decay_rate - np.log(
                bound.theta * np.sqrt(2 * np.pi * n * bound.variance)
            )
            converged[members] = shape.converged & np.isfinite(bound.variance)
        return _from_logs(logs, points, metric).flag(~converged, Status.UNCONVERGED, _UNRESOLVED)


class Gaussian(Formula):
    """P[Q > B] ≈ exp(−min_t (B + C(1 − ρ)t)² / (2·Var A_t)), over whole t, with the true variance."""

    name = "gaussian"
    source = "Norros 1994, with the variance of Tsoukatos and Makowski, Proposition 2.1"
    summary = "the likeliest window of Gaussian traffic with the same variance"
    metrics = TAILS
    rules = (POISSON_STARTS,)

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return seconds_per_source(points, 0.006 + 0.001 * levels.size)

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Estimate:
        logs = np.empty((len(points), levels.size))
        ended = np.empty(logs.shape, dtype=bool)
        for source, members in sources(points):
            exponent, ended[members] = _gaussian(source, levels.astype(float).tobytes())
            logs[members] = -points.n[members, None] * exponent
        return _from_logs(logs, points, metric).flag(~ended, Status.UNCONVERGED, "found no likeliest window")


def _from_logs(logs: Floats, points: SlottedPoints, metric: str) -> Estimate:
    return Estimate(np.exp(logs) if metric == "overflow" else -logs / points.n[:, None])


@lru_cache(maxsize=256)
def _gaussian(source: Source, levels: bytes) -> tuple[Floats, Bools]:
    """Kept, since each metric asks for it in turn."""
    return gaussian_exponent(source, np.frombuffer(levels))


@lru_cache(maxsize=256)
def _shape(source: Source, levels: bytes) -> ShapeValues:
    """Kept, since each metric asks for it in turn."""
    return ShapeFunction(source)(np.frombuffer(levels))


ESTIMATORS = (LargeDeviation(), BahadurRao(), Gaussian())
