"""Exact values: the wait and the queue for exponential durations, and the gaps for every law."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Rule, Solver
from sweep.models.packet.exact_wait import MOST_STATES, exact_wait
from sweep.models.packet.gaps import exact_gaps
from sweep.models.packet.points import NO_CAP, PacketPoint, PacketPoints
from sweep.numerics.floats import SMALLEST, Bools, Floats

_WAITS = ("wait_mean", "wait_tail", "queue_tail")
_GAPS = ("gap_tail", "void")
_MARKOVIAN = "exponential durations and scv > 0"


def _markovian(points: PacketPoints) -> Bools:
    return (points.scv > 0) & (points.family.memoryless)


def _mean_is_known(points: PacketPoints) -> ArrayLike:
    return (np.isinf(points.max_sessions) & (points.tail_exponent <= 1)) | _markovian(points)


class Exact(Solver):
    name = "exact"
    source = (
        "Asmussen 1995 for the wait; Neuts 1981 for the queue; Çağlar et al. 2014, corrected, for the gaps"
    )
    summary = "the MMPP/PH/1 queue for the wait and the packets found; a closed form for the gaps"
    role = "exact"
    version = "2"
    metrics = (*_WAITS, *_GAPS)
    rules = (
        Rule(f"{_MARKOVIAN}, or an infinite mean with no max_sessions", _mean_is_known, ("wait_mean",)),
        Rule(_MARKOVIAN, _markovian, ("wait_tail", "queue_tail")),
        replace(NO_CAP, metrics=_GAPS),
    )

    def seconds(self, points: PacketPoints, levels: Floats) -> ArrayLike:
        sessions = np.minimum(points.n, points.max_sessions)
        counts = np.minimum(20 * np.sqrt(sessions) + 10, points.max_sessions + 1)
        size = counts * (1 + np.maximum(1 / np.maximum(points.scv, 1e-9), np.minimum(points.scv, 2)))
        solved = np.where((size < 2 * MOST_STATES) & _markovian(points), np.minimum(size, MOST_STATES), 0)
        return 1e-3 + 5e-6 * levels.size + 4e-7 * solved**2 + 3e-9 * solved**3

    def solve(self, point: PacketPoint, levels: Floats, metrics: Sequence[str]) -> Mapping[str, Estimate]:
        waits = [metric for metric in metrics if metric in _WAITS]
        with np.errstate(all="ignore"):  # tails underflow, and bounds that are of no use overflow
            estimates = _gaps(point, levels) if len(waits) < len(metrics) else {}
            if waits and point.tail_exponent <= 1:
                reason = "infinite: a few long sessions are enough to overload the server"
                estimates["wait_mean"] = Estimate(np.inf, np.inf, np.inf).flag(True, Status.OK, reason)
            elif waits:
                estimates |= exact_wait(point, levels, waits)
        return estimates


def _gaps(point: PacketPoint, levels: Floats) -> dict[str, Estimate]:
    """The error is that of a rule of lower order, with the round-off of the logarithm."""
    fine, coarse = exact_gaps(point, levels)._asdict(), exact_gaps(point, levels, order=14)._asdict()
    estimates = {}
    for metric, log in fine.items():
        error = np.abs(log - coarse[metric]) + 1e-13 * np.abs(log) + 4e-16
        high = np.exp(np.minimum(log + error, 0.0))
        tiny = high < SMALLEST
        value, low = np.where(tiny, 0.0, np.exp([log, log - error]))
        estimates[metric] = (
            Estimate(value, low, np.maximum(high, SMALLEST))
            .flag(error > 1e-7, Status.UNCONVERGED, "the quadrature did not converge")
            .flag(tiny, Status.OK, "too small for a float")
        )
    return estimates


ESTIMATORS = (Exact(),)
