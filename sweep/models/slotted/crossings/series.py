"""Beneš's sum over all windows t, from a geometric grid of them that is refined where its terms count."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.models.slotted.crossings.inversion import Tilt, saddle
from sweep.models.slotted.crossings.overlaps import Overlaps, overlaps
from sweep.models.slotted.crossings.window import COLUMNS, Link, Threshold, term
from sweep.numerics.floats import Floats, snap

_TOLERANCE = 4e-3
"""A grid is fine enough if every other window gives the same sum to this share."""
_VOUCHED = 0.02
"""The largest estimated error of a result that counts as converged: a fraction of the guesses' own."""
_NEGLIGIBLE = 1e-5
"""A window's share of the sum, below which it is neither refined nor inverted with care."""
_DOUBLINGS_AT_ONCE, _MOST_DOUBLINGS = 6, 96
"""The grid climbs by a factor of 64 at a time. At 2^96 slots even α = 1.05 is close to its power law."""
_MOST_HALVINGS, _MOST_WINDOWS = 24, 1500
"""Enough halvings for the narrow peak of 1e9 sources, and few enough windows for a second or two."""
_SINGLE_WINDOWS = 48
"""At a fractional capacity, so many first windows are summed one by one, each in its own phase."""
_MOST_PHASES = 16
"""More phases than this are as good as a continuum."""
_DEEP_TROUGH = 10.0
"""Overlaps that overshoot the level are left out if they loosen Chernoff's bound by more than e^10."""


@dataclass(frozen=True)
class Crossings:
    log_bound: float
    """ln of the mean number of crossings, raised by its numerical error."""
    log_guesses: tuple[float, ...]
    """ln of each guess at the overflow."""
    converged: bool


@lru_cache(maxsize=4096)
def crossings(duration: Rounded, rho: float, q: float, capacity: float, buffer: float) -> Crossings:
    """Kept, since several estimators and metrics ask for it in turn."""
    with np.errstate(all="ignore"):  # what overflows ends as NaN, and so as unconverged
        return _Series(_traffic(duration, rho, q, capacity), buffer).total()


class _Traffic:
    """The windows of one point. Its levels share them."""

    def __init__(self, duration: Rounded, rho: float, q: float, capacity: float) -> None:
        self.duration, self.link = duration, Link(capacity, q, rho * capacity / q)
        self.rate = self.link.mean_live / duration.mean
        self._windows: dict[float, Overlaps] = {}
        fractions = {Fraction(capacity).limit_denominator(r) for r in range(1, _MOST_PHASES + 1)}
        self.drifts = sorted((f.denominator, abs(capacity - f) * f.denominator) for f in fractions)

    def windows(self, t: list[float]) -> list[Overlaps]:
        known = self._windows if len(self._windows) < _MOST_WINDOWS else {}
        if new := [length for length in t if length not in known]:
            known.update(
                zip(new, overlaps(self.duration, self.rate, np.array(new), np.array(new)), strict=True)
            )
        self._windows = known
        return [known[length] for length in t]

    def phases(self, t: float) -> float:
        """The number of values among which the fractional part of C·t moves, for windows near t."""
        return float(next((r for r, drift in self.drifts if drift * t < 2), 2**20))


_traffic = lru_cache(maxsize=2)(_Traffic)


