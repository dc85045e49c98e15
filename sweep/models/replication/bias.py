"""What the spread of the batches cannot show, and how the limits allow for it.

With long sessions, an overload too rare to be met can carry most of a moment while every batch looks calm.
Only the model can tell. Let X_t be the input less the capacity over the last t units of time. The backlog is
the largest X_t (Loynes 1962), so P[Q > x] ≥ P[X_t > x] for every t. Given the number of sessions that outlast
the window, which is Poisson, X_t is taken as normal. These are allowances, tested by their coverage.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sweep.common.status import Status
from sweep.models.estimator import Estimate
from sweep.numerics.floats import Floats

LARGEST_UNSEEN = 0.3
"""Beside the value. The allowance may be three times too low, and the upper limit is then still over half."""
_SURE_VISITS = 5.0
"""Meeting an overload once or twice does not make an interval right. Chosen on the coverage study."""
_OTHER_WINDOWS = 2.0
"""P[Q > x] over the largest P[X_t > x], where overloads are rare. Chosen on the coverage study."""
_NEGLIGIBLE = 1e-30
"""A rarer overload adds nothing to a variance, even with sessions of 1e12 slots."""
_DEVIATIONS = np.arange(-4, 12.1, 0.5)
"""The bins of a Poisson count, in standard deviations. They reach a chance of about `_NEGLIGIBLE`."""
_DOUBLINGS = 64
"""Of the window. Under a tail so heavy that longer ones matter, the interval's own tests fail."""


def widened(estimate: Estimate, below: ArrayLike, above: ArrayLike, ceiling: float = math.inf) -> Estimate:
    """Add the bounds on a bias to the limits, which stay between 0 and `ceiling`."""
    low = np.maximum(np.asarray(estimate.low) - np.asarray(below), 0.0)
    high = np.minimum(np.asarray(estimate.high) + np.asarray(above), ceiling)
    return replace(estimate, low=low, high=high)


def with_unseen(estimate: Estimate, unseen: ArrayLike, ceiling: float = math.inf) -> Estimate:
    """Allow for a part that the replications may have left out. The estimate's own flags prevail."""
    return widened(estimate, 0.0, unseen, ceiling).flag_first(
        ~np.less_equal(unseen, LARGEST_UNSEEN * np.asarray(estimate.value)),
        Status.UNCONVERGED,
        "events too rare or too long for this budget may carry much of the value: raise the budget",
    )


def unseen_share(visits: Floats) -> Floats:
    """How much of an event counts as unseen, if an experiment is expected to meet it so often."""
    return np.exp(-visits / _SURE_VISITS)


class Windows(NamedTuple):
    """The sessions in windows of the lengths t. The old ones outlast the window, and the others are young."""

    t: Floats
    old: Floats
    young: Floats
    """Both are mean numbers of live sessions."""
    variance: Floats
    """Of the time that the young ones spend in the window, all together."""

    @classmethod
    def of(
        cls, live: float, tail: Callable[[Floats], Floats], excess: Callable[[Floats], Floats], t: Floats
    ) -> "Windows":
        """From the mean number of live sessions, P[R > u] and E[(R − u)⁺].

        The variance is 2λ ∫_0^t (t·u − u²/2) P[R > u] du, here by the midpoint rule.
        """
        mean = float(excess(np.zeros(1))[0])
        edges = np.union1d(
            t, np.geomspace(min(t[0], mean) / 256, t[-1], 8 * int(math.log2(t[-1] / t[0]) + 8))
        )
        u = (edges + np.append(0.0, edges[:-1])) / 2
        ages = live / mean * tail(u) * np.diff(edges, prepend=0.0)
        first, second = (np.cumsum(ages * u**power)[np.searchsorted(edges, t)] for power in (1, 2))
        old = live * np.clip(np.nan_to_num(excess(t) / mean), 0, 1)
        return cls(t, old, live - old, 2 * t * first - second)


def doubling_windows(shortest: float) -> Floats:
    return shortest * 2.0 ** np.arange(_DOUBLINGS)


