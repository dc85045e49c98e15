"""Gauss rules on panels: for integrals, and for long sums over whole numbers.

The nodes of a Gauss rule are the eigenvalues of the Jacobi matrix of its orthogonal polynomials (Golub and
Welsch 1969). For integrals those are Legendre's, and for sums the discrete Chebyshev polynomials.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from sweep.numerics.floats import Floats

Integrand = Callable[[Floats], Floats]
ORDER = 20
"""Nodes in a panel of an integral. One that spans a factor of two then comes out to round-off."""
NODES = 16
"""Terms in a panel of a sum. One that spans a factor of two is then summed to about 13 digits."""
_legendre = cache(np.polynomial.legendre.leggauss)


def nodes_and_weights(left: Floats, right: Floats, order: int = ORDER) -> tuple[Floats, Floats]:
    """For each panel from `left` to `right`, along a new last axis."""
    nodes, weights = _legendre(order)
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


def discrete_gauss_nodes(counts: Floats, nodes: int) -> tuple[Floats, Floats]:
    """For a sum over 0..count − 1: a row of nodes for each count, and of the polynomials' recurrence.

    On an interval of length 1 that is x·p_k = b_(k+1)·p_(k+1) + b_k·p_(k−1), with
    b_k = (k/2)·√((1 − k²/count²)/(4k² − 1)).
    """
    count, k = counts[:, None], np.arange(1.0, nodes)
    coupling = k / 2 * np.sqrt((1 - (k / count) ** 2) / (4 * k**2 - 1))
    jacobi = np.zeros((count.size, nodes, nodes))
    jacobi[:, np.arange(1, nodes), np.arange(nodes - 1)] = coupling
    return np.linalg.eigvalsh(jacobi) * count + (count - 1) / 2, coupling


def panel_rule(edges: Floats, nodes: int = NODES, stride: int = 1) -> tuple[Floats, Floats]:
    """Whole numbers k and weights w ≥ 0 with Σ w·f(k) ≈ Σ f(j) over edges[i] ≤ j < edges[i + 1].

    Both have the panels on their last axis but one, and the nodes on the last. With a `stride` of 2,
    f need only be smooth on the even and on the odd numbers.
    """
    starts, lengths = edges[..., :-1, None], np.diff(edges)[..., None]
    phases = np.arange(stride)
    counts = np.ceil((lengths - phases) / stride)
    distinct, index = np.unique(counts, return_inverse=True)
    offsets, weights = (part[index.reshape(counts.shape)] for part in _unit_rules(distinct, nodes))
    k = (starts + np.where(counts > 0, phases, 0))[..., None] + stride * offsets
    shape = (*counts.shape[:-1], stride * nodes)
    return k.reshape(shape), weights.reshape(shape)


def _unit_rules(counts: Floats, nodes: int) -> tuple[Floats, Floats]:
    """Gauss's rule for a sum over 0..count − 1, with its nodes moved to the nearest whole numbers."""
    steps = np.arange(nodes, dtype=float)
    offsets = np.minimum(steps, np.maximum(counts[:, None] - 1, 0))
    weights = (steps < counts[:, None]).astype(float)
    long = counts > nodes
    if not long.any():
        return offsets, weights
    count, (exact, coupling) = counts[long, None], discrete_gauss_nodes(counts[long], nodes)
    offsets[long] = np.rint(exact)
    x = (offsets[long] - (count - 1) / 2) / count
    values = [np.ones_like(x), x / coupling[:, :1]]
    for i in range(1, nodes - 1):
        values.append((x * values[i] - coupling[:, i - 1, None] * values[i - 1]) / coupling[:, i, None])
    weights[long] = count * np.linalg.solve(np.stack(values, axis=1), (steps == 0).astype(float))
    return offsets, weights


def doubling(end: float) -> Floats:
    """0, and lengths that double from one panel's nodes until they reach `end`."""
    return np.append(0.0, NODES * 2.0 ** np.arange(math.ceil(math.log2(max(end / NODES, 1))) + 1))
