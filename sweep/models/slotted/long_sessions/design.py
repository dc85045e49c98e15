"""The mixture for one point and level: which windows it has, and what its paths cost."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sweep.laws.random import new_rng
from sweep.models.slotted.long_sessions.bounds import Bounds, Link, window_bounds
from sweep.models.slotted.long_sessions.lattice import LARGEST_HAZARD, Lattice
from sweep.models.slotted.long_sessions.paths import DUST, Windows, score_paths
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.floats import Floats, Ints, snap

LOWEST_LOG_BOUND = -0.75 * LARGEST_HAZARD
"""A rarer overflow may need sessions beyond the part of the tail that the lattice follows."""

_WINDOWS = 48
"""More of them make a path slower, and lower the variance no further."""
_WINDOWS_PER_OCTAVE = 1.5
"""With fewer, an overflow between two windows gets a large weight."""
_NEGLECT = 1e-4
"""The windows left out have this share of the largest bound. A bound is some ten times too high."""
_MOST_OCTAVES = 440
"""Enough for a tail index of 1.05, and the square of a duration is still a float."""
_MOST_SESSIONS = 20_000
"""That the link can serve at once. A path draws each of them, so no usual budget pays for more."""
_TRIAL_PATHS = 64
"""They give the cost of a path to some tens of per cent."""
_MOST_STEPS = 2**17
"""Of a path, on average: about 10 ms."""


@dataclass(frozen=True, eq=False)
class Design:
    law: Lattice
    link: Link
    windows: Windows
    shares: Floats
    """Running sums of z/Σz, over the flat components."""
    log_unit: float
    """ln Σz. Scores are in this unit, so that they cannot underflow."""
    log_missed: float
    """ln of the bounds of the windows beyond the last, one for each octave."""

    def batches(
        self, seeds: np.random.SeedSequence, shape: tuple[int, int], loss: bool, dust: float = DUST
    ) -> tuple[Floats, float]:
        """The mean scores of independent batches of paths, and a path's steps: infinity if too many.

        `shape` is (batches, paths in each). A batch takes its components from strata of equal share.
        """
        for_components, for_paths = seeds.spawn(2)
        draws = np.arange(shape[1]) + np.random.Generator(np.random.SFC64(for_components)).random(shape)
        components = np.searchsorted(self.shares, draws.ravel() / shape[1] * self.shares[-1])
        order, scores = np.argsort(components, kind="stable"), np.empty(components.size)
        most = float(_MOST_STEPS * components.size)
        scores[order], steps = score_paths(
            new_rng(for_paths), self.law, self.link, self.windows, components[order], loss, dust, most
        )
        return scores.reshape(shape).mean(axis=1), steps / components.size

    @cached_property
    def trial(self) -> tuple[float, float]:
        """A rough mean score for the overflow, and a path's steps. No estimate uses these paths."""
        means, steps = self.batches(np.random.SeedSequence(0), (1, _TRIAL_PATHS), loss=False)
        return float(means[0]), steps

    @cached_property
    def steps_for_loss(self) -> float:
        """Most of its paths end at once and the few others make the cost, so the trial is larger."""
        if self.trial[1] > _MOST_STEPS / 16:
            return self.trial[1]
        return self.batches(np.random.SeedSequence(1), (1, 8 * _TRIAL_PATHS), loss=True)[1]