class _Series:
    def __init__(self, traffic: _Traffic, buffer: float) -> None:
        self.traffic, self.buffer = traffic, buffer
        capacity = traffic.link.capacity
        self.first = 1.0 if capacity % 1 == 0 else math.ceil(_SINGLE_WINDOWS / min(capacity, 1)) + 1.0
        self.exponents: dict[float, float] = {}
        self.terms: dict[float, Floats] = {}
        """Each over its window's Chernoff bound, whose logarithm is in `exponents`."""
        self.log_largest = -math.inf
        """Of the terms so far, each times the windows that it stands for."""

    def total(self) -> Crossings:
        singles = self._single_windows()
        grid = self._climb()
        self._add(singles, 0.0)
        end, (scale, coarse) = grid[-1], self._sum(singles, grid[::2])
        for halving in range(1, _MOST_HALVINGS):
            last_scale, (scale, sums) = scale, self._sum(singles, grid)
            change = np.abs(coarse[:-1] * np.exp(last_scale - scale) / sums[:-1] - 1).max()
            if (change < _TOLERANCE and halving > 1) or len(self.terms) > _MOST_WINDOWS:
                break
            if sums[-1] > abs(sums[0]) and halving > 3:  # no grid mends the windows' own errors
                break
            between = self._between(grid, halving + 1)
            self._add(between, 0.5 ** (halving + 1))
            grid, coarse = sorted(grid + between), sums
        rest = self._rest(end, scale)
        sums = sums + rest
        error = sums[-1] / sums[0] + change / 2
        # The phases are cut off in mid-cycle where the single windows end.
        seam = (
            abs(self._scaled([self.first], scale)[0, 0]) / min(self.traffic.link.capacity, 1)
            if singles
            else 0
        )
        logs = np.log(sums[:-1]) + scale
        log_bound = logs[0] + np.log1p(error + seam / sums[0] / 2 + _TOLERANCE / 4)
        converged = bool(np.isfinite(logs).all() and error < _VOUCHED)
        return Crossings(float(log_bound), tuple(logs[1:].tolist()), converged)

    def _single_windows(self) -> list[float]:
        """Those before the grid's first. Below capacity 1, only one in 1/C has room for a crossing."""
        capacity = self.traffic.link.capacity
        if capacity >= 1:
            return np.arange(1.0, self.first).tolist()
        levels = math.floor(self.buffer) + np.arange(1, _SINGLE_WINDOWS + 3)
        t = np.ceil(snap((levels - self.buffer) / capacity, 1e-11)) - 1
        return t[(t >= 1) & (t < self.first)].tolist()

    def _node(self, doublings: Floats) -> list[float]:
        return np.unique(np.rint(self.first * 2.0**doublings)).tolist()

    def _climb(self) -> list[float]:
        """Two windows to a doubling, until the rest of the sum is negligible or a plain power law."""
        grid: list[float] = []
        link = self.traffic.link
        # Until the mean traffic has had the time to drain the buffer, a later peak may still come.
        drained = self.buffer / (link.capacity - link.q * link.mean_live)
        start, stop = 0, min(int(math.log2(1 + drained / self.first)) + _DOUBLINGS_AT_ONCE, _MOST_DOUBLINGS)
        while True:
            more = [t for t in self._node(np.arange(2 * start, 2 * stop + 1) / 2) if t not in self.terms]
            self._add(more, 0.5)
            grid += more
            if stop >= _MOST_DOUBLINGS or self._rest(grid[-1], self.log_largest)[-1] < _TOLERANCE / 8:
                return grid
            start, stop = stop, stop + _DOUBLINGS_AT_ONCE

    def _rest(self, end: float, scale: float) -> Floats:
        """The windows beyond `end` as a power law, with an error from how much the power still changes."""
        t = [end / 4, end / 2, end]
        masses = self._scaled(t, scale) * np.array(t)[:, None]
        rest = np.zeros(COLUMNS)
        powers = np.log2(masses[:-1, :-1] / masses[1:, :-1])
        if (size := np.abs(masses[1:, 0]).max()) < _NEGLIGIBLE and self.exponents[end] < self.exponents[
            end / 2
        ]:
            rest[-1] = size
        elif (powers[:, 0] > 0).all():
            power = np.where(powers[1] > 0, powers[1], powers[1, 0])
            rest[:-1] = masses[2, :-1] / power
            rest[-1] = rest[0] * min(abs(powers[0, 0] / power[0] - 1) * (1 + 1.5 / power[0]), 1)
        else:
            rest[-1] = size + masses[2, -1] if size < masses[:, -1].max() else np.inf
        return rest

    def _between(self, grid: list[float], halving: int) -> list[float]:
        """The windows of the next finer grid, beside each that counts and each peak that may hide one."""
        t = np.array(grid)
        masses = np.abs(self._scaled(grid, self.log_largest)[:, :-1]).max(axis=1) * t * 0.5**halving
        counts = masses > _NEGLIGIBLE
        exponents = np.array([self.exponents[length] for length in grid]) - self.log_largest
        rises = np.diff(exponents)
        hidden = (rises[:-1] - rises[1:]) / 4
        counts[1:-1] |= (rises[:-1] > 0) & (rises[1:] < 0) & (hidden > 1) & (exponents[1:-1] + hidden > 0)
        split = (counts[:-1] | counts[1:]) & (np.diff(t) > 1)
        return np.rint(np.sqrt(t[:-1] * t[1:]))[split].tolist()

    def _scaled(self, t: list[float], scale: float) -> Floats:
        terms = np.array([self.terms[length] for length in t]).reshape(-1, COLUMNS)
        logs = np.array([self.exponents[length] for length in t]) - scale
        return np.sign(terms) * np.exp(np.log(np.abs(terms)) + logs[:, None])

    def _sum(self, singles: list[float], grid: list[float]) -> tuple[float, Floats]:
        """A logarithmic scale, and the sums on it. Skipped windows count by the trapezoid rule in ln t."""
        t, scale = np.array(grid), self.log_largest
        gaps = np.diff(t)
        spans = np.log(t[1:] / t[:-1])
        halves = np.where(gaps > 1, gaps * spans / np.sinh(spans), gaps) / 2
        weights = np.append(halves, 0) + np.append(0.5, halves)
        return scale, weights @ self._scaled(grid, scale) + self._scaled(singles, scale).sum(axis=0)

    def _thresholds(self, t: list[float]) -> list[Threshold]:
        capacity, lengths = self.traffic.link.capacity, np.array(t)
        single = lengths < self.first
        phases = np.where(single, 1.0, [self.traffic.phases(length) for length in t])
        level, after = (
            (np.floor(snap(phases * (capacity * (lengths + more) + self.buffer), 1e-15)) + 1) / phases
            for more in (0, 1)
        )
        rooms = np.where(single, after - level, capacity)
        return [Threshold(self.buffer, *row) for row in np.column_stack([level, rooms, phases]).tolist()]

    def _add(self, t: list[float], doublings: float) -> None:
        """Compute the terms of windows that lie so many doublings apart, the likeliest first."""
        link, found, theta_t = self.traffic.link, [], 1.0
        for length, window, at in zip(t, self.traffic.windows(t), self._thresholds(t), strict=True):
            tilt = Tilt(*saddle(window.k, window.log_count, link.q, at.level, theta_t / length))
            theta_t = tilt.theta * length if tilt.theta > 0 else 1.0
            found.append((length, window, at, tilt))
        for length, window, at, tilt in sorted(self._shortened(found), key=lambda row: -row[3].exponent):
            log_weight = tilt.exponent + math.log(max(length * doublings * math.log(2), 1))
            negligible = _NEGLIGIBLE * math.exp(min(self.log_largest - log_weight, 700))
            self.exponents[length] = tilt.exponent
            if negligible > 10 or at.room == 0:
                self.terms[length] = np.zeros(COLUMNS)
            elif not tilt.theta > 0:
                self.terms[length] = np.full(COLUMNS, np.nan)
            else:
                row = self.terms[length] = term(link, window, at, tilt, negligible)
                if row[0] > 2 * row[-1]:
                    self.log_largest = max(self.log_largest, log_weight + math.log(row[0]))

    def _shortened(
        self, found: list[tuple[float, Overlaps, Threshold, Tilt]]
    ) -> list[tuple[float, Overlaps, Threshold, Tilt]]:
        """Leave out sessions so long that one of them overshoots the level. They would take all the tilt."""
        link, cuts = self.traffic.link, {}
        for i, (length, window, at, tilt) in enumerate(found):
            excess = (at.level + at.room) / link.q - link.mean_live * length
            if tilt.mu * (length - 1.4 * excess) > _DEEP_TROUGH and window.k[-1] == length:
                variance = np.exp(window.log_count) @ window.k**2 + at.level * (1 - link.q) / link.q**2
                longest = math.ceil(1.4 * excess + 8 * math.sqrt(variance))
                takes_tilt = window.log_count[-1] + tilt.mu * length > -_DEEP_TROUGH
                if takes_tilt and tilt.mu * (length - longest) > _DEEP_TROUGH:
                    cuts[i] = (length, float(longest))
        if cuts:
            windows = overlaps(self.traffic.duration, self.traffic.rate, *np.array(list(cuts.values())).T)
            for i, window in zip(cuts, windows, strict=True):
                length, _, at, tilt = found[i]
                found[i] = length, window, at, Tilt(*saddle(*window[:2], link.q, at.level, tilt.theta))
        return found
