"""Beneš's sum over all windows t, from a geometric grid of them that is refined where its terms count."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from sweep.laws.rounded import Rounded
from sweep.models.slotted.crossings.idleness import GUESSES
from sweep.models.slotted.crossings.inversion import Tilt, saddle
from sweep.models.slotted.crossings.overlaps import Overlaps, overlaps, whole_overlaps
from sweep.models.slotted.crossings.window import Link, Threshold, term
from sweep.numerics.floats import Bools, Floats, snap

_TOLERANCE = 2e-3
"""The grid is refined at a window that its neighbours do not predict to this share of the sum. The rest of
the sum, beyond the grid, is held to the same."""
_SPLINE_GAIN = 16
"""Those neighbours lie twice as far apart as the grid's windows, and a cubic's error falls by 2⁴."""
_VOUCHED = 0.02
"""The largest estimated error of a result that counts as converged: a fraction of the guesses' own."""
_NEGLIGIBLE = 1e-4
"""A window's share of the sum, below which it is not inverted with care."""
_DOUBLINGS_AT_ONCE, _MOST_DOUBLINGS = 4, 96
"""The grid climbs by a factor of 16 at a time. At 2^96 slots even α = 1.05 is close to its power law."""
_MOST_HALVINGS, _MOST_WINDOWS = 30, 600
"""Enough halvings for the narrow peak of 1e9 sources, and few enough windows for a second or two."""
_WIDEST_BANDS = (6144, 49152)
"""In frequencies. The first takes milliseconds a window. The second is for a sum that is still unresolved."""
_FIRST_WINDOWS = 6
"""The terms change too fast for a spline at first, so the grid leaves none of these out."""
_SUMMED_WINDOWS = 256
"""A rare overflow peaks within a window or two, where an integral is no sum. Later peaks are wider."""
_SINGLE_WINDOWS = 48
"""At a fractional capacity, so many first windows are summed one by one, each in its own phase."""
_MOST_PHASES = 16
"""More phases than this are as good as a continuum."""
_FIT_STEP, _FIT_MARGIN = 4.0, 3.0
"""Windows closer than a factor of 4 let their errors into a fit of two powers. The fit's error is at most 3
times its last change, if each step takes a quarter off it."""
_DEEP_TROUGH = 10.0
"""Overlaps that overshoot the level are left out if they loosen Chernoff's bound by more than e^10."""
_STRETCH, _MOST_RATIO = 0.1, 3.0
"""Knowing the old sessions lowers the guess by some ratio, and the truth lies lower still, by this power of
it. A ratio beyond 3 says no more. Both were fitted to the tuning points of docs/mathematics/crossings.md."""
_NOTHING = np.zeros((2, 1 + GUESSES))


@dataclass(frozen=True)
class Crossings:
    logs: Floats
    """ln of the mean number of crossings, and then of each guess at the overflow."""
    errors: Floats
    """Of each, as a share of it."""

    @property
    def log_bound(self) -> float:
        """Raised by its error, and by a floor to that, so that it stays a bound."""
        return float(np.minimum(self.logs[0] + np.log1p(self.errors[0] + _TOLERANCE / 2), 0.0))

    @property
    def log_overflow(self) -> float:
        """The guess, which may not exceed the bound."""
        informed, blind = self.logs[1:]
        stretched = informed - _STRETCH * np.minimum(blind - informed, math.log(_MOST_RATIO))
        return float(np.minimum(stretched, self.log_bound))

    @property
    def converged(self) -> bool:
        return bool(self.errors[1:].max() < _VOUCHED)

    @property
    def bound_converged(self) -> bool:
        return bool(self.errors[0] < _VOUCHED or (self.log_bound == 0 and self.logs[0] > self.errors[0]))


@lru_cache(maxsize=1 << 15)
def crossings(duration: Rounded, rho: float, q: float, capacity: float, buffer: float) -> Crossings:
    """Kept, since several estimators and metrics ask for it in turn."""
    with np.errstate(all="ignore"):  # what overflows ends as NaN, and so as unconverged
        for widest in _WIDEST_BANDS:
            found = _Series(_traffic(duration, rho, q, capacity), buffer, widest).total()
            if found.converged and found.bound_converged:
                break
    return found


