"""The log-MGF of a window under any starts and any detail of whole packets, summed over the slots.

Slots 1, 2, … are those before the present, nearest first. A session of age a started in slot a. One that
overlaps a window of t slots in k slots is tilted by exp(μ_k) = 1 + Σ_(j≤k) Δ_j. So each start gains

    u_a = Σ_j Δ_j·P[its overlap is j or more],    and    ln E[exp(θ·A_t)] = Σ_a ln E[(1 + u_a)^starts].

The oldest sessions are so few in any one slot that their starts are taken as Poisson.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep.laws.starts import STARTS
from sweep.models.slotted.many_sources import windows
from sweep.models.slotted.many_sources.horizon import LONGEST_SUM
from sweep.models.slotted.many_sources.tilted_paths import SessionTables
from sweep.models.slotted.many_sources.windows import Chernoff, Source
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.compiled import kernel, sum_kernel
from sweep.numerics.floats import Floats

BERNOULLI, MARKOV, NESTED = range(3)
"""The kinds of detail."""

_POISSON_ERROR = 0.002
"""In the log-MGF, from taking the oldest starts as Poisson. It is within the allowance of the interval."""
_MOST_TERMS = 1 << 24
"""Of the sums over ages and overlaps: about 10 ms. A tilt that needs more counts as too steep."""
_NEGLIGIBLE = 1e-18
"""Of a sum. It is below the round-off."""
_LARGEST_TILT = 30.0
"""Beyond it, every live session emits in every slot."""
_FLAT = 0.05
"""A search ends where the bound's logarithm varies by so little. Any tilt gives a true bound."""


class Traffic(NamedTuple):
    n: float
    dispersion: int
    """Of the starts, as in `Starts`."""
    sessions: SessionTables
    """With the rate of one source."""
    log_squares: Floats
    """ln of a bound on Σ P[σ > j]² over j ≥ k."""
    detail: int
    turns_on: float
    turns_off: float
    """The chances of a switch, under Markov detail."""
    inner: SessionTables
    """Those of one session, under nested detail."""


class Gains(NamedTuple):
    """What the tilt θ does to one session, for each j = 1..t."""

    log_steps: Floats
    """ln Δ_j."""
    by_detail: Floats
    """Markov: how much an on slot is favoured, with j slots of the window to come. Nested: μ_j."""


@lru_cache(maxsize=2)
@np.errstate(over="ignore")  # a steep law's hazard, far beyond its longest session
def traffic(point: SlottedPoint) -> Traffic:
    q, size = float(point.q), 2 * LONGEST_SUM
    sessions = inner = SessionTables.tabulate(point.duration, float(point.rate), q, size)
    terms = np.append(-2 * sessions.hazard[:-1], -sessions.hazard[-1] - sessions.excess_hazard[-1])
    log_squares = np.logaddexp.accumulate(terms[::-1])[::-1].copy()
    detail, on, off = BERNOULLI, 0.0, 0.0
    if point.inner is not None:
        detail, inner = NESTED, SessionTables.tabulate(point.inner, q / point.inner.mean, 1.0, size)
    elif point.detail == "markov" and q < 1:
        detail, on, off = MARKOV, min(q / (point.burst * (1 - q)), 1.0), 1 / point.burst
    return Traffic(
        float(point.n), STARTS[point.arrivals].dispersion, sessions, log_squares, detail, on, off, inner
    )


def chernoff(point: SlottedPoint, t: Floats, surplus: Floats, guess: Floats | None = None) -> Chernoff:
    """For any starts, and rising windows. Without a guess, each search starts from the last tilt."""
    if point.arrivals == "poisson":
        return windows.chernoff(Source.of(point), t, surplus, guess)
    tables, found = traffic(point), np.empty((4, t.size))
    theta = 1 / t[0]
    for i, work in enumerate(point.n * (point.rho * point.c * t + surplus)):
        start, step = (theta, 0.25) if guess is None else (guess[i], 0.01)
        found[:, i] = _best_tilt(tables, int(t[i]), work, min(start, _LARGEST_TILT), step)
        theta = found[1, i]
    return Chernoff(found[0] / point.n, found[1], *found[2:] / point.n)


