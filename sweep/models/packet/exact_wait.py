"""The exact wait for exponential durations and phase-type service, with its numerical error."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep.models.estimator import Estimate
from sweep.models.packet.fluid_queue import ModulatedQueue
from sweep.models.packet.occupancy import live_sessions_law
from sweep.models.packet.points import PacketPoint
from sweep.models.packet.truncation import Truncation, usual_counts
from sweep.numeric import Floats
from sweep.status import Status

MOST_STATES = 3000
_PROMISED = 1e-6
_AIMED = 1e-9
_SMALLEST = 1e-100
"""The solver drops entries below 1e-150, so a smaller value may have lost terms."""
_UNDERFLOW = float(np.finfo(float).tiny)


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
    cut = Truncation(point) if top < point.max_sessions else None

    def lost(metric: str, top: int) -> Floats:
        if cut is None:
            return np.zeros(())
        return np.array(cut.lost_mean(top)) if metric == "wait_mean" else cut.lost_tail(top, levels)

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
        values = {m: np.array(queue.mean()) if m == "wait_mean" else queue.tail(levels) for m in metrics}
        if top == highest or enough(values, top, 10 * _AIMED):
            break
        top = raised(values, top)
    drift = 1 - point.rho
    # Round-off grows as the work's drift vanishes: over all, or at one session count while it lasts.
    round_off = 2e-16 * (100 + _states(point)) / drift + 1e-15 * math.sqrt(point.duration.mean)
    round_off += 10 * abs(queue.idle / drift - 1)
    estimates = {m: _with_limits(m, values[m], round_off, lost(m, top)) for m in metrics}
    if "wait_tail" in metrics and values["wait_tail"].min() < _SMALLEST:
        tail, underflows = estimates["wait_tail"], (cut or Truncation(point)).tail_bound(levels) < _UNDERFLOW
        tail = replace(tail, high=np.where(underflows, _UNDERFLOW, np.asarray(tail.high)))
        estimates["wait_tail"] = tail.flag(underflows, Status.OK, "too small for a float")
    return estimates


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
