"""The share of packets that a finite buffer loses, at any load, with its limits and status."""

import bisect
import math
from dataclasses import replace

import numpy as np
from scipy import special

from sweep.common.status import Status
from sweep.models.estimator import Estimate
from sweep.models.slotted.chain.finite_buffer import Descent
from sweep.models.slotted.chain.refine import LOG_TRUSTED, first_depths
from sweep.models.slotted.chain.traffic import Traffic
from sweep.models.slotted.chain.truncation import LOG_TINY, Chain, Truncation
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.floats import SMALLEST, Floats

_ACCURACY = 1e-6
"""Six digits, as every solver promises."""
_TOLERANCES = (1e-8, 1e-11, 1e-14)
"""Each cut's is a thousandth of the last, so that the change measures the last one's error."""
_SETTLED = 2e-8
"""A fiftieth of the relative error that is promised."""
DEFAULT_BUDGET = 1e12
"""The floating-point operations of one descent: about half a minute."""
FLOPS_OF_OVERHEAD = 6e6
"""What NumPy's calls at one level cost, however small the chain."""
MOST_ENTRIES = 4e7
"""320 MB, of which at most two copies are held."""
_TOO_LARGE = "the chain is too large for this buffer and budget: only the limits are known"
_TOO_DEEP = "it is below 1e-260, where the chain's states underflow"


def loss(point: SlottedPoint, levels: Floats, budget: float = DEFAULT_BUDGET) -> Estimate:
    """For geometric sessions, Bernoulli detail and a whole capacity.

    Between whole buffers the backlog is, path by path, the linear mix of theirs. So the loss is too.
    """
    traffic, buffers = Traffic.at(point), point.buffers(levels)
    if traffic.most_sessions <= traffic.capacity:
        return Estimate(0.0, 0.0, 0.0)
    whole, index = np.unique([np.floor(buffers), np.ceil(buffers)], return_inverse=True)
    with np.errstate(all="ignore"):
        ends = _at_whole_buffers(traffic, point.rho, whole, budget)[:, index.reshape(2, -1)]
    value, low, high = (1 - buffers % 1) * ends[:, 0] + buffers % 1 * ends[:, 1]
    vague, vanishes = ~(np.maximum(high - value, value - low) <= _ACCURACY * value), high <= SMALLEST
    return (
        Estimate(np.where(vanishes, 0, value), np.where(vanishes, 0, low), np.maximum(high, SMALLEST))
        .flag(vague, Status.UNCONVERGED, _TOO_LARGE)
        .flag(vague & (high < math.exp(LOG_TRUSTED)), Status.UNCONVERGED, _TOO_DEEP)
        .flag(vanishes, Status.OK, "too small for a float")
    )


def _at_whole_buffers(traffic: Traffic, rho: float, buffers: Floats, budget: float) -> Floats:
    """Value, low and high, at rising buffers."""
    low, high = _bounds(traffic, rho, buffers)
    unknown = high - low > np.maximum(_SETTLED * low, SMALLEST)
    value = np.where(unknown, np.nan, (low + high) / 2)
    logs, errors = _refine(traffic, rho, buffers[unknown], budget)
    value[unknown] = np.exp(logs)
    # An error that is not small is only a guess. Then the limits come from the bounds and the other buffers.
    errors[~(errors < 1e-3)] = np.nan
    high[unknown] = np.clip(np.fmin(high[unknown], np.exp(logs + errors)), low[unknown], None)
    low[unknown] = np.clip(np.fmax(low[unknown], np.exp(logs - errors)), None, high[unknown])
    high = np.maximum(np.minimum.accumulate(high), low)
    return np.stack([np.clip(value, low, high), low, high])


def _bounds(traffic: Traffic, rho: float, buffers: Floats) -> tuple[Floats, Floats]:
    """The link serves at most C. The loss falls with B, and is at most Σ_(j≥B) P[Q > j]/ρC with no limit."""
    offered, capacity = rho * traffic.capacity, traffic.capacity
    low, high = np.full(buffers.shape, max(rho - 1, 0) / rho * (1 - 1e-15)), np.ones(buffers.shape)
    if traffic.arrivals == "poisson":  # then so are a slot's packets, which gives E[(A − C)⁺]/E[A]
        reached, passed = special.gammainc([capacity, capacity + 1], offered)
        if passed > SMALLEST:
            unbuffered, error = reached - passed / rho, 2e-14 * (1 - math.log(passed)) * reached
            high[:] = min(unbuffered + error, 1)
            low[buffers == 0] = max(unbuffered - error, low[0])
    if rho < 1:
        bound = traffic.log_overflow_bound(buffers)
        total = np.exp(bound - math.log(offered) - np.log(-np.expm1(-traffic.decay / 10)))
        high = np.where(bound < 0, np.minimum(high, total), high)
    return low, high


