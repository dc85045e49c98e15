"""The loss of a finite buffer, from the fall of the overflow. docs/mathematics/crossings.md derives it."""

import math

import numpy as np
from scipy import special

from sweep.laws.rounded import Rounded
from sweep.models.slotted.crossings.series import crossings
from sweep.numerics.floats import snap
from sweep.numerics.gauss import doubling, panel_rule

_NEAREST = 0.4
"""Closer to a load of 1 than this many times the loss without a buffer, a small fall is lost in the guess's
error. It was the best of 0.001, 0.1 and 0.4 on the tuning points."""
_SMOOTH_BUFFER = 1000
"""Beyond it, an overflow above 1e-30 falls by less than 7% with one more packet."""
_MOST_STEPS = 12
"""Each divides the distance from a load of 1 by 4. Closer than that, the sum does not converge."""


def log_loss(duration: Rounded, rho: float, q: float, capacity: float, buffer: float) -> tuple[float, bool]:
    """ln of the loss, and whether it converged.

    1/loss = e^x/loss(0) + ρ·(e^x − 1)/(1 − ρ), where e^−x = overflow(B)/overflow(0). That is exact if the
    backlog's law has only a constant and an exponential mode. Above a load of 1, −x is taken at the load 1/ρ.
    """
    log_bufferless = _log_bufferless_loss(rho * capacity, capacity)
    if buffer == 0:
        return log_bufferless, True
    load = min(rho, 1 / rho)
    slope, converged = _fall_per_gap(duration, load, q, capacity, buffer)
    fall = slope * (1 - load)
    saturation = min(rho, 1) * slope * special.exprel(-fall)
    with np.errstate(divide="ignore", invalid="ignore"):  # it is 0 if the overflow does not fall
        log_inverse = np.logaddexp(-log_bufferless - fall * (rho > 1), np.log(saturation))
    return -float(log_inverse) - fall * (rho < 1), converged


def _fall_per_gap(
    duration: Rounded, load: float, q: float, capacity: float, buffer: float
) -> tuple[float, bool]:
    """x/gap, for gap = 1 − load. It has a limit at a load of 1, so near it a wider gap with x ≤ 1 serves."""
    gap = 1 - load

    def fall(at: float) -> tuple[float, bool]:
        rho = load if at == gap else 1 - at  # 1 − gap is off by a bit, and would miss the overflows at hand
        empty, full = (_mean_overflow(duration, rho, q, capacity, level) for level in (0.0, buffer))
        return float(np.maximum(empty[0] - full[0], 0.0)), empty[1] and full[1]

    near = max(gap, _NEAREST * math.exp(_log_bufferless_loss(capacity, capacity)))
    x, converged = fall(near)
    for _ in range(_MOST_STEPS):
        if near == gap or not x > 1:
            return x / near, converged
        far, x_far, near = near, x, max(near / 4, gap)
        x, converged = fall(near)
        if x < 1:  # interpolate to x = 1, so that the result is continuous
            return 1 / (near + (far - near) * (1 - x) / (x_far - x)), converged
    return x / near, False


def _mean_overflow(
    duration: Rounded, rho: float, q: float, capacity: float, buffer: float
) -> tuple[float, bool]:
    """ln of the overflow's mean over the levels from B to B + 1. Its largest step is where C + B is whole."""
    step = -float(snap(capacity + buffer)) % 1 if buffer < _SMOOTH_BUFFER else 0.0
    parts = [(low, high) for low, high in ((0.0, step), (step, 1.0)) if high > low]
    levels = [buffer + (low + high) / 2 for low, high in parts]
    found = [
        crossings(duration, rho, q, capacity, level // 1 if capacity % 1 == 0 else level) for level in levels
    ]
    mean = special.logsumexp([one.log_overflow for one in found], b=[high - low for low, high in parts])
    return float(mean), all(one.converged for one in found)


def _log_bufferless_loss(mean: float, capacity: float) -> float:
    """ln(E[(A − C)⁺]/E[A]) for Poisson packets A."""
    if mean > capacity + 1:  # E[(A − C)⁺] = E[A]·P[A ≥ ⌊C⌋] − C·P[A > ⌊C⌋], which cancels at lower loads
        whole = math.floor(capacity)
        at_least = special.gammainc(whole, mean) if whole else 1.0
        return math.log(at_least - capacity / mean * special.gammainc(whole + 1, mean))
    more, weights = (part.ravel() for part in panel_rule(doubling(10 * math.sqrt(capacity) + 40)))
    packets = math.floor(capacity) + 1 + more
    logs = (packets - 1) * math.log(mean) - mean - special.gammaln(packets + 1)
    return float(special.logsumexp(logs, b=weights * (packets - capacity)))