@kernel
def _best_tilt(traffic: Traffic, t: int, work: float, theta: float, step: float) -> Floats:
    """The exponent, θ, the log-MGF and its curvature. It climbs by steps that shrink at the top."""
    middle = below = above = 0.0
    for _ in range(400):
        middle = theta * work - log_mgf(traffic, t, theta)
        if middle == -np.inf:
            theta *= 1 - step
            step = min(2 * step, 0.5)
            continue
        below = theta * (1 - step) * work - log_mgf(traffic, t, theta * (1 - step))
        above = theta * (1 + step) * work - log_mgf(traffic, t, theta * (1 + step))
        if below > middle or (above > middle and theta < _LARGEST_TILT):
            theta *= 1 - step if below > middle else 1 + step
            step = min(1.3 * step, 0.5)
        elif middle - min(below, above) > _FLAT and step > 1e-6 and theta < _LARGEST_TILT:
            step /= 3
        else:
            curvature = (2 * middle - below - above) / (theta * step) ** 2
            return np.array(
                [middle, theta, theta * work - middle, curvature if 0 < curvature < np.inf else 0]
            )
    return np.full(4, np.nan)


@kernel
def log_mgf(traffic: Traffic, t: int, theta: float) -> float:
    """Of all n sources. It is infinite where the tilt is too steep."""
    gains = session_gains(traffic, t, theta)
    oldest = oldest_age(traffic, gains)
    if oldest < 0:
        return np.inf
    by_age, older = gains_by_age(traffic, gains, oldest)
    s, rate = traffic.dispersion, traffic.sessions.rate
    total = rate * older
    for u in by_age:
        total += -s * math.log1p(-s * rate * u) if s else rate * u
    return traffic.n * total if total < np.inf else np.inf


@kernel
def session_gains(traffic: Traffic, t: int, theta: float) -> Gains:
    q, inner, on, off = traffic.sessions.q, traffic.inner, traffic.turns_on, traffic.turns_off
    log_steps, by_detail = np.full(t + 1, -np.inf), np.zeros(t + 1)
    last = -math.expm1(-theta)
    if traffic.detail == BERNOULLI:
        per_slot, first = math.log1p(q * math.expm1(theta)), math.log(q * last) + theta
        for j in range(1, t + 1):
            log_steps[j] = first + per_slot * (j - 1)
    elif traffic.detail == MARKOV:
        # The chain is reversible, so Δ_j = q·(1 − e^−θ)·E[exp(θ·packets of j slots) | the first is on].
        favour, log_from_off, packet = 1.0, math.log(q * last), math.exp(theta)
        for j in range(1, t + 1):
            after_off = on * favour + 1 - on
            favour = packet * ((1 - off) * favour + off) / after_off
            log_from_off += math.log(after_off)
            log_steps[j], by_detail[j] = log_from_off + math.log(favour), favour
    else:
        shorter = 0.0
        for j in range(1, t + 1):
            step = inner.rate * last * (shorter + math.exp(theta * j - inner.excess_hazard[j - 1]))
            shorter += math.exp(theta * j - inner.hazard[j - 1])
            by_detail[j] = by_detail[j - 1] + step
            log_steps[j] = min(by_detail[j], 1e300) + math.log(-math.expm1(-step))
    return Gains(log_steps, by_detail)


@kernel
def oldest_age(traffic: Traffic, gains: Gains) -> int:
    """The age beyond which starts may be Poisson, or −1 if that is too far.

    That moves the log-MGF by about n·rate²·Σ u_a²/2, and Minkowski's inequality bounds the sum.
    """
    t, beyond = gains.log_steps.size - 1, 0
    if not traffic.dispersion:
        return t
    while beyond < LONGEST_SUM and beyond * t <= _MOST_TERMS:
        root = 0.0
        for j in range(1, t + 1):
            root += math.exp(gains.log_steps[j] + traffic.log_squares[beyond + j] / 2)
        if traffic.n * (traffic.sessions.rate * root) ** 2 / 2 <= _POISSON_ERROR:
            return t + beyond
        beyond = 2 * beyond + 8
    return -1


@sum_kernel
def gains_by_age(traffic: Traffic, gains: Gains, oldest: int) -> tuple[Floats, float]:
    """u_a for a = 0..oldest, and its sum over all older ages."""
    sessions, log_steps = traffic.sessions, gains.log_steps
    t = log_steps.size - 1
    by_age, terms, older = np.zeros(oldest + 1), np.zeros(t + 1), 0.0
    for j in range(1, t + 1):
        terms[j] = math.exp(log_steps[j] - sessions.hazard[j - 1])
        by_age[j] = by_age[j - 1] + terms[j]
        older += math.exp(log_steps[j] - sessions.excess_hazard[oldest - t + j])
    longest = t
    for before in range(1, oldest - t + 1):
        while longest and terms[longest] <= _NEGLIGIBLE * by_age[t]:
            longest -= 1
        total, ends = 0.0, sessions.ends[before:]
        for j in range(longest):
            terms[j + 1] *= 1 - ends[j]
            total += terms[j + 1]
        by_age[t + before] = total
    return by_age, older