class _Traffic:
    """What the levels of one point share."""

    def __init__(self, duration: Rounded, rho: float, q: float, capacity: float) -> None:
        self.link = Link(duration, capacity, q, rho * capacity / q)
        fractions = {Fraction(capacity).limit_denominator(r) for r in range(1, _MOST_PHASES + 1)}
        self.drifts = sorted((f.denominator, abs(capacity - f) * f.denominator) for f in fractions)

    def phases(self, t: float) -> float:
        """The number of values among which the fractional part of C·t moves, for windows near t."""
        return float(next((r for r, drift in self.drifts if drift * t < 2), 2**20))


_traffic = lru_cache(maxsize=2)(_Traffic)


class _Series:
    def __init__(self, traffic: _Traffic, buffer: float, widest: int) -> None:
        self.traffic, self.buffer, self.widest = traffic, buffer, widest
        capacity = traffic.link.capacity
        self.first = 1.0 if capacity % 1 == 0 else math.ceil(_SINGLE_WINDOWS / min(capacity, 1)) + 1.0
        self.exponents: dict[float, float] = {}
        self.terms: dict[float, Floats] = {}
        """Each over its window's Chernoff bound, whose logarithm is in `exponents`."""
        self.log_largest = -math.inf
        """Of the terms so far, each times the windows that it stands for."""

    def total(self) -> Crossings:
        singles = self._single_windows()
        self._add(singles, 0.0)
        grid = self._climb()
        for halving in range(_MOST_HALVINGS + 1):
            masses, first = self._masses(grid), self._scaled(singles).sum(axis=0)
            roughly = np.abs(
                np.trapezoid(masses[:, 0], np.log(grid), axis=0) + first[0] + masses[0, 0] / grid[0]
            )
            misses = _misses(np.array(grid), masses) / roughly
            between = self._between(grid, misses.max(axis=1) > _TOLERANCE)
            if not between or len(self.terms) > _MOST_WINDOWS or halving == _MOST_HALVINGS:
                break
            self._add(between, 0.5 ** min(halving + 2, 4))
            grid = sorted(grid + between)
        rest, bent = self._rest(grid[-1]), self._bent_rest(grid[-1])
        sums = first + self._sum(grid, masses) + np.where(bent[1] < rest[1], bent, rest)
        errors = np.abs(sums[1] / sums[0]) + misses.sum(axis=0) / (1 if between else _SPLINE_GAIN)
        if singles:  # the phases are cut off in mid-cycle where the single windows end
            errors += (
                np.abs(self._scaled([self.first])[0, 0] / sums[0]) / min(self.traffic.link.capacity, 1) / 4
            )
        logs = np.log(sums[0]) + self.log_largest
        return Crossings(logs, np.where(np.isfinite(logs + errors), errors, np.inf))

    def _single_windows(self) -> list[float]:
        """Those before the grid's first. Below capacity 1, only one in 1/C has room for a crossing."""
        capacity = self.traffic.link.capacity
        if capacity >= 1:
            return np.arange(1.0, self.first).tolist()
        levels = math.floor(self.buffer) + np.arange(1, _SINGLE_WINDOWS + 3)
        t = np.ceil(snap((levels - self.buffer) / capacity, 1e-11)) - 1
        return t[(t >= 1) & (t < self.first)].tolist()

    def _climb(self) -> list[float]:
        """Windows in geometric steps, until the rest of the sum is negligible or a plain power law."""
        link = self.traffic.link
        # Until the mean traffic has had the time to drain the buffer, a later peak may still come.
        drained = self.buffer / link.spare
        stop = min(int(math.log2(1 + drained / self.first)) + _DOUBLINGS_AT_ONCE + 1, _MOST_DOUBLINGS)
        steps = np.rint(self.first * 2.0 ** (np.arange(2 * stop + 1) / 2))
        grid = np.union1d(steps, self.first + np.arange(_FIRST_WINDOWS + 1)).tolist()
        self._add(grid, 0.5)
        for _ in range(stop, _MOST_DOUBLINGS, _DOUBLINGS_AT_ONCE):
            masses = np.abs(self._masses(grid)[:, 0])
            if (self._rest(grid[-1])[1] < _TOLERANCE * masses.max(axis=0, initial=0.1)).all():
                break
            more = (grid[-1] * 2.0 ** np.arange(1, _DOUBLINGS_AT_ONCE + 1)).tolist()
            self._add(more, 1.0)
            values, errors = np.abs(self._masses(more)[:, :, 0]).T
            blurred = (errors > values * _VOUCHED / 2) & (errors > 10 * _NEGLIGIBLE * masses[:, 0].max())
            # Where the inversion no longer resolves a term, the power law so far tells more.
            if blurred[-1] and np.isfinite(self._rest(more[blurred.argmax()] / 2)[1]).all():
                return grid + more[: blurred.argmax()]
            grid += more
        return grid

    def _rest(self, end: float) -> Floats:
        """The windows beyond `end` as a power law, with an error from how much the power still changes."""
        masses, errors = self._masses([end / 4, end / 2, end]).transpose(1, 0, 2)
        earlier, power = np.log2(masses[:-1] / masses[1:])
        falls = (earlier > 0) & (power > 0)
        rest = np.where(falls, masses[2] / power, 0.0)
        error = rest * np.minimum(np.abs(earlier / power - 1) * (1 + 1.5 / power), 1) + errors[2] / power
        size = (np.abs(masses[1:]) + errors[1:]).max(axis=0)
        past_peak = self.exponents[end] < self.exponents[end / 2]
        is_noise = (np.abs(masses) < 2 * errors).any(axis=0) | ((size < _NEGLIGIBLE) & past_peak)
        return np.array([rest, np.where(falls, error, np.where(is_noise, 10 * size, np.inf))])

    def _bent_rest(self, end: float) -> Floats:
        """The windows beyond `end` as two power laws, with an error from a fit that ends a step sooner.

        Where some long sessions just fill the spare capacity, the terms fall so slowly that the inversion
        gives out before their power has settled.
        """
        t = (end / _FIT_STEP ** np.arange(4.0, -1, -1)).tolist()
        if not all(length in self.terms for length in t):
            return _NOTHING + np.nan
        masses, errors = self._masses(t).transpose(1, 0, 2)
        rest, sooner = _two_powers(masses[1:], 3), _two_powers(masses[:-1], 4)
        return np.array([rest, _FIT_MARGIN * np.abs(rest - sooner) + rest * errors[-1] / masses[-1]])

    def _between(self, grid: list[float], rough: Bools) -> list[float]:
        """New windows beside each rough one, and beside each hidden peak of the Chernoff bound."""
        t = np.array(grid)
        exponents = np.array([self.exponents[length] for length in grid]) + np.log(t) - self.log_largest
        rises = np.diff(exponents)
        hidden = (rises[:-1] - rises[1:]) / 4
        peaks = (rises[:-1] > 0) & (rises[1:] < 0) & (hidden > 1) & (exponents[1:-1] + hidden > 0)
        rough = rough | np.pad(peaks, 1)
        split = (rough[:-1] | rough[1:]) & (np.diff(t) > np.maximum(1, 1e-9 * t[1:]))
        return np.rint(np.sqrt(t[:-1] * t[1:]))[split].tolist()

    def _scaled(self, t: list[float]) -> Floats:
        """The terms and their errors, over the largest."""
        terms = np.array([self.terms[length] for length in t]).reshape(-1, *_NOTHING.shape)
        logs = np.array([self.exponents[length] for length in t]) - self.log_largest
        return np.sign(terms) * np.exp(np.log(np.abs(terms)) + logs[:, None, None])

    def _masses(self, t: list[float]) -> Floats:
        """The terms for each unit of ln t."""
        return self._scaled(t) * np.array(t)[:, None, None]

    def _sum(self, grid: list[float], masses: Floats) -> Floats:
        """A spline's sum over the first windows, then its integral with Euler and Maclaurin's correction."""
        if not np.isfinite(masses).all():
            return _NOTHING + np.nan
        u, t = np.log(grid), np.arange(grid[0], min(grid[0] + _SUMMED_WINDOWS, grid[-1]) + 1)
        spline = CubicSpline(u, masses[:, 0])
        terms = spline(np.log(t)) / t[:, None]
        later = spline.integrate(math.log(t[-1] - 0.5), u[-1]) + (terms[-1] - terms[-2]) / 24
        errors = np.trapezoid(masses[:, 1], u, axis=0) + masses[0, 1] / grid[0] / 2
        return np.array([terms[:-1].sum(axis=0) + later, errors])

    def _thresholds(self, t: list[float]) -> list[Threshold]:
        capacity, lengths = self.traffic.link.capacity, np.array(t)
        single = lengths < self.first
        phases = np.where(single, 1.0, [self.traffic.phases(length) for length in t])
        level, after = (
            (np.floor(snap(phases * (capacity * (lengths + more) + self.buffer), 1e-15)) + 1) / phases
            for more in (0, 1)
        )
        rooms = np.where(single, after - level, capacity)
        return [
            Threshold(*row)
            for row in np.column_stack([t, 0 * level + self.buffer, level, rooms, phases]).tolist()
        ]

    def _add(self, t: list[float], doublings: float) -> None:
        """Compute the terms of windows that lie so many doublings apart, the likeliest first."""
        link, found, theta_t = self.traffic.link, [], 1.0
        windows = whole_overlaps(link.duration, link.rate, t)
        for length, window, at in zip(t, windows, self._thresholds(t), strict=True):
            tilt = Tilt(*saddle(window.k, window.log_count, link.q, at.level, theta_t / length))
            theta_t = tilt.theta * length if tilt.theta > 0 else 1.0
            found.append((length, window, at, tilt))
        for length, window, at, tilt in sorted(self._shortened(found), key=lambda row: -row[3].exponent):
            log_weight = tilt.exponent + math.log(max(length * doublings * math.log(2), 1))
            negligible = _NEGLIGIBLE * math.exp(min(self.log_largest - log_weight, 700))
            self.exponents[length] = tilt.exponent
            if negligible > 1 or at.room == 0:
                self.terms[length] = _NOTHING
            elif not tilt.theta > 0:
                self.terms[length] = _NOTHING + np.nan
            else:
                self.terms[length] = term(link, window, at, tilt, negligible, self.widest)
                value, error = self.terms[length][:, 0]
                if value > 2 * error:
                    self.log_largest = max(self.log_largest, log_weight + math.log(value))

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
            windows = overlaps(link.duration, link.rate, *np.array(list(cuts.values())).T)
            for i, window in zip(cuts, windows, strict=True):
                length, _, at, tilt = found[i]
                found[i] = length, window, at, Tilt(*saddle(*window[:2], link.q, at.level, tilt.theta))
        return found


