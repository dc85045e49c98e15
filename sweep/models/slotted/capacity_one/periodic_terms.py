"""Periodic parts of P[Q > b]. They sit at single frequencies, so a window can hide them without a sign."""

import math

import numpy as np
from scipy import special

from sweep.laws.duration import Duration
from sweep.laws.rounded import Rounded
from sweep.numerics.floats import Floats

_MOST_PERIODS = 400
"""The Poisson weight of more whole sessions underflows."""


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


def log_lattice_terms(duration: Rounded, rate: float, levels: Floats) -> Floats:
    """The logarithm of a generous estimate of the terms with periods of a few packets.

    While m + 1 sessions are live, the queue grows by m a slot, and so favours every m-th level. To reach b
    they last b/m slots, which gives the amplitude (λ Ḡ(b/m)/2)^(m+1). Whole sessions can supply a part of b
    without blurring the term, so far as their length is fixed to the slot.
    """
    law, longest = duration.law, _longest(duration)
    grid = np.linspace(levels.min(), levels.max(), min(levels.size, 33))
    m = np.unique(np.rint(np.geomspace(2, max(grid[-1] / 6, 2), 60)))  # a window keeps longer periods
    whole, log_weight = np.zeros(1), np.zeros(1)
    if is_narrow(law):
        whole = np.arange(min(grid[-1] // longest, _MOST_PERIODS) + 1)
        sharpness = min(2 * duration.pmf(np.ceil(law.inverse_tail([0.999, 0.5, 0.2])).clip(1)).max(), 1)
        log_weight = special.xlogy(whole, rate * longest * sharpness) - special.gammaln(whole + 1)
    slots = np.maximum(grid[:, None] - whole * longest, 0)[:, :, None] / m
    terms = (m + 1) * (np.log(rate / 2) + law.log_tail(slots)) + log_weight[:, None]
    return np.interp(levels, grid, np.maximum(terms.max(axis=(1, 2)), -1e300))