def poisson_bins(means: Floats, deviations: Floats = _DEVIATIONS) -> tuple[Floats, Floats]:
    """Poisson laws in bins along a new last axis: their middles, and their masses, some of which are 0."""
    means = means[..., None]
    edges = np.maximum(np.floor(means + deviations * np.sqrt(means + 3)), 0)
    at_least = np.where(edges > 0, special.pdtrc(np.maximum(edges - 1, 0), means), 1.0)
    at_least[..., 0] = 1.0
    widths = np.diff(edges, append=edges[..., -1:] + 1)
    return edges + np.maximum(widths - 1, 0) / 2, -np.diff(at_least, append=0.0)


def normal_excess(mean: Floats, deviation: Floats | float) -> tuple[Floats, Floats]:
    """P[X > 0] and E[X⁺] for a normal X, whose standard deviation may be 0."""
    z = np.clip(mean / np.maximum(deviation, 1e-300), -40, 40)  # beyond, both are 0 or exact in a float
    chance = special.ndtr(z)
    return chance, np.maximum(mean * chance + deviation * np.exp(-z * z / 2) / math.sqrt(2 * math.pi), 0.0)


class RareEventBias:
    """The part of the backlog's law that comes from overloads which an experiment may well not meet."""

    def __init__(
        self,
        t: Floats,
        cases: tuple[Floats, Floats, Floats],
        spare: float,
        replications: int,
        time: float,
    ) -> None:
        """`cases` are the chance, the mean of X_t/t and the variance of X_t, at [window, old sessions].

        `spare` is the capacity less the mean input, and `time` is what all replications measure together.
        """
        chances, drifts, variances = np.broadcast_arrays(*cases)
        means, deviations = drifts * t[:, None], np.sqrt(variances)
        possible = chances * special.ndtr(means / np.maximum(deviations, 1e-300)) > _NEGLIGIBLE
        self._chances, self._means, self._deviations = (x[possible] for x in (chances, means, deviations))
        counts = possible.sum(axis=1)
        self._t, self._starts = t[counts > 0], (counts.cumsum() - counts)[counts > 0]
        self._spare, self._replications, self._time = spare, replications, time
        highest = float((self._means + 8 * self._deviations).max(initial=1.0))
        self._nodes = np.append(0.0, 2.0 ** np.arange(-2, math.log2(highest) + 1))

    def _at(self, nodes: Floats) -> tuple[Floats, Floats]:
        """The parts of the tail and of the spill."""
        if not self._t.size:
            return np.zeros(nodes.size), np.zeros(nodes.size)
        levels = nodes[:, None]
        above, overshoot = (
            np.add.reduceat(self._chances * part, self._starts, axis=1)
            for part in normal_excess(self._means - levels, self._deviations)
        )
        overshoot /= np.maximum(above, 1e-300)
        # The backlog stays above the level for the end of the window, and then while it drains.
        growth = (levels + overshoot) / self._t
        stationary = above * (1 + growth / self._spare)
        visits = stationary * self._replications + np.nan_to_num(above * growth / overshoot) * self._time
        # A finite buffer spills at the rate of the growth, and not while it drains.
        spills = visits - (stationary - above) * self._replications
        tail, spill = stationary * unseen_share(visits), above * growth * unseen_share(spills)
        return _OTHER_WINDOWS * tail.max(axis=1), _OTHER_WINDOWS * spill.max(axis=1)

    def _around(self, levels: Floats) -> Floats:
        """The nodes on either side of the levels. Under a heavy tail they are few among many."""
        above = np.searchsorted(self._nodes, levels).ravel()
        return self._nodes[np.union1d(np.maximum(above - 1, 0), np.minimum(above, self._nodes.size - 1))]

    def tail(self, levels: Floats) -> Floats:
        """Of P[Q > level]."""
        return np.interp(levels, nodes := self._around(levels), self._at(nodes)[0], right=0.0)

    def spill(self, sizes: Floats) -> Floats:
        """Of the work that finite buffers lose in a unit of time."""
        return np.interp(sizes, nodes := self._around(sizes), self._at(nodes)[1], right=0.0)

    @cached_property
    def _whole_tail(self) -> Floats:
        return self._at(self._nodes)[0]

    def moment(self, order: int) -> float:
        """Of E[Q^order]."""
        return float(np.trapezoid(self._whole_tail, self._nodes**order))
