"""The exact wait and queue for exponential durations and phase-type service, with their numerical error."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from sweep.common.status import Status
from sweep.models.estimator import Estimate
from sweep.models.packet.fluid_queue import ModulatedQueue
from sweep.models.packet.occupancy import live_sessions_law
from sweep.models.packet.points import PacketPoint, fewest_beyond
from sweep.models.packet.queue_length import found_at_least
from sweep.numerics.floats import SMALLEST, Floats

MOST_STATES = 3000
"""Its dense products then take about a minute."""
_PROMISED = 1e-6
"""Six digits, as every solver promises."""
_AIMED = 1e-9
"""Far below the promise, so that the truncation is seldom raised twice."""
_SMALLEST = 1e-100
"""The solver drops entries below 1e-150, so a smaller value may have lost terms."""
_TILTS = special.expit(np.linspace(-30, 12, 85))
"""As shares of the largest tilt."""


def _states(point: PacketPoint) -> int:
    """About how many the solver needs at least."""
    bottom, top = usual_counts(point.n, point.max_sessions)
    return (top - bottom + 1) * (point.service.phases + 1)


def exact_wait(point: PacketPoint, levels: Floats, metrics: Sequence[str]) -> dict[str, Estimate]:
    """Raise the cut on the session count until what it loses is negligible, or the chain is too large."""
    if _states(point) > MOST_STATES:
        reason = f"the chain has over {MOST_STATES} states: too many sessions, or an scv too near 0"
        return dict.fromkeys(metrics, Estimate().flag(True, Status.UNCONVERGED, reason))
    bottom, top = usual_counts(point.n, point.max_sessions)
    highest = int(min(point.max_sessions, bottom + MOST_STATES // (point.service.phases + 1) - 1))
    cut = TruncationBound(point) if top < point.max_sessions else None

    def lost(metric: str, top: int) -> Floats:
        if cut is None or top >= point.max_sessions:
            return np.zeros(())
        return np.array(cut.lost_mean(top)) if metric == "wait_mean" else cut.tail_bound(metric, levels, top)

    def enough(values: dict[str, Floats], top: int, aim: float) -> bool:
        return all((lost(m, top) <= aim * np.maximum(v, _SMALLEST)).all() for m, v in values.items())

    def raised(values: dict[str, Floats], top: int) -> int:
        """Values from too low a cut can be far too small, so the chain at most doubles."""
        limit = min(highest, 2 * top - bottom)
        while top < limit and not enough(values, top, _AIMED):
            top = min(limit, top + 1 + (top - bottom) // 16)
        return top

    top = raised({"wait_mean": np.array(point.rho / (2 * (1 - point.rho)))}, top)
    while True:
        queue = _queue(point, bottom, top)
        solved = {metric: _solve(queue, metric, levels) for metric in metrics}
        values = {metric: value for metric, (value, _) in solved.items()}
        if top == highest or enough(values, top, 10 * _AIMED):
            break
        top = raised(values, top)
    drift = 1 - point.rho
    # Round-off grows as the work's drift vanishes: over all, or at one session count while it lasts.
    round_off = 2e-16 * (100 + _states(point)) / drift + 1e-15 * math.sqrt(point.duration.mean)
    round_off += 10 * abs(queue.idle / drift - 1)
    estimates = {
        m: _with_limits(m, value, round_off + own, lost(m, top)) for m, (value, own) in solved.items()
    }
    for metric, tail in estimates.items():
        if metric != "wait_mean" and values[metric].min() < _SMALLEST:
            underflows = (cut or TruncationBound(point)).tail_bound(metric, levels) < SMALLEST
            floored = replace(tail, high=np.where(underflows, SMALLEST, np.asarray(tail.high)))
            estimates[metric] = floored.flag(underflows, Status.OK, "too small for a float")
    return estimates


def _solve(queue: ModulatedQueue, metric: str, levels: Floats) -> tuple[Floats, float]:
    """The values, and the relative round-off that they have beyond that of the fluid's returns."""
    if metric == "queue_tail":
        found = found_at_least(queue, np.append(0.0, fewest_beyond(levels)))
        return np.minimum(found[1:], 1.0), 10 * abs(float(found[0]) - 1)
    return np.array(queue.mean()) if metric == "wait_mean" else queue.tail(levels), 0.0


def _queue(point: PacketPoint, bottom: int, top: int) -> ModulatedQueue:
    return ModulatedQueue(
        counts=np.arange(bottom, top + 1.0),
        weights=live_sessions_law(point.n, top, bottom),
        start_rate=point.session_rate,
        end_rate=1 / point.duration.mean,
        packet_rate=point.packet_rate,
        service=point.service,
    )