def _cut(traffic: Traffic, depth: float, tolerance: float) -> Truncation:
    # An error in the rate of decay adds up over the levels, the more so as the load nears 1.
    share = tolerance * max(abs(1 - traffic.rho), 1e-4) / (1 - max(depth, LOG_TINY) / 30)
    cut = Truncation.choose(traffic, math.log(share), depth)
    return replace(cut, fewest=min(cut.fewest, cut.capacity - 1))


def _entries(cut: Truncation) -> float:
    return float(cut.phases * max((cut.packets - cut.capacity + 1) * cut.capacity * cut.draining, cut.most))


def _level_flops(cut: Truncation) -> float:
    return _entries(cut) * (2 * cut.draining + 10) + 4.0 * cut.phases**3 + FLOPS_OF_OVERHEAD


def _refine(traffic: Traffic, rho: float, buffers: Floats, budget: float) -> tuple[Floats, Floats]:
    """ln(loss) and its error, on ever wider cuts until two agree. What needs too large a chain is NaN."""
    logs, errors = np.full((2, buffers.size), np.nan)
    depths, cut, last = first_depths(traffic, buffers)[1:], None, None

    def too_large(depth: float) -> bool:
        widest = _cut(traffic, depth, min(tolerance, _TOLERANCES[1]))
        return _entries(widest) > MOST_ENTRIES or _level_flops(widest) > budget / 8

    for tolerance in _TOLERANCES:
        depths = depths[: bisect.bisect_left(depths, True, key=too_large)]
        if not (count := depths.size):
            break
        wider = _cut(traffic, depths[-1], tolerance)
        cut = wider.beyond(cut) if cut else wider
        found, own = _descend(traffic, rho, Chain.build(traffic, cut), buffers[:count], budget)
        if last is not None:
            change = np.abs(found - last[:count])
            logs[:count], errors[:count] = found, change + own
            if not (change > 10 * _SETTLED + 2 * own).any():
                break
        depths, last = np.fmin.accumulate(np.fmin(depths, found + math.log(rho * traffic.capacity))), found
    return logs, errors


def _descend(
    traffic: Traffic, rho: float, chain: Chain, buffers: Floats, budget: float
) -> tuple[Floats, Floats]:
    """ln(loss) and its error on one cut. The descent ends once the far law gives the buffers that remain."""
    descent, cut = Descent(chain), chain.truncation
    logs, errors = np.full((2, buffers.size), np.nan)
    deepest, relaxation = budget / _level_flops(cut), cut.capacity / (min(rho, 1) * traffic.one_minus_p)
    marks: list[tuple[int, float]] = []
    mark, done = 0, 0
    while True:
        level = descent.buffer
        if level in (mark, buffers[done]):
            log = float(np.log(descent.lost_per_slot() / (rho * cut.capacity)))
            if not log > LOG_TRUSTED:
                break
            noise = 1e-15 * (level + 100 + 1 / traffic.one_minus_p)
            if level == buffers[done]:
                logs[done], errors[done], done = log, noise, done + 1
            if done == buffers.size:
                break
        if level == mark:
            # Uneven steps, so that no period of the loss can pass for a settled value.
            marks, mark = [*marks[-5:], (level, log)], level + 1 + level // 7
            far = buffers[done:]
            guesses, drift = zip(*(_far_law(traffic, rho, at, far - b) for b, at in marks), strict=True)
            # A mode that fades slowly has shown only a part of its change.
            unseen = 1 + 2 * np.minimum(far - level, relaxation) / max(level, 1)
            change = np.ptp(guesses, axis=0) * unseen if level > cut.packets + 5 else np.inf
            logs[done:], errors[done:] = guesses[-1], change + drift[-1] + noise
            if np.all(change <= _SETTLED) or mark > deepest:
                break
        descent.descend()
    return logs, errors


def _far_law(traffic: Traffic, rho: float, log_loss: float, more: Floats) -> tuple[Floats, Floats]:
    """ln(loss) with `more` buffer, and the error that θ's round-off gives it.

    Far from both ends the backlog's law has two modes, 1 and e^(−θk). With them alone,
    1/loss(B + d) = e^(θd)/loss(B) + ρ·(e^(θd) − 1)/(1 − ρ), on either side of a load of 1.
    """
    spare = 1 - rho
    if abs(spare) < 1e-8:  # here heavy traffic gives θ more digits than the root has
        slope, doubt = 2 * traffic.capacity / traffic.long_run_variance, 4 * abs(spare)
    else:
        slope, doubt = (traffic.decay if spare > 0 else traffic.overload_root) / spare, 4e-15 / abs(spare)
    x = slope * spare * more
    gain = np.log(rho * slope * more * special.exprel(-np.abs(x))) + np.maximum(x, 0)
    logs = -np.logaddexp(x - log_loss, gain)
    return logs, (doubt + 4e-15) * (1 + np.maximum(x, 0))
