"""Duffield's large-buffer asymptote of the shape function, and the bound that goes with it."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sweep.common.status import Status
from sweep.laws.rounded import Rounded
from sweep.models.estimator import Estimate, Formula, Rule
from sweep.models.slotted.many_sources.large_buffer import offset, slope
from sweep.models.slotted.many_sources.windows import seconds_per_source, sources
from sweep.models.slotted.metrics import TAILS
from sweep.models.slotted.points import POISSON_STARTS, SlottedPoints
from sweep.numerics.floats import Floats, snap


def _lightness(duration: Rounded) -> float:
    """Ranks laws by how fast h grows."""
    return duration.law.tail_class + duration.law.hazard_index


def _detail_averages_faster(points: SlottedPoints) -> ArrayLike:
    """Duffield, Theorem 2 (i)."""
    if points.detail == "fbm":
        return (
            snap(points.laws.map(lambda duration: duration.law.hazard_index) + 2 * points.numbers["hurst"])
            < 2
        )
    return points.detail != "nested" or points.laws.map(_lightness) < points.inner_laws.map(_lightness)


def _offset_is_finite(points: SlottedPoints) -> ArrayLike:
    """Under a stretched exponential tail I(b) − δ·h(b) has three terms that can fall without end.

    They are −b^(2β − 1) from short sessions, −b^(2β + 2H − 2) from fractional Brownian detail,
    and a multiple of ln b that is negative when the time scale is shorter than b.
    """
    beta = points.laws.map(lambda duration: duration.law.hazard_index)
    memory = np.maximum(points.numbers["hurst"], 0.5) if points.detail == "fbm" else 0.5
    return (snap(beta + memory) < 1) & (snap(points.c * (1 - points.rho) * beta / (1 - beta)) <= 1)


def _as_metric(points: SlottedPoints, decay_rate: Floats, metric: str) -> Floats:
    return decay_rate if metric == "decay_rate" else np.exp(-points.n[:, None] * decay_rate)


class LargeBuffer(Formula):
    """Duffield (1.5) with δ from (3.3): exp(−n·δ·h(b)), right in the exponent as n and then b grow."""

    name = "large_buffer"
    source = "Duffield 1996, (1.5) and (3.3)"
    summary = "exp(−n·δ·h(b)), the shape function at large buffers"
    metrics = TAILS
    rules: tuple[Rule, ...] = (
        POISSON_STARTS,
        Rule(
            "subexponential durations: pareto, lomax, lognormal, or weibull with β < 1",
            lambda points: points.laws.map(lambda duration: duration.law.subexponential),
        ),
        Rule(
            "detail with a shorter memory than the durations: β < 2 − 2H, or a lighter family of inner law",
            _detail_averages_faster,
        ),
    )

    def seconds(self, points: SlottedPoints, levels: Floats) -> ArrayLike:
        return 3e-8 * levels.size + (3e-4 + 1e-5 * levels.size) * len(points.laws.distinct) / len(points)

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Floats | Estimate:
        return _as_metric(points, _asymptotes(points, levels), metric)


class LargeBufferBound(LargeBuffer):
    """Duffield, Theorem 5: exp(−n·(δ·h(b) + η)), which is never below the `large_deviation` overflow."""

    name = "large_buffer_bound"
    source = "Duffield 1996, Theorem 5"
    summary = "exp(−n·(δ·h(b) + η)), never below large_deviation"
    rules = (
        *LargeBuffer.rules,
        Rule(
            "a finite η: under Weibull durations β < ½, β + H < 1 and c·(1 − ρ) ≤ (1 − β)/β",
            _offset_is_finite,
        ),
    )

    def seconds(self, points: SlottedPoints, levels: Floats) -> Floats:
        return seconds_per_source(points, 0.6)

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Estimate:
        offsets, found = np.empty((len(points), 1)), np.empty((len(points), 1), dtype=bool)
        for source, members in sources(points):
            offsets[members], found[members] = _offset(source)
        values = _as_metric(points, _asymptotes(points, levels) + offsets, metric)
        reason = "η was not found: I(b) − δ·h(b) still falls at b = 1e15, or cannot be resolved"
        return Estimate(values).flag(~found, Status.UNCONVERGED, reason)


def _asymptotes(points: SlottedPoints, levels: Floats) -> Floats:
    values = np.empty((len(points), levels.size))
    for duration, members in points.laws.groups():
        spare = points.c[members] * (1 - points.rho[members])
        values[members] = np.outer(
            slope(duration.law, points.q[members], spare), duration.excess_hazard(levels)
        )
    return values


_offset = lru_cache(maxsize=1024)(offset)  # each metric asks for it in turn

ESTIMATORS = (LargeBuffer(), LargeBufferBound())