def _with_limits(metric: str, value: Floats, round_off: float, lost: Floats) -> Estimate:
    # An error in the decay rate is multiplied by the tail's logarithm.
    growth = 1.0 if metric == "wait_mean" else 1 - np.log(np.maximum(value, _SMALLEST))
    error = round_off * growth * value
    high = np.minimum(value + error + lost, math.inf if metric == "wait_mean" else 1.0)
    tiny = high < _SMALLEST
    estimate = Estimate(
        np.where(tiny, 0.0, value),
        np.where(tiny, 0.0, np.maximum(value - error, 0.0)),
        np.where(tiny, _SMALLEST, high),
    )
    loose = error + lost > _PROMISED * value
    return (
        estimate.flag(loose, Status.UNCONVERGED, "round-off exceeds a relative 1e-6")
        .flag(loose & (lost > error), Status.UNCONVERGED, "more sessions matter than the solver can hold")
        .flag(tiny, Status.UNCONVERGED, "below 1e-100: only its upper limit is known")
    )


class TruncationBound:
    """A Chernoff bound on the paths that both pass a session count and build up a given wait.

    Let X be the net work backward from a packet, N the session count, β = 1/E[R], c = a(E[e^(θS)] − 1) and
    z = β/(β − c). Then exp(θX − κs) z^N is a martingale in the time s, with κ = nβ(z − 1) − θ. Under its
    measure the count, less the packet's own session, is Poisson with a mean between nz and nz².
    The bound adds up the starts above the count and the crossings of it, for the best θ with κ < 0.
    A cap only removes sessions, so it holds with one too.
    """

    def __init__(self, point: PacketPoint) -> None:
        self._point = point
        stable, unstable = 0.0, min(branch.rate for branch in point.service.branches)
        for _ in range(3):  # each round narrows the largest θ with κ < 0, over its powers and then its digits
            trials = np.linspace(stable, unstable, 65) if stable else unstable * 2.0 ** np.arange(-120, 1)
            last = max(int((self._drift(trials[:-1])[1] < 0).sum()) - 1, 0)
            stable, unstable = trials[last], trials[last + 1]
        self._tilts = stable * _TILTS

    def _growth(self, tilts: Floats) -> Floats:
        """E[e^(θS)] − 1."""
        branches = self._point.service.branches
        return np.asarray(sum(w * np.expm1(-k * np.log1p(-tilts / rate)) for w, k, rate in branches))

    def _drift(self, tilts: Floats) -> tuple[Floats, Floats]:
        """z and κ."""
        point = self._point
        share = point.packet_rate * point.duration.mean * self._growth(tilts)
        excess = np.where(share < 1, share / (1 - share), np.inf)
        return 1 + excess, point.session_rate * excess - tilts

    def _log_factors(self, top: int) -> Floats:
        """The bound on the tail is this factor times exp(−θt)."""
        n = self._point.n
        z, drift = self._drift(self._tilts)
        beyond = np.log(np.maximum(special.gammainc(top - 1, n * z * z), 1e-300))
        crossings = self._point.session_rate * z / -drift
        return np.where(drift < 0, n * (z - 1) + np.log(z) + np.log1p(crossings) + beyond, np.inf)

    def tail_bound(self, metric: str, levels: Floats, top: int = 1) -> Floats:
        """Of the paths that reach the count `top`, which by default are all.

        A packet that finds more than k waits for k whole services, which are independent of that event. So
        its chance is at most E[e^(ηW); W > 0]/E[e^(ηS)]^k, and at η = θ(1 − 1/m) the first is m factors.
        """
        if metric == "wait_tail":
            return np.exp((self._log_factors(top) - np.outer(levels, self._tilts)).min(axis=1))
        waiting = fewest_beyond(levels)[:, None] - 1
        m = 2 + waiting * np.log1p(self._growth(self._tilts))
        decay = waiting * np.log1p(self._growth(self._tilts * (1 - 1 / m)))
        return np.exp((self._log_factors(top) + np.log(m) - decay).min(axis=1))

    def lost_mean(self, top: int) -> float:
        return float(np.exp((self._log_factors(top) - np.log(self._tilts)).min()))


def usual_counts(n: float, cap: float) -> tuple[int, int]:
    """The lowest session count that matters, and a first guess at the highest.

    The counts below have a probability under 1e-20, and less still on the way to a long wait.
    """
    peak = min(n, cap)
    spread = 9.6 * math.sqrt(peak)
    if cap < n:  # the law falls away from the cap at least geometrically
        spread = min(spread, 47 / math.log(n / cap))
    return max(0, math.floor(peak - spread) - 1), int(min(cap, math.ceil(n + 7 * math.sqrt(n)) + 8))