@lru_cache(maxsize=32)
def design(point: SlottedPoint, buffer: float) -> Design | None:
    """None if the link holds too many sessions."""
    if point.capacity / point.q > _MOST_SESSIONS:
        return None
    scale = math.log2((buffer + 10) / min(point.q, point.capacity) + point.duration.mean)
    # Sessions that leave no drift fill the buffer in B^α slots, which can make a second peak for α < 1.5.
    octaves = min(int(1.5 * scale - math.log2(1 - point.rho)) + 10, _MOST_OCTAVES)
    while True:
        law = Lattice.of(point.duration, octaves + 1, int(scale) + 16)
        # The lattice's own mean keeps the load exact, and with it a drift of 0.
        rate = point.rho * point.capacity / (point.q * math.exp(law.log_beyond[0]))
        link = Link(rate, float(point.q), point.capacity, buffer)
        nodes = law.octaves[:-1]
        sizes = _sizes(_bounds(law, link, nodes))
        fall, goal = (sizes[-1] - sizes[-5]) / 4, sizes.max() + math.log(_NEGLECT)
        rest = sizes[-1] + fall - math.log(-math.expm1(fall)) if fall < 0 else np.inf
        if sizes[-1] < max(
            goal - 30, LOWEST_LOG_BOUND
        ):  # where the lattice's tail ends, the bounds stop falling
            rest = sizes[-1]
        later = np.logaddexp.accumulate(np.append(sizes, rest)[::-1])[::-1]
        if later[-2] < goal or octaves == _MOST_OCTAVES or goal < LOWEST_LOG_BOUND:
            break
        needed = (later[-2] - goal) / -fall if fall < 0 else np.inf
        octaves = int(min(octaves + 4 + min(1.2 * needed, 3 * octaves), _MOST_OCTAVES))

    first = nodes[max(int(np.argmax(sizes > goal)) - 1, 0)]
    last = min(int(np.count_nonzero(later >= goal)), nodes.size - 1)
    nodes, bounds, log_missed = _zoom(law, link, first, nodes[last], float(later[last]))
    log_unit = float(np.logaddexp.reduce(_sizes(bounds)))
    width = int(np.flatnonzero(bounds.theta.any(axis=0)).max(initial=0)) + 1
    t, h = law.x[nodes], law.x[bounds.cut]
    least = np.minimum.accumulate(h[::-1])[::-1].copy()
    windows = Windows(nodes, bounds.cut, t, h, least, _fewest(link, t), bounds.theta[:, :width].copy())
    shares = np.cumsum(np.exp(bounds.log_bound[:, :width] - log_unit))
    return Design(law, link, windows, shares, log_unit, log_missed)


def _zoom(law: Lattice, link: Link, first: int, last: int, log_missed: float) -> tuple[Ints, Bounds, float]:
    """Windows between two nodes, drawn closer for as long as half of them are negligible."""
    while True:
        count = max(_WINDOWS, int(_WINDOWS_PER_OCTAVE * math.log2(law.x[last] / law.x[first])))
        times = np.rint(np.geomspace(law.x[first], law.x[last], count))
        nodes = np.unique(np.minimum(np.searchsorted(law.x, times), last))
        bounds = _bounds(law, link, nodes)
        sizes = _sizes(bounds)
        kept = np.flatnonzero(sizes >= sizes.max() + math.log(_NEGLECT / _WINDOWS))
        low, high = max(kept[0] - 1, 0), min(kept[-1] + 1, nodes.size - 1)
        if 2 * (high - low + 1) > nodes.size:
            return nodes, bounds, log_missed
        first, last = nodes[low], nodes[high]
        log_missed = float(np.logaddexp.reduce(sizes[high:], initial=log_missed))


def _fewest(link: Link, t: Floats) -> Floats:
    return np.floor(snap(link.capacity * t + link.buffer, rtol=1e-15)) + 1


def _bounds(law: Lattice, link: Link, nodes: Ints) -> Bounds:
    # Even at a load near 1, a window has fewer long sessions than this at its largest h.
    most = int(4 * link.capacity / link.q) + 100
    return window_bounds(law, link, nodes, _fewest(link, law.x[nodes]), most)


def _sizes(bounds: Bounds) -> Floats:
    """ln Σ z over N, for each window."""
    peak = np.maximum(bounds.log_bound.max(axis=1), -1e300)
    return peak + np.log(np.maximum(np.exp(bounds.log_bound - peak[:, None]).sum(axis=1), 1))
