"""The sessions that overlap a window of t slots, and which of them were live in the slot before it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.numerics.floats import Floats
from sweep.numerics.gauss import NODES, doubling, panel_rule

AGE = 1 / 16
"""A session is old if its age exceeds this share of the window, or of the law's time scale if less."""
_SHORTEST_SCALE = 128
"""In slots. Sessions younger than a few slots have filled no queue. Both were tuned; see `crossings.md`."""
_FINEST_PANEL = 2.0**-8
"""As a share of the overlap at which it lies. The inversion's highest frequency needs no finer one."""
_ALL_EXACT = 4 * NODES
"""Up to this overlap, the panels have a node for every whole number."""
_MOST_KEPT = 1000
"""Windows of one law. They take some ten megabytes."""


class Overlaps(NamedTuple):
    """One window's sessions, as a quadrature rule over their overlap k. All counts are Poisson means."""

    k: Floats
    log_count: Floats
    """ln of ν_t(k) times the node's weight."""
    live: Floats
    """The share of them that were live in the slot before the window."""
    old: Floats
    """The share that were live and old."""
    reach: Floats
    """The distance to the nearest k at which ν_t is not smooth. The nodes' spacing grows with it."""
    left_live: float
    """Sessions that were live in the slot before the window, and ended there."""
    left_old: float
    mean_old: float
    """All old sessions."""
    left_out: float
    """Sessions whose overlap is too long to have a node."""


def whole_overlaps(duration: Rounded, rate: float, t: list[float]) -> list[Overlaps]:
    """As `overlaps`, with none left out. The rate only scales the counts, so a law's points share them."""
    known = _at_unit_rate(duration)
    found = {length: window for length in t if (window := known.get(length))}
    if new := [length for length in t if length not in found]:
        found.update(zip(new, overlaps(duration, 1.0, np.array(new), np.array(new)), strict=True))
        if len(known) > _MOST_KEPT:
            known.clear()
        known.update(found)
    return [
        Overlaps(one.k, one.log_count + math.log(rate), *one[2:5], *(rate * count for count in one[5:]))
        for one in (found[length] for length in t)
    ]


@lru_cache(maxsize=2)
def _at_unit_rate(duration: Rounded) -> dict[float, Overlaps]:
    return {}


def _time_scale(duration: Rounded, t: Floats) -> Floats:
    """The larger of a live session's mean age, and the mean that is left of one that has lasted t slots.

    Under a light tail a long window holds generations of sessions, and none is old beside the window.
    """
    with np.errstate(all="ignore"):
        left = np.exp(duration.log_tail_sum(t) - duration.law.log_tail(t))
    return np.fmax(np.where(left < np.inf, left, 0), max(duration.moment_ratio(2) / 2, _SHORTEST_SCALE))


def overlaps(duration: Rounded, rate: float, t: Floats, longest: Floats) -> list[Overlaps]:
    """For each window t, its overlaps up to `longest`, with `rate` starts in a slot.

    With Ḡ the duration's tail, ν_t(k) = rate·(2Ḡ(k) + (t − k + 1)·P[σ = k]) for k < t, of which rate·Ḡ(k)
    were live before the window, and rate·Ḡ(k + h) older than h. For k = t the three are sums of Ḡ.
    """
    law, end = duration.law, t[:, None]
    age = np.maximum(np.rint(AGE * np.minimum(end, _time_scale(duration, end))), 1)
    top = np.minimum(longest[:, None], math.ceil(law.scale) + 1 if law.bounded else np.inf)
    k, weights, reach = _nodes(duration, top, age)
    with np.errstate(all="ignore"):  # a tail of 0 gives counts of 0, which are dropped
        before, ends = law.log_tail(k - 1), duration.end_probability(k)
        places = 2 + (end - k - 1) * ends
        whole, whole_live, whole_old, mean_old = duration.log_tail_sum(
            np.stack([end - 1, end, end + age, age])
        )
        log_count = np.hstack([before + np.log(weights * places), np.where(top < end, -np.inf, whole)])
        live = np.hstack([(1 - ends) / places, np.exp(whole_live - whole)])
        old = np.hstack([np.exp(law.log_tail(k + age) - before) / places, np.exp(whole_old - whole)])
    if law.bounded:
        # Sessions of one length make spikes in t. Blurring that length widens them, and keeps their sum.
        lumped = (ends == 1) & (before == 0) & (k > NODES)
        reach = np.where(lumped, np.minimum(k, end - k), reach)
    left_out = np.zeros(t.size)
    if (cut := longest < t).any():  # Σ ν_t(k) over k ≥ longest
        last = longest[cut] - 1
        left_out[cut] = duration.tail_sum(last) + (t[cut] - longest[cut]) * law.tail(last)
    columns = np.stack(
        [np.hstack([k, end]), log_count + math.log(rate), live, old, np.hstack([reach, 0 * end])]
    )
    numbers = rate * np.column_stack([np.ones(t.size), law.tail(age), np.exp(mean_old), left_out])
    return [
        Overlaps(*columns[:, i].compress(kept, axis=1), *numbers[i].tolist())
        for i, kept in enumerate(log_count > -np.inf)
    ]


def _nodes(duration: Rounded, top: Floats, age: Floats) -> tuple[Floats, Floats, Floats]:
    """Rows of nodes for 1 ≤ k < top, weights and reaches. Panels double away from both ends and each kink."""
    kinks = np.ceil(duration.law.kinks) + 0 * top
    anchors = np.hstack([np.ones_like(top), np.minimum(kinks, top), top])[:, None, :]

    def reach(k: Floats) -> Floats:
        return np.abs(k[..., None] - anchors).min(axis=2)

    lengths = doubling(top.max())
    steps = np.concatenate([lengths, -lengths[1:]])[:, None]
    fine_enough = (np.abs(steps) >= _FINEST_PANEL * anchors) | (steps == 0)
    edges = np.where(fine_enough, anchors + steps, np.inf)
    nearest = reach(edges.reshape(top.size, -1)).reshape(edges.shape) >= np.abs(steps) * (1 - 1e-9)
    edges = np.where(nearest, edges, np.inf).reshape(top.size, -1)
    middles = np.floor((anchors[:, 0, 1:] + anchors[:, 0, :-1]) / 2)
    exact = np.where(top > _ALL_EXACT, 1.0, np.arange(1, _ALL_EXACT, NODES))
    edges = np.hstack([edges, middles, exact, duration.sharp_edges + 0 * top, kinks - age])
    edges = np.sort(np.clip(edges, 1, top))
    edges[:, 1:] = np.where(np.diff(edges) > 0, edges[:, 1:], top)
    edges = np.sort(edges)
    edges = edges[:, : max((edges < top).sum(axis=1).max(), 1) + 1]
    k, weights = (part.reshape(top.size, -1) for part in panel_rule(edges))
    return k, weights, np.where(top > _ALL_EXACT, reach(k), 0.0)
