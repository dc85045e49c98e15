"""The mean wait of Poisson arrivals, and Burman and Smith's corrections to it."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.estimator import Formula, Rule
from sweep.models.packet.corrections import heavy_factor, light_factor, light_tail, poisson_wait
from sweep.models.packet.points import NO_CAP, PacketPoints, fewest_beyond
from sweep.models.points import FINITE_SECOND_MOMENT
from sweep.numerics.floats import Floats


def _quadrature_seconds(points: PacketPoints, levels: int) -> float:
    """One integral for each level and distinct pair of laws, shared among the points."""
    pairs = len(points.laws.distinct) * np.unique(points.scv).size
    return levels * (3e-8 + 5e-4 * min(pairs / len(points), 1.0))


class Poisson(Formula):
    name = "poisson"
    source = "the Pollaczek–Khinchine formula"
    summary = "the M/G/1 queue of the same load, which ignores the bursts"
    metrics = ("wait_mean",)

    def evaluate(self, points: PacketPoints, levels: Floats, metric: str) -> Floats:
        return poisson_wait(points)


class LightTraffic(Formula):
    name = "light_traffic"
    source = "Burman and Smith 1983, (3) and (10)"
    summary = "the limit of sparse packets, for any law of durations"
    metrics = ("wait_mean", "wait_tail")
    rules = (NO_CAP,)

    def seconds(self, points: PacketPoints, levels: Floats) -> ArrayLike:
        return _quadrature_seconds(points, 1 + levels.size)

    def evaluate(self, points: PacketPoints, levels: Floats, metric: str) -> Floats:
        if metric == "wait_tail":
            return light_tail(points, levels)
        return light_factor(points) * poisson_wait(points)


class HeavyTraffic(Formula):
    """Theorem 1's limit is a reflected Brownian motion, so the wait and the queue are both exponential."""

    name = "heavy_traffic"
    source = "Burman and Smith 1983, Theorem 1, (6) and (40)"
    summary = "the limit of a load near 1"
    version = "2"
    metrics = ("wait_mean", "wait_tail", "queue_tail")
    rules = (
        Rule(
            "exponential durations where max_sessions is set",
            lambda points: points.family.memoryless or np.isinf(points.max_sessions),
        ),
        FINITE_SECOND_MOMENT,
    )

    def evaluate(self, points: PacketPoints, levels: Floats, metric: str) -> Floats:
        mean = heavy_factor(points) * poisson_wait(points)
        if metric == "wait_mean":
            return mean
        return np.exp(-(levels if metric == "wait_tail" else fewest_beyond(levels)) / mean[:, None])


class Interpolation(Formula):
    """Section V, with 2μ/α where μ/α is printed: only then does it meet (3) and (6) at its ends."""

    name = "interpolation"
    source = "Burman and Smith 1983, section V"
    summary = "a factor linear in ρ, from light to heavy traffic"
    metrics = ("wait_mean",)
    rules = (NO_CAP, FINITE_SECOND_MOMENT)

    def seconds(self, points: PacketPoints, levels: Floats) -> ArrayLike:
        return _quadrature_seconds(points, 1)

    def evaluate(self, points: PacketPoints, levels: Floats, metric: str) -> Floats:
        light = light_factor(points)
        return (light + points.rho * (heavy_factor(points) - light)) * poisson_wait(points)


ESTIMATORS = (Poisson(), LightTraffic(), HeavyTraffic(), Interpolation())
