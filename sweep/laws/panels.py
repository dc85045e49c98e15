"""Long sums of smooth terms, from a few terms in each panel of whole numbers."""

import math

import numpy as np

from sweep.laws.durations import Deterministic, Duration, Uniform
from sweep.numeric import Floats

NODES = 16
"""Terms in a panel. One that spans a factor of two is then summed to about 13 digits."""

_HAZARDS = np.array([1e-16, 1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.5, 1.5, 4, 8, 16, 32, 64, 128, 256])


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
    count, degree = counts[long, None], steps[1:]
    # The three-term recurrence of the discrete Chebyshev polynomials, on an interval of length 1.
    coupling = degree / 2 * np.sqrt((1 - (degree / count) ** 2) / (4 * degree**2 - 1))
    jacobi = np.zeros((count.size, nodes, nodes))
    jacobi[:, np.arange(1, nodes), np.arange(nodes - 1)] = coupling
    offsets[long] = np.rint(np.linalg.eigvalsh(jacobi) * count + (count - 1) / 2)
    x = (offsets[long] - (count - 1) / 2) / count
    values = [np.ones_like(x), x / coupling[:, :1]]
    for i in range(1, nodes - 1):
        values.append((x * values[i] - coupling[:, i - 1, None] * values[i - 1]) / coupling[:, i, None])
    weights[long] = count * np.linalg.solve(np.stack(values, axis=1), (steps == 0).astype(float))
    return offsets, weights


def doubling(end: float) -> Floats:
    """0, and lengths that double from one panel's nodes until they reach `end`."""
    return np.append(0.0, NODES * 2.0 ** np.arange(math.ceil(math.log2(max(end / NODES, 1))) + 1))


def sharp_edges(law: Duration) -> Floats:
    """Where the law has a kink, or changes too fast for panels that double in length."""
    if law.scale == 0:
        return np.empty(0)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        quantiles = law.inverse_tail(np.exp(-_HAZARDS))
        close = quantiles[1:] < 1.9 * quantiles[:-1]
    edges = [quantiles[1:][close], quantiles[:-1][close], law.scale + np.arange(2.0)]
    if isinstance(law, Deterministic | Uniform):  # a tilt piles the weight up just below the longest duration
        edges.append(law.scale * (1 - 0.5 ** np.arange(1, 7)))
    whole = np.unique(np.ceil(np.concatenate(edges)))
    return whole[whole > NODES]
