"""The mean wait of Poisson arrivals, and Burman and Smith's corrections to it."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.estimator import Formula, Rule
from sweep.models.packet import rules
from sweep.models.packet.corrections import heavy_factor, light_factor, light_tail, poisson_wait
from sweep.models.packet.points import PacketPoints
from sweep.numeric import Floats


def _quadrature_seconds(points: PacketPoints, levels: int) -> float:
    """One integral for each level and distinct pair of laws, shared among the points."""
    pairs = len(points.laws.distinct) * np.unique(points.scv).size
    return levels * (3e-8 + 5e-4 * min(pairs / len(points), 1.0))


class Poisson(Formula):
    name = "poisson"
    summary = "Pollaczek–Khinchine: the M/G/1 queue of the same load, which ignores the bursts"
    metrics = ("wait_mean",)

    def evaluate(self, points: PacketPoints, levels: Floats, metric: str) -> Floats:
        return poisson_wait(points)


class LightTraffic(Formula):
    name = "light_traffic"
    summary = "Burman–Smith (3) and (10): the limit of sparse packets, for any law of durations"
    metrics = ("wait_mean", "wait_tail")
    rules = (rules.NO_CAP,)

    def seconds(self, points: PacketPoints, levels: Floats) -> ArrayLike:
        return _quadrature_seconds(points, 1 + levels.size)

    def evaluate(self, points: PacketPoints, levels: Floats, metric: str) -> Floats:
        if metric == "wait_tail":
            return light_tail(points, levels)
        return light_factor(points) * poisson_wait(points)


class HeavyTraffic(Formula):
    name = "heavy_traffic"
    summary = "Burman–Smith (6), and (40) with max_sessions: the limit of a load near 1"
    metrics = ("wait_mean",)
    rules = (
        Rule(
            "exponential durations where max_sessions is set",
            lambda points: points.duration == "exponential" or np.isinf(points.max_sessions),
        ),
        rules.FINITE_SECOND_MOMENT,
    )

    def evaluate(self, points: PacketPoints, levels: Floats, metric: str) -> Floats:
        return heavy_factor(points) * poisson_wait(points)


class Interpolation(Formula):
    """Section V, with 2μ/α where μ/α is printed: only then does it meet (3) and (6) at its ends."""

    name = "interpolation"
    summary = "Burman–Smith, section V: a factor linear in ρ, from light to heavy traffic"
    metrics = ("wait_mean",)
    rules = (rules.NO_CAP, rules.FINITE_SECOND_MOMENT)

    def seconds(self, points: PacketPoints, levels: Floats) -> ArrayLike:
        return _quadrature_seconds(points, 1)

    def evaluate(self, points: PacketPoints, levels: Floats, metric: str) -> Floats:
        light = light_factor(points)
        return (light + points.rho * (heavy_factor(points) - light)) * poisson_wait(points)


ESTIMATORS = (Poisson(), LightTraffic(), HeavyTraffic(), Interpolation())
