"""A duration law moved onto nodes, so that its tables grow with the logarithm of the horizon."""

from typing import NamedTuple, Self

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.numerics.floats import Floats, Ints

LARGEST_HAZARD = 2000.0
"""The nodes follow the tail down to exp(−this), far below what a float can hold."""

_FINE = 44
"""Nodes in an octave. They are then 1/63 apart, and every duration up to 64 slots is one."""
_COARSE = 11
"""Nodes in an octave far beyond the level. Only a tail index near 1 reaches there, and it bends little."""
_HAZARD_STEP = 0.04
"""A bin over which −ln Ḡ rises by Δ moves a session's chance by Δ²/12 on average, here 1e-4."""
_STEEP_HAZARD = 20.0
"""Beyond it Δ² may grow like the hazard, since an overflow has fewer sessions the rarer each is."""
_LOWEST_LOG_TAIL = -1e4
"""It keeps differences of logarithms finite, and adds nothing that could show."""


class Lattice(NamedTuple):
    """The law on nodes x_j that has the true E[(σ − x_j)⁺] at each node. Bin j is x_j ≤ k < x_(j+1)."""

    x: Floats
    log_mass: Floats
    """ln P[σ = x_j]."""
    log_tail: Floats
    """ln P[σ > k] in bin j."""
    log_beyond: Floats
    """ln Σ P[σ > k] over k ≥ x_j."""
    mass: Floats
    tail: Floats
    """Both without the logarithm, and so 0 where they underflow."""
    octaves: Ints
    """The nodes of 1, 2, 4, … slots."""

    @classmethod
    def of(cls, duration: Rounded, octaves: int, fine_octaves: int) -> Self:
        """Out to 2^octaves slots."""
        fine = min(fine_octaves, octaves)
        powers = [np.arange(fine * _FINE) / _FINE, np.arange(fine * _COARSE, octaves * _COARSE + 1) / _COARSE]
        edges = np.unique(np.append(0.0, np.rint(2 ** np.concatenate(powers))))
        edges = _split_steep_bins(duration, edges)
        x, width = edges[:-1], np.diff(edges)
        # Gauss's two-point rule for the mean over a bin's whole numbers.
        middle, spread = x + (width - 1) / 2, width * np.sqrt((1 - width**-2.0) / 12)
        log_tail = np.logaddexp(*(duration.law.log_tail(middle + s) for s in (-spread, spread))) - np.log(2)
        log_tail = np.minimum.accumulate(np.clip(log_tail, _LOWEST_LOG_TAIL, 0))
        before = np.append(0.0, log_tail[:-1])
        with np.errstate(divide="ignore"):
            log_mass = before + np.log(-np.expm1(log_tail - before))
            rest = np.log(np.maximum(duration.tail_sum(edges[-1]), 0))
        log_beyond = np.logaddexp.accumulate(np.append(log_tail + np.log(width), rest)[::-1])[::-1].copy()
        nodes = np.searchsorted(edges, 2.0 ** np.arange(octaves + 1))
        return cls(edges, log_mass, log_tail, log_beyond, np.exp(log_mass), np.exp(log_tail), nodes)


def _split_steep_bins(duration: Rounded, edges: Floats) -> Floats:
    hazard = np.minimum(-duration.law.log_tail(edges), LARGEST_HAZARD)
    allowed = _HAZARD_STEP * np.sqrt(np.maximum(hazard[:-1] / _STEEP_HAZARD, 1))
    width = np.diff(edges)
    parts = np.clip(np.ceil(np.diff(hazard) / allowed), 1, width).astype(int)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    inner = np.repeat(edges[:-1], parts) + np.floor(within * np.repeat(width / parts, parts))
    return np.union1d(inner, edges[-1:])
