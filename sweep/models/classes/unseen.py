"""A rough estimate, from the model alone, of the part of each mean wait that the simulation leaves out.

The mean backlog is about ∫ E[(load over the last T − 1)⁺] dT. That is Spitzer's identity for short sessions,
and the fluid queue for long ones. The sessions older than T are Poisson in number, and all else is normal.
Replications miss an overload that is longer than their warm-up, or too rare to occur in them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep.models.classes.overload import felt_load
from sweep.models.classes.points import ClassesPoint
from sweep.models.replication.bias import Windows, normal_excess, poisson_bins, unseen_share
from sweep.models.replication.plan import ReplicationPlan
from sweep.numerics.floats import Floats

_DEVIATIONS = np.array([-3, -1.5, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 3.7, 4.5, 5.5, 7, 9, 12])
"""The bins of a class's count. They are few, since the cases are their product over the classes."""
_FAR_DOUBLINGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 160])
"""Beyond every time scale only a power law is left, which long steps follow well."""
_NEGLIGIBLE = 1e-100
"""Times the longest window it is still nothing."""


class _Cases(NamedTuple):
    """How many sessions of each class outlast one window."""

    chances: Floats
    demands: Floats
    """Each class's mean load in each case, at [class, case]."""
    variances: Floats
    """Of each class's load around that mean, likewise."""


def unseen_waits(point: ClassesPoint, plan: ReplicationPlan[None], waits: Floats) -> Floats:
    """For each class, given the waits that were measured."""
    warm_up, length = plan.warm_up / point.packet_rate, plan.length / point.packet_rate
    means = [traffic.duration.mean for traffic in point.classes]
    first, last = np.log2([min(max(min(means) / 16, 1e-9), warm_up), max(*means, length)]) - math.log2(
        warm_up
    )
    near = np.arange(math.floor(first), last + 4)
    doublings = np.append(near, near[-1] + _FAR_DOUBLINGS)
    spans = warm_up * 2.0**doublings
    windows = list(_cases(point, spans))
    loads = np.array([traffic.load for traffic in point.classes])
    tiers = np.array(point.discipline.tiers[: loads.size])
    stay = min(each.duration.mean / (1 + math.sqrt(each.n)) for each in point.classes)  # of a rare count

    def missed(k: int, spare: float, span: float, window: _Cases) -> float:
        """Class k's backlog, per unit of `span`, from the overloads of that length which are missed."""
        excess = felt_load(point, k, window.demands) - 1
        variance = window.variances[tiers <= tiers[k]].sum(axis=0)
        chance, mean = normal_excess(excess, np.sqrt(variance))
        cases = np.flatnonzero(chance > _NEGLIGIBLE)
        # Like classes give equal excesses, whose order must not hang on round-off.
        cases = cases[np.argsort(-excess[cases].round(9), kind="stable")]
        chances, growth = (window.chances * chance)[cases], mean[cases] / chance[cases]
        # The backlog must drain too. In a window that the warm-up holds, noise alone is not rare.
        stretch = 1 + (growth if span >= warm_up else np.maximum(excess[cases], 0)) / spare
        visits = np.cumsum(window.chances[cases]) * plan.replications * (1 + length / max(span, stay))
        unseen = np.maximum(unseen_share(visits), span * stretch >= warm_up)
        # A class that is starved gathers only its own packets, however large the overload.
        return float((chances * unseen) @ (stretch * np.minimum(growth, window.demands[k, cases] * stretch)))

    # From an empty start the server idles too often, which shortens even the waits of a class with priority.
    start = windows[int(np.searchsorted(doublings, 0))]
    idle = (
        start.chances @ normal_excess(start.demands.sum(axis=0) - 1, np.sqrt(start.variances.sum(axis=0)))[1]
    )
    longest_service = max(traffic.service_time for traffic in point.classes)

    unseen = np.zeros(loads.size)
    for k in range(loads.size):
        spare = max(1 - float(felt_load(point, k, loads)), 1 - point.rho)
        backlogs = [missed(k, spare, *pair) for pair in zip(spans, windows, strict=True)]
        takes_turns = np.count_nonzero(tiers == tiers[k]) > 1
        unseen[k] = np.trapezoid(spans * backlogs, np.log(spans)) / loads[k]
        unseen[k] += idle * (longest_service / spare + takes_turns * waits[k]) / spare
    return unseen


def _cases(point: ClassesPoint, spans: Floats) -> Iterator[_Cases]:
    by_class = []
    for traffic in point.classes:
        windows = Windows.of(traffic.n, traffic.duration.tail, traffic.duration.tail_integral, spans)
        old, chances = poisson_bins(windows.old, _DEVIATIONS)
        each, (t, _, young, variance) = traffic.load / traffic.n, (part[:, None] for part in windows)
        loads = each * (old + young)
        by_class.append([chances, loads, 2 * loads * traffic.service_time / t + variance * (each / t) ** 2])
    for window in np.transpose(by_class, (2, 1, 0, 3)):  # at [quantity, class, bin]
        bins = np.meshgrid(*map(np.flatnonzero, window[0] > _NEGLIGIBLE), indexing="ij")
        chances, demands, variances = np.stack([window[:, k, b.ravel()] for k, b in enumerate(bins)], axis=1)
        yield _Cases(chances.prod(axis=0), demands, variances)
