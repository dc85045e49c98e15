"""The chain's metrics with their errors: it is solved on ever wider cuts, until two agree."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.models.estimate import Estimate
from sweep.models.slotted.chain.cut import LOG_TINY, Chain, Cut
from sweep.models.slotted.chain.descent import Descent, descend
from sweep.models.slotted.chain.ladder import Ladder
from sweep.models.slotted.chain.tail import log_tail
from sweep.models.slotted.chain.traffic import Traffic
from sweep.models.slotted.points import SlottedPoint
from sweep.numeric import Floats
from sweep.status import Status

MOMENTS = ("backlog_mean", "backlog_var", "content_mean", "content_var", "delay_mean", "delay_var")
ACCURACY = 1e-6
"""A cell whose relative error may be larger is `unconverged`."""

_TOLERANCES = (1e-8, 1e-11, 1e-14, 1e-17)
_AGREEMENT = 1e-8
_LOG_UNDERFLOW = -746.0
_LOG_TRUSTED = LOG_TINY + 40
_TOO_LARGE = "the chain is too large: too many sessions can be live at once"
_INACCURATE = "the chain's numerical error may exceed a relative 1e-6"
_TOO_DEEP = "the overflow is below 1e-260, where the chain's states underflow"


@dataclass(frozen=True)
class _Solution:
    """The logarithms of the moments and then of the overflows, so that errors are relative."""

    logs: Floats
    errors: Floats
    descent: Descent
    holds_long_queues: bool
    """Whether the cut serves every level, however high."""


def solve(point: SlottedPoint, levels: Floats, metrics: Sequence[str]) -> dict[str, Estimate]:
    """For geometric sessions, Bernoulli detail and a whole capacity. Delays are those at capacity 1."""
    traffic = Traffic.at(point)
    if traffic.most_sessions <= traffic.capacity:
        return _without_backlog(traffic, metrics)
    has_levels = "overflow" in metrics or "decay_rate" in metrics
    buffers = np.floor(point.buffers(levels)) if has_levels else np.empty(0)
    bound = traffic.log_overflow_bound(buffers)
    needed = (bound > _LOG_UNDERFLOW) | ("decay_rate" in metrics)
    distinct, index = np.unique(buffers[needed], return_inverse=True)
    logs, errors, holds_long_queues = _refine(traffic, distinct)

    count = len(MOMENTS)
    estimates = {name: _estimate(logs[i], errors[i]) for i, name in enumerate(MOMENTS)}
    log, error = np.full(buffers.shape, -np.inf), np.zeros(buffers.shape)
    log[needed], error[needed] = np.minimum(logs[count:][index], 0), errors[count:][index]
    too_deep = (log < _LOG_TRUSTED) & (not holds_long_queues)
    low, high = log - error, np.where(too_deep, bound, np.minimum(log + error, 0))
    estimates["overflow"] = _flagged(
        Estimate(np.exp(log), np.exp(low), np.exp(high)), np.where(high < _LOG_UNDERFLOW, 0, error)
    ).flag(too_deep & (high > _LOG_UNDERFLOW), Status.UNCONVERGED, _TOO_DEEP)
    if "decay_rate" in metrics:
        with np.errstate(invalid="ignore", divide="ignore"):
            rate = _flagged(Estimate(-log / point.n, -high / point.n, -low / point.n), error / np.abs(log))
        estimates["decay_rate"] = rate.flag(too_deep, Status.UNCONVERGED, _TOO_DEEP)
    return {metric: estimates[metric] for metric in metrics}


def _estimate(log: float, error: float) -> Estimate:
    with np.errstate(over="ignore", invalid="ignore"):
        return _flagged(Estimate(np.exp(log), np.exp(log - error), np.exp(log + error)), np.array(error))


def _flagged(estimate: Estimate, error: Floats) -> Estimate:
    estimate = estimate.flag(~(error <= ACCURACY), Status.UNCONVERGED, _INACCURATE)
    return estimate.flag(np.isnan(error), Status.UNCONVERGED, _TOO_LARGE)


def _without_backlog(traffic: Traffic, metrics: Sequence[str]) -> dict[str, Estimate]:
    values = dict(zip(MOMENTS, _moments(traffic, 0, 0, 0), strict=True), overflow=0.0, decay_rate=math.inf)
    return {metric: Estimate(values[metric], values[metric], values[metric]) for metric in metrics}


def _moments(traffic: Traffic, mean: float, variance: float, covariance: float) -> Floats:
    """`MOMENTS` from the backlog's. The delay less 1 is the backlog after a busy slot: De Turck (24)."""
    rho, wait = traffic.rho, mean / traffic.rho
    content_variance = variance + traffic.packet_variance + 2 * traffic.q * covariance
    delay_variance = (variance + mean**2) / rho - wait**2
    return np.array(
        [mean, variance, mean + rho * traffic.capacity, content_variance, 1 + wait, delay_variance]
    )


