"""Exact estimates at capacity 1/m, each with its numerical error and an honest status."""

from collections.abc import Sequence

import numpy as np

from sweep.common.status import Status
from sweep.laws.rounded import Rounded
from sweep.models.estimator import Estimate
from sweep.models.slotted.capacity_one.inversion import overflow
from sweep.models.slotted.capacity_one.queue import Queue
from sweep.models.slotted.metrics import MOMENTS, TAILS, from_busy_backlog
from sweep.models.slotted.points import CONSTANT_EMISSION, SlottedPoint, SlottedPoints
from sweep.numerics.floats import EPSILON, SMALLEST, Bools, Floats, is_integer, snap

_RELATIVE_ERROR = 1e-6
"""Six digits, as every solver promises."""
_SUBEXPONENTIAL_ERROR, _LIGHT_TAIL_ERROR, _TWO_DIGITS = 1e-10, 1e-21, 0.01
"""A value that misses the relative error is still `ok` if it meets an absolute one, and has two digits."""
_UNDERFLOW_DEPTH = 1 - np.log(SMALLEST)
_USUAL_ERROR, _FAR_LEVEL = 2e-14, 1000
"""Under heavy tails, as measured. It grows with the load, and falls like the root of a level beyond this."""
_SWAMPED = (Status.UNCONVERGED, "lost in round-off: only its limits are known")


def applies(points: SlottedPoints) -> Bools:
    return np.logical_and(CONSTANT_EMISSION.holds(points), is_integer(1 / points.capacity))


def seconds(points: SlottedPoints, levels: Floats) -> Floats:
    """Each octave of levels above 128 costs about as much as all those below, and so does each side arc."""
    octaves = np.unique(np.ceil(np.log2(np.maximum(levels + 1, 128)))).size
    arcs = np.clip(1 / points.capacity, 1, 300) * (1 if points.arrivals == "poisson" else 3)
    return 2e-4 + 0.03 * octaves * arcs + 1e-6 * levels.size


def reaches(points: SlottedPoints, levels: Floats) -> Bools:
    """Whether the last level's overflow should keep two digits. Only a heavy tail is lost in round-off.

    The guess is the larger of one long session's overflow and heavy traffic's, made steeper for a light load.
    """
    rho, buffer = points.rho, points.n * levels.max(initial=0)
    reached = np.ones(len(points), dtype=bool)
    for duration, at in points.laws.groups():
        if duration.law.subexponential:
            load, spare = rho[at], 1 - rho[at]
            longest = buffer[at] / np.maximum(1 - points.capacity[at] * spare, EPSILON)
            one = load / spare * duration.law.tail_integral(longest) / duration.law.tail_integral(0.0)
            many = load * np.exp(-2 * spare * buffer[at] / (np.sqrt(load) * _second_ratio(duration)))
            error = _USUAL_ERROR * load / np.sqrt(spare * np.maximum(buffer[at] / _FAR_LEVEL, 1))
            reached[at] = np.maximum(one, many) * _TWO_DIGITS > error
    return reached


def _second_ratio(duration: Rounded) -> float:
    """E[σ²]/E[σ], or 1 where that is infinite and heavy traffic has no exponential law."""
    return duration.moment_ratio(2) if duration.law.tail_index > 2 else 1.0


def solve(point: SlottedPoint, levels: Floats, metrics: Sequence[str]) -> dict[str, Estimate]:
    """For q = 1 and a capacity of 1/m. The delay's moments are those at m = 1."""
    queue = Queue.at(point)
    estimates = {metric: _moment(queue, metric) for metric in metrics if metric in MOMENTS}
    work = np.floor(snap(queue.m * point.n * levels))
    if set(metrics) & set(TAILS):
        logs, good = _tail(queue, work, np.inf if "decay_rate" in metrics else _UNDERFLOW_DEPTH)
        rate, highest_rate, lowest_rate = -logs / point.n
        estimates["overflow"] = _probability(logs, good)
        estimates["decay_rate"] = Estimate(rate, lowest_rate, highest_rate).flag(~good, *_SWAMPED)
    if "delay_tail" in metrics:
        logs, good = _tail(queue, work, _UNDERFLOW_DEPTH - 2 * np.log(queue.rho), per_packet=queue.m > 1)
        estimates["delay_tail"] = _probability(logs - np.log(queue.rho), good)
    return {metric: estimates[metric] for metric in metrics}


def _moment(queue: Queue, metric: str) -> Estimate:
    order = 1 if metric.endswith("mean") else 2
    value = from_busy_backlog(metric, queue.rho, *queue.busy_backlog()) / queue.m**order
    # The law's moments are good to 1e-12. The rest is the rounding of ρ and α, beside their poles.
    to_pole = queue.duration.law.tail_index - order - 1
    error = 1e-11 + 4 * EPSILON * (1 / (1 - queue.rho) + (1 / to_pole if to_pole > 0 else 0))
    estimate = Estimate(value, value * (1 - min(error, 0.999)), value * (1 + error))
    vague = np.isfinite(value) & (error > _RELATIVE_ERROR)
    return estimate.flag(vague, Status.UNCONVERGED, "ρ or α is within round-off of where the moment diverges")


def _tail(queue: Queue, work: Floats, deepest: float, per_packet: bool = False) -> tuple[Floats, Bools]:
    """The logarithms of the value and its limits, and where they are accurate enough."""
    if queue.never_waits:
        return np.full((3, work.size), -np.inf), np.ones(work.size, dtype=bool)
    whole, index = np.unique(work, return_inverse=True)
    scaled, decay = overflow(queue, whole, deepest, per_packet)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.maximum([scaled.value, scaled.value - scaled.error, scaled.value + scaled.error], 0))
        logs += scaled.exponent
        floor = _SUBEXPONENTIAL_ERROR if queue.duration.law.subexponential else _LIGHT_TAIL_ERROR
        small = np.log(scaled.error) + scaled.exponent <= np.log(floor)
    good = scaled.error < np.where(small, _TWO_DIGITS, _RELATIVE_ERROR) * scaled.value
    # The backlog is below the unfinished work, to which Kingman's bound applies.
    ceiling = np.minimum(np.log(queue.rho), -decay * (whole - per_packet * queue.m) * (1 - 1e-6))
    return _in_order(np.minimum(logs, ceiling), good)[:, index], good[index]


def _probability(logs: Floats, good: Bools) -> Estimate:
    underflows = logs[2] <= np.log(SMALLEST)
    value, low = np.where(underflows, 0, np.exp(logs[:2]))
    probability = Estimate(value, low, np.maximum(np.exp(logs[2]), SMALLEST)).flag(~good, *_SWAMPED)
    return probability.flag(underflows & (logs[2] > -np.inf), Status.OK, "too small for a float")


def _in_order(logs: Floats, good: Bools) -> Floats:
    """Keep round-off from making the overflow rise with the level. Good values overrule the others."""
    value, low, high = logs
    value = np.maximum(value, np.maximum.accumulate(np.where(good, value, -np.inf)[::-1])[::-1])
    value = np.minimum.accumulate(value)
    return np.stack([value, np.minimum(low, value), np.maximum(high, value)])