def _two_powers(masses: Floats, start: int) -> Floats:
    """Prony's fit to four masses a step apart, integrated from the step `start` on. NaN unless both fall."""
    a, b, c, d = masses
    total, product = (a * d - b * c) / (a * c - b * b), (b * d - c * c) / (a * c - b * b)
    ratios = total / 2 + np.array([[1], [-1]]) * np.sqrt(total**2 / 4 - product)
    parts = (b - a * ratios[::-1]) / (ratios - ratios[::-1])
    rest = math.log(_FIT_STEP) * (parts * ratios**start / -np.log(ratios)).sum(axis=0)
    return np.where((ratios[0] < 1) & (rest > 0), rest, np.nan)


def _misses(t: Floats, masses: Floats) -> Floats:
    """How far each window's part of the sum is from a cubic through four neighbours, beyond its error."""
    u, (values, errors) = np.log(t), masses.transpose(1, 0, 2)
    inner = np.arange(2, t.size - 1)
    others = inner[:, None] + (-2, -1, 1, 2)
    others[-1, -1] -= 5  # the last window but one has three neighbours before it
    gaps = u[others] - u[inner, None]
    weights = np.nan_to_num(
        gaps[:, None, :] / (gaps[:, None, :] - gaps[:, :, None]), posinf=1, neginf=1
    ).prod(axis=2)
    miss = np.abs(values[inner] - np.einsum("ij,ijk->ik", weights, values[others]))
    miss -= errors[inner] + np.einsum("ij,ijk->ik", np.abs(weights), errors[others])
    skipped = 1 - 2 / (t[inner + 1] - t[inner - 1])
    return np.pad(np.maximum(miss, 0) * (skipped * (gaps[:, 2] - gaps[:, 1]) / 2)[:, None], ((2, 1), (0, 0)))
