"""Fractional Brownian detail: a live session emits q plus its own fractional Gaussian noise in each slot.

An emission is a real number, and may be negative. It is not cut at 0, which would change its mean and its
log-MGF. Work is then a fluid, so this detail has a queue of its own in floats.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # it loads its slow subpackages on first use
from numpy.typing import ArrayLike

from sweep.laws.random import Rng, normal
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator.queue import Sum
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats, Ints
from sweep.numerics.scans import count_below

_NUMBERS_AT_ONCE = 1 << 16
"""They stay in the processor's cache from the draw to the sum."""
_SIZES = np.unique(np.outer([4, 5, 6], 2 ** np.arange(24)) // 4)
"""A session's noise is drawn for the next of these lengths. They waste little, and their FFTs are fast."""
_LARGEST_ROUNDING = 4 / 3
"""From a length to the next of `_SIZES`."""
_FAR_LAG = 1e4
"""From here on the covariance's first term is right to nine digits, and its closed form would lose more."""


def correlation(hurst: float, lags: ArrayLike) -> Floats:
    """γ(k) = (|k + 1|^2H − 2k^2H + |k − 1|^2H)/2 (Mandelbrot and Van Ness 1968), for whole k ≥ 0."""
    k, power = np.asarray(lags, dtype=float), 2 * hurst
    far = np.maximum(k, 2.0)
    bend = np.expm1(power * np.log1p(1 / far)) + np.expm1(power * np.log1p(-1 / far))
    beyond_one = np.where(k < _FAR_LAG, far**power * bend / 2, hurst * (power - 1) * far ** (power - 2))
    return np.select([k == 0, k == 1], [1.0, 2 ** (power - 1) - 1], beyond_one)


def _lasting(hurst: float, sizes: ArrayLike) -> Floats:
    """The variance of the part of the noise that is constant over so many slots."""
    return np.maximum(correlation(hurst, sizes), 0.0)


class PastNoise(NamedTuple):
    """What the past must know of the sessions' noise."""

    hurst: float
    variance: float
    warm_up: float
    slots: float
    """Of a replication, with its warm-up."""


Straying = tuple[float, float, float, float]
"""A session of the past: its end, its slope, that slope's variance, and its Brownian variance in a slot."""


@kernel
def stray(rng: Rng, noise: PastNoise, session: Straying, begin: float, end: float) -> Straying:
    """The session's noise for a stretch of the past, which ends at time 0: a slope, and a Brownian motion.

    Let u be the time until the session ends, or is first measured. The slope has the variance v·γ(u). It
    gains an independent part in each stretch, so its covariance with the session's last slots is right. The
    Brownian motion makes the variance of the last u slots up to v·u^2H.
    """
    finish, slope, variance, _ = session
    power, last = 2 * noise.hurst, min(finish, noise.warm_up)
    far, near = last - begin, last - min(end, finish)
    if far <= near:
        return session
    # What the replication takes over must be a part of the noise that it draws.
    lag = max((far + near) / 2, _LARGEST_ROUNDING * min(finish, noise.slots))
    grown = max(noise.variance * noise.hurst * (power - 1) * lag ** (power - 2), variance)
    rest = noise.variance * (far**power - near**power) / (far - near) - grown * (far + near)
    return finish, slope + math.sqrt(grown - variance) * normal(rng), grown, max(rest, 0.0)


@lru_cache(maxsize=256)
def _amplitudes(hurst: float, size: int, sloped: bool) -> Floats:
    """Davies and Harte (1987): the roots of the spectrum of the circulant that holds γ(0..size).

    The spectrum is never negative (Craigmile 2003 for H < ½; Dietrich and Newsam 1997 for a convex γ).
    """
    constant = _lasting(hurst, size) if sloped else 0.0
    spectrum = scipy.fft.dct(correlation(hurst, np.arange(size + 1)) - constant, type=1)
    spectrum[[0, -1]] *= 2  # these two frequencies have no imaginary part
    return np.repeat(np.sqrt(np.maximum(spectrum, 0.0) * size), 2)


def draw_noise(
    generator: np.random.Generator, hurst: float, count: int, size: int, sloped: bool = False
) -> Floats:
    """Rows of exact noise with the covariance γ, less what lasts if `sloped`."""
    normals = generator.standard_normal((count, 2 * size + 2))
    normals *= _amplitudes(hurst, size, sloped)
    return np.asarray(scipy.fft.irfft(normals.view(complex), overwrite_x=True)[:, :size])


def draw_arrivals(
    generator: np.random.Generator, point: SlottedPoint, shape: tuple[int, int], live: Floats
) -> Floats:
    """The work of each slot of each replication. `live` has the sessions that the past has left.

    Its columns are the replication, the end, the slope and the slope's variance. Over N slots, noise with
    H > ½ is a constant of variance γ(N), plus an independent rest. The slope is a part of that constant.
    """
    arrivals, slots = np.zeros(shape), shape[1]
    rows, ends = live[:, 0].astype(np.int64), np.minimum(live[:, 1], slots).astype(np.int64)
    lasting = point.variance * _lasting(point.hurst, _SIZES)[np.searchsorted(_SIZES, ends)]
    slopes = generator.normal(live[:, 2], np.sqrt(np.maximum(lasting - live[:, 3], 0.0)))
    _add_sessions(generator, point, arrivals, rows * slots, ends, point.q + slopes, sloped=True)

    starts = np.repeat(np.arange(arrivals.size), _count_starts(generator, point, arrivals.size))
    durations = np.ceil(point.duration.law.inverse_tail(1 - generator.random(starts.size)))
    lengths = np.clip(durations, 1, slots - starts % slots).astype(np.int64)
    _add_sessions(generator, point, arrivals, starts, lengths, np.full(starts.size, point.q), sloped=False)
    return arrivals


def _count_starts(generator: np.random.Generator, point: SlottedPoint, slots: int) -> Ints:
    if point.arrivals == "bernoulli":
        return generator.binomial(point.n, min(point.rate, 1.0), slots)
    if point.arrivals == "geometric":
        return generator.poisson(generator.gamma(point.n, point.rate, slots))
    return generator.poisson(point.n * point.rate, slots)


def _add_sessions(
    generator: np.random.Generator,
    point: SlottedPoint,
    arrivals: Floats,
    starts: Ints,
    lengths: Ints,
    means: Floats,
    sloped: bool,
) -> None:
    """`starts` count the slots of all replications in turn. If `sloped`, the means hold what lasts."""
    classes = np.searchsorted(_SIZES, lengths).astype(np.uint8)
    order, counts = np.argsort(classes, kind="stable"), np.bincount(classes)
    for size, members in zip(_SIZES.tolist(), np.split(order, np.cumsum(counts)), strict=False):
        at_once = max(_NUMBERS_AT_ONCE // (2 * size), 1)
        for first in range(0, members.size, at_once):
            some = members[first : first + at_once]
            noise = math.sqrt(point.variance) * draw_noise(generator, point.hurst, some.size, size, sloped)
            _add_rows(arrivals.ravel(), starts[some], lengths[some], means[some], noise)


@kernel
def _add_rows(arrivals: Floats, starts: Ints, lengths: Ints, means: Floats, noise: Floats) -> None:
    for session in range(starts.size):
        for age in range(lengths[session]):
            arrivals[np.uint64(starts[session] + age)] += means[session] + noise[session, age]


@kernel
def serve_fluid(
    arrivals: Floats,
    first_backlogs: Floats,
    batches: Ints,
    warm_up: int,
    capacity: float,
    levels: Floats,
    all_passed: Ints,
    all_sums: Floats,
) -> None:
    """As `queue.serve`, in packets and not in units."""
    for replication in range(arrivals.shape[0]):
        passed, sums = all_passed[batches[replication]], all_sums[batches[replication]]
        backlog, emptied = first_backlogs[replication], False
        for slot in range(arrivals.shape[1]):
            content = backlog + arrivals[replication, slot]
            backlog = max(content - capacity, 0.0)
            if slot >= warm_up:
                passed[count_below(levels, backlog)] += 1
                sums[Sum.UNEMPTIED.value] += not emptied
                sums[Sum.BACKLOG.value] += backlog
                sums[Sum.BACKLOG_SQUARES.value] += backlog * backlog
                sums[Sum.CONTENT.value] += content
                sums[Sum.CONTENT_SQUARES.value] += content * content
            emptied |= backlog == 0
