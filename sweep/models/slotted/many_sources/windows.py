"""One source's traffic in a window of t slots: its log-MGF Λ_t, and the Chernoff bound on a surplus."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from sweep.laws.detail import BernoulliDetail, BrownianDetail, Detail, MarkovDetail, NestedDetail
from sweep.laws.rounded import Rounded
from sweep.models.slotted.points import SlottedPoint, SlottedPoints
from sweep.numerics.floats import Floats, Ints
from sweep.numerics.gauss import NODES, doubling, panel_rule

_RELATIVE_COST = {"bernoulli": 1, "fbm": 1, "markov": 4, "nested": 12}
_TERMS_AT_ONCE = 1 << 16
"""Their arrays stay in the processor's cache."""
_MOST_STEPS = 300
"""Enough for bisection alone to cross the range of floats."""


@dataclass(frozen=True)
class Source:
    duration: Rounded
    detail: Detail
    rho: float
    c: float

    @classmethod
    def of(cls, point: SlottedPoint) -> Self:
        return cls(point.duration, _detail(point), point.rho, point.c)

    @property
    def rate(self) -> float:
        """Session starts per slot."""
        return self.rho * self.c / (self.detail.q * self.duration.mean)

    @property
    def spare(self) -> float:
        """The capacity that the mean traffic leaves over."""
        return self.c * (1 - self.rho)


def _detail(point: SlottedPoint) -> Detail:
    if point.inner is not None:
        return NestedDetail(point.q, point.inner)
    if point.detail == "fbm":
        return BrownianDetail(point.q, point.hurst, point.variance)
    if point.detail == "markov" and point.q < 1:
        return MarkovDetail(point.q, point.burst)
    return BernoulliDetail(point.q)


def _source_index(points: SlottedPoints) -> Ints:
    """The same number for points that differ in n alone."""
    keys = np.column_stack([values for name, values in points.numbers.items() if name != "n"])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def sources(points: SlottedPoints) -> Iterator[tuple[Source, Ints]]:
    """Each distinct source, with the indices of its points."""
    index = _source_index(points)
    for members in np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1]):
        yield Source.of(points.point(members[0])), members


def seconds_per_source(points: SlottedPoints, seconds: float) -> Floats:
    """Share work that takes `seconds` for Bernoulli detail among the points that it serves.

    Of neighbours with one source the last bears the cost, so that no task ends among them.
    """
    index = _source_index(points)
    ends = np.flatnonzero(np.diff(index, append=-1))
    shares = np.zeros(index.size)
    shares[ends] = 1 / np.bincount(index[ends])[index[ends]]
    return seconds * _RELATIVE_COST[points.detail] * shares


@dataclass(frozen=True)
class Chernoff:
    """P[n sources emit n·surplus or more above their mean] ≤ exp(−n·exponent). NaN where that overflows."""

    exponent: Floats
    theta: Floats
    log_mgf: Floats
    """Λ_t(θ)."""
    variance: Floats
    """Λ_t″(θ)."""


def chernoff(source: Source, t: Floats, surplus: Floats, guess: Floats | None = None) -> Chernoff:
    """max over θ of θ·(mean + surplus) − Λ_t(θ), for each pair of a window and a surplus above 0."""
    found = np.empty((4, t.size))
    kinks = np.union1d(source.duration.sharp_edges, source.detail.edges)
    with np.errstate(all="ignore"):  # a trial θ may overflow, which only shows that it is too large
        for part in _parts(source, t, kinks):
            lengths, rows = np.unique(t[part], return_inverse=True)
            start = np.zeros(part.size) if guess is None else np.nan_to_num(guess[part])
            found[:, part] = _maximise(_Windows(source, lengths, kinks), rows, surplus[part], start)
    return Chernoff(*found)


def variances(source: Source, t: Floats) -> Floats:
    """Var A_t = Σ_k ν_t(k)·E[(emission in k slots)²], for each window."""
    found = np.empty(t.size)
    kinks = np.union1d(source.duration.sharp_edges, source.detail.edges)
    with np.errstate(all="ignore"):
        for part in _parts(source, t, kinks):
            windows = _Windows(source, t[part], kinks)
            squares = (source.detail.q * windows.k) ** 2 + source.detail.emission_variance(windows.k)
            found[part] = np.vecdot(np.exp(windows.log_counts), squares)
    return found


