"""Periodic parts of P[J > j]. They sit at single frequencies, so a window can hide them without a sign."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from sweep.laws.duration import Duration
from sweep.laws.rounded import Rounded
from sweep.models.slotted.capacity_one.panels import tail_mesh, tail_transforms
from sweep.models.slotted.capacity_one.queue import DEPTH, Queue
from sweep.numerics.floats import Floats

_MOST_PERIODS = 400
"""The Poisson weight of more whole sessions underflows."""
LONGEST_PERIOD = 1024
"""A term with a longer period has too many frequencies to give each an arc."""


def is_narrow(law: Duration) -> bool:
    """Whether the sessions that build a long queue can be of nearly equal length."""
    if law.subexponential:
        return bool(law.inverse_tail(0.01) < 4 * law.inverse_tail(0.5))
    return not law.memoryless


def _longest(duration: Rounded) -> float:
    return max(duration.mean, math.ceil(duration.law.inverse_tail(0.01)))


def has_session_period(duration: Rounded, decay: float, level: float) -> bool:
    """Whether a term with the period of one session is left at the level.

    It comes from the pole of G next to the real one, which lies further out by the factor e^fading a period.
    """
    period = _longest(duration)
    fading = math.log1p((2 * math.pi / max(decay * period, 1.0)) ** 2) / 2
    return is_narrow(duration.law) and fading * level < 30 * period


def _sharpness(duration: Rounded) -> float:
    """About the chance that two sessions are equally long."""
    return min(2 * duration.pmf(np.ceil(duration.law.inverse_tail([0.999, 0.5, 0.2])).clip(1)).max(), 1)


def _bunched_rate(queue: Queue) -> float:
    """Geometric starts come together more often, as if their rate were this."""
    return queue.rate * (1 + max(queue.spread, 0))


def _log_strides(queue: Queue, levels: Floats, live: Floats, strides: Floats, blur: float = 0.0) -> Floats:
    """While k sessions are `live`, the queue grows by a stride of km − 1 a slot, and so favours some levels.

    To reach j they last j/stride slots, which gives the amplitude (mλ Ḡ(j/stride)/2)^k/m. Whole sessions can
    supply a part of j without blurring the term, so far as their length is fixed to the slot.
    """
    law, longest, rate, m = queue.duration.law, _longest(queue.duration), _bunched_rate(queue), queue.m
    grid = np.linspace(levels.min(), levels.max(), min(levels.size, 33))
    whole, log_weight = np.zeros(1), np.zeros(1)
    if is_narrow(law):
        whole = np.arange(min(grid[-1] // (m * longest), _MOST_PERIODS) + 1)
        log_weight = special.xlogy(whole, rate * longest * _sharpness(queue.duration))
        log_weight -= special.gammaln(whole + 1)
    slots = np.maximum(grid[:, None] - whole * m * longest, 0)[:, :, None] / strides
    terms = live * (np.log(m * rate / 2) + law.log_tail(slots)) - blur * slots + log_weight[:, None]
    return np.interp(levels, grid, np.maximum(terms.max(axis=(1, 2)), -1e300)) - math.log(m)


def log_lattice_terms(queue: Queue, levels: Floats) -> Floats:
    """The logarithm of a generous estimate of the periodic terms of two or more live sessions."""
    fewest = 2 if queue.m == 1 else 1  # of the sessions besides the first; a stride of 1 has no period
    most = max(levels.max() / 6 / queue.m, fewest)  # a window keeps longer periods
    live = 1 + np.unique(np.rint(np.geomspace(fewest, most, 60)))
    return _log_strides(queue, levels, live, live * queue.m - 1)


def log_sawtooth(queue: Queue, levels: Floats) -> Floats:
    """The same for one live session, whose stride is m − 1. The others add to it, and they blur it."""
    if queue.m < 3:
        return np.full(levels.size, -np.inf)
    blurs = queue.duration.law.subexponential and queue.m <= LONGEST_PERIOD
    blur = sawtooth_angles(queue)[1] if blurs else 0.0
    return math.log(8) + _log_strides(queue, levels, np.ones(1), np.array([queue.m]), blur)


@lru_cache(maxsize=1)  # one octave after another asks
def sawtooth_angles(queue: Queue) -> tuple[Floats, float]:
    """The angles at which a·z^(m−1) is positive, and the least −ln|a| at them."""
    # A damping of 1e-10 ends the sums, and moves no angle by as much as one sample of an arc.
    mesh = tail_mesh(queue.duration.law, DEPTH).significant(0.0).before(1e12)
    angles = unshifted = 2 * np.pi * np.arange(1, (queue.m - 1) // 2 + 1) / (queue.m - 1)
    for _ in range(30):  # each step at least halves the error
        eta = 1e-10 + 1j * queue.m * angles
        log_a = queue.log_starts(queue.rate * np.expm1(-eta) * tail_transforms(mesh, eta)[0][0])
        angles, last = unshifted + log_a.imag / (queue.m - 1), angles
        if np.abs(angles - last).max() < 1e-9:
            break
    return np.minimum(angles, np.pi), max(float(-log_a.real.max()), 0.0)


def log_packet_terms(queue: Queue, levels: Floats, per_packet: bool) -> Floats:
    """The same for the terms of period m.

    Beneš's sum takes every m-th window, so they come from the windows near which it is not smooth: the
    shortest, and those as long as a kink of the law. So short a window needs many sessions to reach j.
    """
    duration, rate, m = queue.duration, _bunched_rate(queue), queue.m
    if m == 1:
        return np.full(levels.size, -np.inf)
    kink = _longest(duration) if is_narrow(duration.law) else max(duration.law.kinks, default=0)
    more = np.maximum(levels / m / (kink + m) - 2, 0)
    size = 4 * (kink * _sharpness(duration) + m) * (m + kink * _sharpness(duration) if per_packet else 1)
    return (
        2 * np.log(rate) + np.log(size) + special.xlogy(more, rate * (kink + m)) - special.gammaln(more + 1)
    )
