"""Çağlar, Iftikhar and Landfeldt's law of the gaps, and the queue that takes the gaps as independent."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.estimator import Estimate, Rule, Solver
from sweep.models.packet.gaps import asymptotic_gap_tail, exact_gaps, gap_edges, published_gaps
from sweep.models.packet.points import NO_CAP, PacketPoint, PacketPoints, fewest_beyond
from sweep.numerics.floats import Floats
from sweep.numerics.gauss import nodes_and_weights
from sweep.numerics.search import rising_root


class PalmPublished(Solver):
    name = "palm_published"
    source = "Çağlar et al. 2014, Theorem 1 and Proposition 2"
    summary = "the law of the gaps as it was printed, errors included"
    metrics = ("gap_tail", "void")
    rules = (NO_CAP,)

    def seconds(self, points: PacketPoints, levels: Floats) -> ArrayLike:
        return 5e-4 + 1e-4 * levels.size

    def solve(self, point: PacketPoint, levels: Floats, metrics: Sequence[str]) -> Mapping[str, Estimate]:
        with np.errstate(all="ignore"):
            logs = published_gaps(point, levels)._asdict()
        return {metric: Estimate(np.exp(logs[metric])) for metric in metrics}


class GapAsymptote(Solver):
    name = "gap_asymptote"
    source = "Çağlar et al. 2014, Proposition 1, corrected"
    summary = "the exponential that the tail of the gaps tends to"
    metrics = ("gap_tail",)
    rules = (NO_CAP,)

    def seconds(self, points: PacketPoints, levels: Floats) -> ArrayLike:
        return 5e-4

    def solve(self, point: PacketPoint, levels: Floats, metrics: Sequence[str]) -> Mapping[str, Estimate]:
        with np.errstate(all="ignore"):
            return {"gap_tail": Estimate(np.exp(asymptotic_gap_tail(point, levels)))}


class IndependentGaps(Solver):
    """Çağlar et al., section 5, with the exact law of a gap: P[W > t] = σ exp(−(1 − σ)t).

    A packet finds k packets or more with the probability σ^k.
    """

    name = "gm1"
    source = "Çağlar et al. 2014, section 5"
    summary = "the G/M/1 queue, with independent gaps of the exact law"
    metrics = ("wait_mean", "wait_tail", "queue_tail")
    rules = (NO_CAP, Rule("exponential service (scv = 1)", lambda points: points.scv == 1))

    def seconds(self, points: PacketPoints, levels: Floats) -> ArrayLike:
        return 4e-3

    def solve(self, point: PacketPoint, levels: Floats, metrics: Sequence[str]) -> Mapping[str, Estimate]:
        with np.errstate(all="ignore"):
            busy, idle = _found_busy_and_idle(point)
            log_busy = np.log(busy) if busy < idle else np.log1p(-idle)
        return {
            "wait_mean": Estimate(busy / idle),
            "wait_tail": Estimate(busy * np.exp(-idle * levels)),
            "queue_tail": Estimate(np.exp(log_busy * fewest_beyond(levels))),
        }


def _found_busy_and_idle(point: PacketPoint) -> tuple[float, float]:
    """σ and 1 − σ, where σ = E[exp(−(1 − σ)T)] for a gap T. The smaller one is solved for."""
    trial_ends = 2.0 ** np.arange(7, 1000, 3)
    end = next(end for end in trial_ends if exact_gaps(point, np.array([end])).void[0] < -80)
    edges = gap_edges(point, end)
    t, weights = (array.ravel() for array in nodes_and_weights(edges[:-1], edges[1:]))
    log_tail = exact_gaps(point, t).gap_tail
    longer, shorter = weights * np.exp(log_tail), -weights * np.expm1(log_tail)

    def busy_equation(busy: float) -> float:
        return busy - (1 - busy) * float(shorter @ np.exp((busy - 1) * t))

    def idle_equation(idle: float) -> float:
        if point.rho < 0.5:
            return 1 - float(longer @ np.exp(-idle * t))
        # The mean gap is 1/ρ. Taking it out keeps the digits of a load near 1.
        return -float(longer @ np.expm1(-idle * t)) - (1 - point.rho) / point.rho

    if busy_equation(0.6) > 0:
        busy = rising_root(busy_equation, 0.6)
        return busy, 1 - busy
    idle = rising_root(idle_equation, 0.5)
    return 1 - idle, idle


ESTIMATORS = (PalmPublished(), GapAsymptote(), IndependentGaps())