def _refine(traffic: Traffic, buffers: Floats) -> tuple[Floats, Floats, bool]:
    """Logarithms, their errors, and whether the cut serves every level. What does not fit is NaN."""
    count = len(MOMENTS)
    logs, errors = np.full((2, count + buffers.size), np.nan)
    depths = traffic.log_busy - traffic.decay * np.concatenate([[0], buffers])
    last: _Solution | None = None
    for tolerance in _TOLERANCES:
        # A first cut is of use only if a second one fits too.
        depths = _affordable(traffic, min(tolerance, _TOLERANCES[1]), depths)
        if not depths.size:
            break
        cut = Cut.choose(traffic, _log_error(traffic, tolerance), depths[-1])
        solution = _solve_cut(traffic, cut, tolerance, buffers[: depths.size - 1], last)
        size = solution.logs.size
        if last:
            with np.errstate(invalid="ignore"):
                change = np.where(
                    solution.logs == last.logs[:size], 0, np.abs(solution.logs - last.logs[:size])
                )
            logs[:size], errors[:size] = solution.logs, np.nan_to_num(change + solution.errors, nan=np.inf)
            settled = change <= _AGREEMENT + solution.errors + last.errors[:size]
            if (settled | ((solution.logs < _LOG_TRUSTED) & (not solution.holds_long_queues))).all():
                return logs, errors, solution.holds_long_queues
        depths[1:] = np.fmin.accumulate(np.fmin(depths[1:], solution.logs[count:]))
        last = solution
    return logs, errors, bool(last and last.holds_long_queues)


def _log_error(traffic: Traffic, tolerance: float) -> float:
    return math.log(tolerance * max(1 - traffic.rho, 1e-16))


def _affordable(traffic: Traffic, tolerance: float, depths: Floats) -> Floats:
    """Those of the falling ln P[Q > B] whose cut fits, so that a high level never spoils a low one."""

    def too_large(depth: float) -> bool:
        return not Cut.choose(traffic, _log_error(traffic, tolerance), depth).fits

    return depths[: bisect.bisect_left(depths, True, key=too_large)] if too_large(depths[-1]) else depths


def _solve_cut(
    traffic: Traffic, cut: Cut, tolerance: float, buffers: Floats, last: _Solution | None
) -> _Solution:
    guess = last.descent if last else None
    chain = Chain.build(traffic, cut.beyond(guess.chain.cut) if guess else cut)
    spare = max(1 - traffic.rho, 1e-16)
    descent = descend(chain, traffic.end, max(tolerance * spare / 10, 1e-13), guess)
    ladder = Ladder.of(descent)
    tails, projection = log_tail(ladder, traffic.decay, traffic.rho * traffic.end / traffic.capacity, buffers)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.concatenate([np.log(_moments(traffic, *ladder.backlog_moments())), tails])
    # Both cuts share much of their round-off, so their difference does not show it.
    noise = (descent.error + 1e-14 / traffic.end) / spare
    errors = np.concatenate(
        [np.full(len(MOMENTS), 2 * noise), noise * (1 + traffic.decay * buffers) + projection]
    )
    needed = traffic.tilted.rarely_above(_log_error(traffic, tolerance))
    return _Solution(logs, errors, descent, needed <= ladder.sessions[-1])


def seconds(point: SlottedPoint, levels: Floats) -> float:
    """About how long `solve` takes."""
    traffic = Traffic.at(point)
    if traffic.most_sessions <= traffic.capacity:
        return 1e-4
    deepest = traffic.log_busy - traffic.decay * point.n * levels.max(initial=0)
    cut = Cut.choose(traffic, _log_error(traffic, _TOLERANCES[1]), deepest)
    return 0.01 + min(cut.flops, 6e10) / 4e9
