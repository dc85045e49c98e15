"""A rough estimate, from the model alone, of the part of each mean wait that the runs leave out.

The mean backlog is about ∫ E[(load over the last T − 1)⁺] dT. That is Spitzer's identity for short sessions,
and the fluid queue for long ones. Here the sessions older than T are Poisson in number, and all else is
Gaussian. Runs miss an overload that is longer than their warm-up, or too rare to occur in them. No sample
can show this: a budget that never meets the one overload which carries the mean looks converged.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep.laws.durations import Duration
from sweep.models.classes.overload import felt_load
from sweep.models.classes.points import ClassesPoint
from sweep.models.classes.simulator.design import Design
from sweep.numeric import Floats

_DEVIATIONS = np.array([-3, -1.5, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 3.7, 4.5, 5.5, 7, 9, 12])
_FAR_DOUBLINGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 160])
_FRACTIONS = np.append(0, 2 ** np.arange(-60, 0.1, 0.5))
_NEGLIGIBLE = 1e-100


@dataclass(frozen=True)
class _Window:
    """The cases of how many sessions of each class outlast a window."""

    chances: Floats
    demands: Floats
    """Each class's mean load in each case, at [class, case]."""
    variances: Floats
    """Of each class's load around that mean."""


def unseen_waits(point: ClassesPoint, plan: Design, waits: Floats) -> Floats:
    """For each class, given the waits that were measured."""
    means = [traffic.duration.mean for traffic in point.classes]
    first, last = np.log2([min(max(min(means) / 16, 1e-9), plan.warm_up), max(*means, plan.length)])
    near = np.arange(math.floor(first - math.log2(plan.warm_up)), last - math.log2(plan.warm_up) + 4)
    doublings = np.append(near, near[-1] + _FAR_DOUBLINGS)
    spans = plan.warm_up * 2.0**doublings
    windows = [_window(point, span) for span in spans]
    loads = np.array([traffic.load for traffic in point.classes])

    # From an empty start the server idles too often, which shortens even the waits of a class with priority.
    start = windows[int(np.searchsorted(doublings, 0))]
    idle = start.chances @ _overload(start.demands.sum(axis=0) - 1, start.variances.sum())[1]
    longest_service = max(traffic.service_time for traffic in point.classes)

    unseen = np.zeros(loads.size)
    tiers = point.discipline.tiers[: loads.size]
    for k in range(loads.size):
        spare = max(1 - float(felt_load(point, k, loads)), 1 - point.rho)
        missed = [_missed(point, plan, k, spare, *pair) for pair in zip(spans, windows, strict=True)]
        takes_turns = tiers.count(tiers[k]) > 1
        unseen[k] = np.trapezoid(spans * missed, np.log(spans)) / loads[k]
        unseen[k] += idle * (longest_service / spare + takes_turns * waits[k]) / spare
    return unseen


def _missed(point: ClassesPoint, plan: Design, k: int, spare: float, span: float, window: _Window) -> float:
    """Class k's backlog, per unit of `span`, from the overloads of that length which the runs miss."""
    excess = felt_load(point, k, window.demands) - 1
    tiers = np.array(point.discipline.tiers[: len(point.classes)])
    variance = window.variances[tiers <= tiers[k]].sum() if span >= plan.warm_up else 0.0
    chance, mean = _overload(excess, variance)
    cases = np.flatnonzero(chance > _NEGLIGIBLE)
    cases = cases[np.argsort(-excess[cases], kind="stable")]
    chances, growth = (window.chances * chance)[cases], mean[cases] / chance[cases]
    stretch = 1 + growth / spare  # the backlog must drain too
    occurrences = np.cumsum(chances) * plan.runs * (1 + plan.length / span)
    missed = (occurrences < 1) | (span * stretch >= plan.warm_up)
    # A class that is starved gathers only its own packets, however large the overload.
    return float((chances * missed) @ (stretch * np.minimum(growth, window.demands[k, cases] * stretch)))


def _overload(excess: Floats, variance: float) -> tuple[Floats, Floats]:
    """P[X > 0] and E[X⁺] for a normal X of that mean and variance."""
    if variance == 0:
        return (excess > 0).astype(float), np.maximum(excess, 0.0)
    deviation = math.sqrt(variance)
    z = np.clip(excess / deviation, -40, 40)
    chance = special.ndtr(z)
    return chance, np.maximum(excess * chance + deviation * np.exp(-z * z / 2) / math.sqrt(2 * math.pi), 0.0)


def _window(point: ClassesPoint, span: float) -> _Window:
    chances, demands, variances = np.ones(1), [], []
    for traffic in point.classes:
        older = _older_share(traffic.duration, span * _FRACTIONS)
        counts, masses = _poisson_bins(traffic.n * older[-1])
        chances = np.outer(chances, masses).ravel()
        demands.append(traffic.load * (1 - older[-1] + counts / traffic.n))
        sessions = np.trapezoid((1 - _FRACTIONS) * (older - older[-1]), _FRACTIONS) * traffic.load / traffic.n
        variances.append(2 * traffic.load * (traffic.service_time / span + max(sessions, 0.0)))
    cases = np.array([axis.ravel() for axis in np.meshgrid(*demands, indexing="ij")])
    return _Window(chances, cases, np.array(variances))


def _older_share(law: Duration, ages: Floats) -> Floats:
    return np.clip(np.nan_to_num(law.tail_integral(ages) / law.mean), 0, 1)


def _poisson_bins(mean: float) -> tuple[Floats, Floats]:
    """A Poisson law in a few bins: their middles and their masses."""
    edges = np.unique(np.maximum(np.floor(mean + _DEVIATIONS * math.sqrt(mean + 3)), 0))
    at_least = np.append(1.0, special.pdtrc(edges[1:] - 1, mean))
    masses = at_least - np.append(at_least[1:], 0.0)
    middles = np.append((edges[:-1] + edges[1:] - 1) / 2, edges[-1])
    return middles[masses > _NEGLIGIBLE], masses[masses > _NEGLIGIBLE]
