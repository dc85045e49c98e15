"""Gauss–Legendre quadrature on panels that follow the scales and the kinks of a law."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from sweep.laws.durations import Duration
from sweep.numeric import Floats

Integrand = Callable[[Floats], Floats]
ORDER = 20
_HAZARDS = np.concatenate([16.0 ** np.arange(-13, 0), 2.0 ** np.arange(-3, 4), np.arange(16, 97, 16)])
_rule = cache(np.polynomial.legendre.leggauss)


def panel_edges(law: Duration, shortest: float, end: float) -> Floats:
    """Edges from 0 to `end`, for integrands made of the law's tail and of exponentials.

    They double from far below the `shortest` time scale of the exponentials. The law's quantiles are among
    them, so that a tail which drops abruptly is resolved too.
    """
    first = math.floor(math.log2(min(shortest, law.mean))) - 40
    doubling = 2.0 ** np.arange(first, math.log2(max(end, 2.0**first)))
    inner = np.concatenate([doubling, law.inverse_tail(np.exp(-_HAZARDS)), [law.scale]])
    return np.concatenate([[0.0], np.unique(inner[(inner >= 2.0**first) & (inner < end)]), [end]])


def nodes_and_weights(left: Floats, right: Floats, order: int = ORDER) -> tuple[Floats, Floats]:
    """For each panel from `left` to `right`, along a new last axis."""
    nodes, weights = _rule(order)
    half = (right - left)[..., None] / 2
    return left[..., None] + half * (1 + nodes), half * weights


def integral(integrand: Integrand, edges: Floats) -> float:
    nodes, weights = nodes_and_weights(edges[:-1], edges[1:])
    return float((integrand(nodes) * weights).sum())


def integrals_up_to(integrand: Integrand, edges: Floats, ends: Floats, order: int = ORDER) -> Floats:
    """The integral from 0 to each of `ends`. Several integrands may be stacked along a first axis."""

    def over(left: Floats, right: Floats) -> Floats:
        nodes, weights = nodes_and_weights(left, right, order)
        return (integrand(nodes) * weights).sum(axis=-1)

    to_edge = np.cumsum(over(np.append(0.0, edges[:-1]), edges), axis=-1)
    last = np.searchsorted(edges, ends, side="right") - 1
    return to_edge[..., last] + over(edges[last], ends)
