"""The law that importance sampling draws from: a mixture of tilts, one for each window of time."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sweep.laws.detail import BernoulliDetail
from sweep.laws.random import new_rng
from sweep.models.slotted.many_sources.any_traffic import Traffic, chernoff, traffic
from sweep.models.slotted.many_sources.horizon import LONGEST_SUM, STEPS_OF_A_PATH, fewest_packets, horizons
from sweep.models.slotted.many_sources.tilted_paths import Queue, SessionTables, Tilts, weigh_paths
from sweep.models.slotted.many_sources.tilted_sessions import weigh_sessions
from sweep.models.slotted.many_sources.windows import Source
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.floats import Floats, snap

_WINDOWS_PER_E_FOLD = 500
"""Each hit sums over all windows, and closer ones hardly differ."""
_SUMMED_WINDOWS_PER_E_FOLD = 50
"""With heavy tails and other starts than Poisson, a window's tables cost the square of the horizon."""
_STEPS_OF_A_SESSION = 4
"""Where each is drawn with its own tilt, as measured."""
_LARGEST_TOLERANCE = 0.025
"""Half the bias at which a result is `unconverged`."""
_EVEN_SHARE = 0.25
"""Where the bounds are tight, it costs a third more paths at most."""


@dataclass(frozen=True)
class Mixture:
    sessions: SessionTables | Traffic
    tilts: Tilts
    queue: Queue
    shares: Floats
    """Of the windows, mostly in proportion to their Chernoff bounds."""
    log_unit: float
    """ln of the sum of those bounds. Weights are in this unit, so that they cannot underflow."""
    log_missed: float
    """ln of the bound on the overflows beyond the horizon."""
    log_rough: float
    """ln of what the overflow should exceed, if the Chernoff bounds are about as tight as usual."""
    paths: float
    """How many the budget pays for."""

    def weights(self, seeds: np.random.SeedSequence, paths: int) -> Floats:
        """Independent. The rows' means are the overflow and a slot's lost packets, up to the horizon."""
        for_windows, for_paths = seeds.spawn(2)
        draws = np.random.Generator(np.random.SFC64(for_windows)).random(paths)
        windows = np.searchsorted(np.cumsum(self.shares)[:-1], draws, side="right")
        order, weights = np.argsort(windows, kind="stable"), np.empty((2, paths))
        rng, rest = new_rng(for_paths), (self.tilts, self.queue, windows[order])
        if isinstance(self.sessions, Traffic):
            weights[:, order] = weigh_sessions(rng, self.sessions, *rest)
        else:
            weights[:, order] = weigh_paths(rng, self.sessions, *rest)
        return weights


_horizons = lru_cache(maxsize=1024)(horizons)


@lru_cache(maxsize=4)
def mixture(point: SlottedPoint, level: float, budget: int) -> Mixture | None:
    """One whose bias keeps below the noise of that budget, if it can. None if its paths are too long."""
    source, n, options = Source.of(point), point.n, _horizons(point, level, chernoff)
    each = _steps_of_a_session(point, options.t)
    usual_steps = options.t + n * source.rate * (source.duration.mean + options.t) * each
    most_steps = min(max(2 * budget, 1 << 16), 1 << 20)
    tolerance = np.minimum(2 / np.sqrt(_paths(budget, usual_steps)), _LARGEST_TOLERANCE)
    node = options.choose(tolerance, (usual_steps <= most_steps) & (point.plain | (options.t <= LONGEST_SUM)))
    if node is None:
        return None
    slots = np.arange(options.t[node] + 1)
    fewest = fewest_packets(source, n, level, slots)
    guesses = np.exp(np.interp(np.log(slots[1:]), np.log(options.t), np.log(options.theta)))

    # Windows less than 1/(θ·C) apart overflow together, so one of them can stand for the others.
    summed = point.arrivals != "poisson" and point.duration.law.subexponential
    per_e_fold = _SUMMED_WINDOWS_PER_E_FOLD if summed else _WINDOWS_PER_E_FOLD
    density = np.minimum(guesses * max(n * source.c, 1), per_e_fold / slots[1:])
    counted = np.floor(np.cumsum(np.minimum(density, 1)[::-1]) - min(density[-1], 1))
    t = np.sort(slots.size - 1 - np.unique(counted, return_index=True)[1])
    bounds = chernoff(point, t.astype(float), fewest[t] / n - source.rho * source.c * t, guesses[t - 1])
    log_bounds = -n * bounds.exponent
    if np.isnan(log_bounds).any():
        return None
    log_unit = float(np.logaddexp.reduce(log_bounds))
    # Where Chernoff bounds are loose they may favour the wrong windows, so some paths are spread evenly.
    near = log_bounds >= log_bounds.max() - options.chernoff_slack - 3
    even = near * np.diff(t, prepend=0) / t
    shares = (1 - _EVEN_SHARE) * np.exp(log_bounds - log_unit) + _EVEN_SHARE * even / even.sum()
    boosts = np.full(t.size, 1 - _EVEN_SHARE)
    boosts[near] = shares[near] * np.exp(log_unit - log_bounds[near])
    steps = usual_steps[node] + n * float(shares @ bounds.log_mgf) * each[node]
    if not math.isfinite(steps) or steps > 2 * most_steps:
        return None
    return Mixture(
        SessionTables.tabulate(source.duration, n * source.rate, source.detail.q, slots.size - 1)
        if point.plain
        else traffic(point),
        Tilts(t, boosts, bounds.theta, *BernoulliDetail(source.detail.q).tilted(bounds.theta)),
        Queue(float(snap(n * source.c)), float(snap(n * level)), fewest),
        shares,
        log_unit,
        float(options.log_missed[node]),
        options.log_rough,
        float(_paths(budget, steps)),
    )


def _steps_of_a_session(point: SlottedPoint, horizon: Floats) -> Floats:
    """Markov detail is drawn slot by slot, and nested detail by its inner sessions."""
    if point.plain:
        return np.ones(horizon.size)
    slots = np.minimum(point.duration.mean, horizon)
    if point.inner is not None:
        return _STEPS_OF_A_SESSION * (1 + point.q * (1 + slots / point.inner.mean))
    return _STEPS_OF_A_SESSION + slots / 2 * (point.detail == "markov")


def _paths(budget: int, steps: Floats) -> Floats:
    return budget / np.maximum(steps / STEPS_OF_A_PATH, 1)
