"""Exact estimates at capacity 1, each with its numerical error and an honest status."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimate
from sweep.models.slotted.capacity_one.inversion import overflow
from sweep.models.slotted.metrics import MOMENTS, from_busy_backlog
from sweep.models.slotted.points import (
    CAPACITY_ONE,
    CONSTANT_EMISSION,
    POISSON_STARTS,
    SlottedPoint,
    SlottedPoints,
)
from sweep.numerics.floats import EPSILON, SMALLEST, Bools, Floats

RULES = (POISSON_STARTS, CONSTANT_EMISSION, CAPACITY_ONE)

_RELATIVE_ERROR = 1e-6
"""Six digits, as every solver promises."""
_SUBEXPONENTIAL_ERROR, _LIGHT_TAIL_ERROR, _TWO_DIGITS = 1e-10, 1e-21, 0.01
"""A value that misses the relative error is still `ok` if it meets an absolute one, and has two digits."""
_UNDERFLOW_DEPTH = 1 - np.log(SMALLEST)


def applies(points: SlottedPoints) -> Bools:
    return reduce(np.logical_and, (rule.holds(points) for rule in RULES), np.ones(len(points), dtype=bool))


def seconds(points: SlottedPoints, levels: Floats) -> float:
    """Each octave of levels above 128 costs about as much as all those below."""
    octaves = np.unique(np.ceil(np.log2(np.maximum(levels + 1, 128)))).size
    return 2e-4 + 0.03 * octaves + 1e-6 * levels.size


def solve(point: SlottedPoint, levels: Floats, metrics: Sequence[str]) -> dict[str, Estimate]:
    estimates = {metric: _moment(point, metric) for metric in metrics if metric in MOMENTS}
    if len(estimates) < len(metrics):
        estimates |= _tail(point, levels, np.inf if "decay_rate" in metrics else _UNDERFLOW_DEPTH)
    return {metric: estimates[metric] for metric in metrics}


def busy_backlog(rho: float, m2: float, m3: float) -> tuple[float, float]:
    """E[Q]/ρ and E[Q²]/ρ, exactly, from G at z = 1. The first is Tsoukatos–Makowski (19).

    `m2` and `m3` are the `moment_ratio`s. Where one is infinite, so are the moments that it enters.
    """
    idle = 1 - rho
    square = 3 * idle**2 + 4 * rho * idle * m3 + 3 * (1 + rho**2) * m2 * m2
    return m2 * rho / (2 * idle), rho * square / (12 * idle**2)


def _moment(point: SlottedPoint, metric: str) -> Estimate:
    m2, m3 = (point.duration.moment_ratio(order) for order in (2, 3))
    value = from_busy_backlog(metric, point.rho, *busy_backlog(point.rho, m2, m3))
    # The law's moments are good to 1e-12. The rest is the rounding of ρ and α, beside their poles.
    to_pole = point.duration.law.tail_index - (2 if metric.endswith("mean") else 3)
    error = 1e-11 + 4 * EPSILON * (1 / (1 - point.rho) + (1 / to_pole if to_pole > 0 else 0))
    estimate = Estimate(value, value * (1 - min(error, 0.999)), value * (1 + error))
    vague = np.isfinite(value) & (error > _RELATIVE_ERROR)
    return estimate.flag(vague, Status.UNCONVERGED, "ρ or α is within round-off of where the moment diverges")


def _tail(point: SlottedPoint, levels: Floats, deepest: float) -> dict[str, Estimate]:
    whole, index = np.unique(np.floor(point.buffers(levels)), return_inverse=True)
    scaled, decay = overflow(point.duration, point.rho, whole, deepest)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.maximum([scaled.value, scaled.value - scaled.error, scaled.value + scaled.error], 0))
        logs += scaled.exponent
        floor = _SUBEXPONENTIAL_ERROR if point.duration.law.subexponential else _LIGHT_TAIL_ERROR
        small = np.log(scaled.error) + scaled.exponent <= np.log(floor)
    good = scaled.error < np.where(small, _TWO_DIGITS, _RELATIVE_ERROR) * scaled.value
    # The backlog is below the unfinished work, to which Kingman's bound applies.
    ceiling = np.minimum(np.log(point.rho), -decay * whole * (1 - 1e-6))
    logs = _in_order(np.minimum(logs, ceiling), good)
    underflows = logs[2] <= np.log(SMALLEST)
    value, low = np.where(underflows, 0, np.exp(logs[:2]))[:, index]
    probability = Estimate(value, low, np.maximum(np.exp(logs[2]), SMALLEST)[index])
    rate, highest_rate, lowest_rate = -logs[:, index] / point.n

    swamped = (~good[index], Status.UNCONVERGED, "lost in round-off: only its limits are known")
    return {
        "overflow": probability.flag(*swamped).flag(underflows[index], Status.OK, "too small for a float"),
        "decay_rate": Estimate(rate, lowest_rate, highest_rate).flag(*swamped),
    }


def _in_order(logs: Floats, good: Bools) -> Floats:
    """Keep round-off from making the overflow rise with the level. Good values overrule the others."""
    value, low, high = logs
    value = np.maximum(value, np.maximum.accumulate(np.where(good, value, -np.inf)[::-1])[::-1])
    value = np.minimum.accumulate(value)
    return np.stack([value, np.minimum(low, value), np.maximum(high, value)])