def _parts(source: Source, t: Floats, kinks: Floats) -> Iterator[Ints]:
    """The indices of windows of like length, few enough at a time for the processor's cache."""
    weight = source.detail.stride * source.detail.terms_per_node
    terms = weight * NODES * (2 * doubling(t.max(initial=1)).size + kinks.size)
    order, size = np.argsort(t, kind="stable"), max(_TERMS_AT_ONCE // terms, 1)
    return (order[start : start + size] for start in range(0, t.size, size))


class _Windows:
    """Λ_t(θ) = Σ_k ν_t(k)·(exp(μ_k(θ)) − 1), at a cost that grows like ln t.

    Sessions that overlap the window in k slots are Poisson, with mean ν_t(k). The terms change fast only
    near k = 1, near k = t and at the law's kinks, so panels double in length away from both ends.
    """

    def __init__(self, source: Source, t: Floats, kinks: Floats) -> None:
        duration, end = source.duration, t[:, None]
        lengths = doubling(t.max() / 2)
        from_start = np.minimum(np.union1d(1 + lengths, kinks[kinks < t.max()]), end)
        from_end = np.where(lengths < end / 2, end - lengths, end)
        edges = np.sort(np.concatenate([from_start, from_end], axis=1))
        edges = edges[:, : (edges < end).sum(axis=1).max() + 1]
        k, weights = (part.reshape(t.size, -1) for part in panel_rule(edges, stride=source.detail.stride))
        placements = weights * (2 + (end - k - 1) * duration.end_probability(k))
        partial = duration.law.log_tail(k - 1) + np.log(np.maximum(placements, 0))
        k = np.concatenate([k, end], axis=1)
        self.log_counts = np.concatenate([partial, duration.log_tail_sum(end - 1)], axis=1)
        self.log_counts += np.log(source.rate)
        # Beyond the longest duration μ_k might overflow, and spoil a term that is 0.
        k = np.minimum(k, np.where(self.log_counts > -np.inf, k, 1).max(axis=1, keepdims=True))
        self.k = k
        self.session_log_mgf = source.detail.log_mgf(k)
        # From the same terms, so that the rule's error cancels when the load is near 1.
        self.mean = source.detail.q * (np.exp(self.log_counts) * k).sum(axis=1)

    def at(self, theta: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Λ, ln(Λ′/mean) and Λ″/Λ′. The last two stay finite where Λ overflows."""
        value, slope, curvature = self.session_log_mgf(theta[:, None], rows)
        logs = self.log_counts[rows] + value
        shift = logs.max(axis=1)
        counts = np.exp(logs - shift[:, None])
        emitted = counts * slope
        first = emitted.sum(axis=1)
        second = np.vecdot(emitted, slope) + np.vecdot(counts, curvature)
        total = -np.vecdot(counts, np.expm1(-value)) * np.exp(shift)
        return total, np.log(first / self.mean[rows]) + shift, second / first


def _maximise(windows: _Windows, rows: Ints, surplus: Floats, theta: Floats) -> Floats:
    """Newton's method on ln Λ′, which is nearly linear in θ, with bisection where it falters."""
    found = np.full((4, rows.size), np.nan)
    todo = np.arange(rows.size)
    low, high, last_miss = np.zeros(rows.size), np.full(rows.size, np.inf), np.full(rows.size, np.inf)
    for _ in range(_MOST_STEPS):
        mean = windows.mean[rows[todo]]
        amount = mean + surplus[todo]
        value, growth, steepness = windows.at(theta, rows[todo])
        miss = growth - np.log1p(surplus[todo] / mean)
        exponent = theta * amount - value
        below = miss < 0
        low, high = np.where(below, theta, low), np.where(below, high, theta)
        gain = amount * miss**2 / steepness
        close = ((np.abs(miss) < 1e-3) & (gain < 1e-16 * theta * amount)) | (
            (np.abs(miss) < 1e-14) & (theta > 0)
        )
        keep = close | below
        found[:, todo[keep]] = np.stack([exponent, theta, value, amount * steepness])[:, keep]
        pinched = high - low <= 4e-16 * low
        found[:, todo[pinched & ~close & ~np.isfinite(miss)]] = np.nan

        newton = theta - miss / steepness
        progress = np.abs(miss) < last_miss / np.where(miss > 20, 4, 2)
        trusted = (newton > low) & (newton < high) & (progress | np.isinf(high))
        halved = np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 16)
        theta = np.where(trusted, newton, np.where(np.isinf(high), 2 * low, halved))
        last_miss = np.where((trusted & np.isfinite(high)) | (miss > 20), np.abs(miss), np.inf)
        going = ~(close | pinched)
        todo, theta, low, high, last_miss = (a[going] for a in (todo, theta, low, high, last_miss))
        if not todo.size:
            break
    found[:, todo] = np.nan
    return found
