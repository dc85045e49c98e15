"""Inversion of transforms by the trapezoidal rule on a contour: a circle, or Talbot's."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from sweep.numerics.floats import Array, Floats

SHORTEST_ARC = 256
"""In samples. A smooth window over fewer leaks more than round-off."""
_PROBES = 24
"""Negative powers at which the error is read. Their largest is then a steady measure of the noise."""
_BLOCK = 1024
"""Arguments at once. With the contour's nodes they stay in the processor's cache."""
_ASYMPTOTIC = 1e60
"""From here on E_ν(−x) is proportional to 1/x, and x⁴ is still a float."""

# The upper half of Talbot's contour, as tuned by Trefethen, Weideman and Schmelzer (2006).
_NODES = 28
"""The error falls like 3.89^−N, so these reach round-off."""
_ANGLES = np.pi * np.arange(1, _NODES, 2) / _NODES
_CONTOUR = _NODES * (0.5017 * _ANGLES / np.tan(0.6407 * _ANGLES) - 0.6122 + 0.2645j * _ANGLES)
_TANGENTS = (
    0.5017 * (1 / np.tan(0.6407 * _ANGLES) - 0.6407 * _ANGLES / np.sin(0.6407 * _ANGLES) ** 2) + 0.2645j
)
_WEIGHTS = -2j * np.exp(_CONTOUR) * _TANGENTS


@dataclass(frozen=True)
class Arcs:
    """The parts of a half circle that a window keeps, counted in samples, of which the circle has `circle`.

    The window is 1 on each stretch from `starts` to `ends`, and falls to 0 within `length` on either side.
    """

    circle: float
    length: int
    starts: Floats
    ends: Floats

    @classmethod
    def around(cls, circle: float, length: int, centres: Floats) -> Self:
        """Around 0 and the `centres`. Arcs that nearly meet are joined, also across the half circle's end."""
        points = np.union1d([0], np.rint(centres))
        if 1.5 * length > circle // 2 + 1 - points[-1]:
            points = np.union1d(points, circle / 2)
        apart = np.diff(points) >= 2 * length
        return cls(circle, length, points[np.append(True, apart)], points[np.append(apart, True)])

    @property
    def whole(self) -> bool:
        return bool(self.ends[0] == self.circle / 2)

    @cached_property
    def spans(self) -> Floats:
        """The first sample of each arc, and the one after its last."""
        return np.clip([self.starts - self.length + 1, self.ends + self.length], 0, self.circle / 2 + 1)

    @property
    def size(self) -> float:
        return float(np.diff(self.spans, axis=0).sum())

    @cached_property
    def samples(self) -> tuple[Floats, Array]:
        """The number k of each sample, and its arc."""
        each = [np.arange(first, last) for first, last in self.spans.T]
        return np.concatenate(each), np.repeat(np.arange(len(each)), [k.size for k in each])


def cauchy_coefficients(
    samples: Array, faults: Floats, arcs: Arcs, powers: Floats
) -> tuple[Floats, float, Floats]:
    """Taylor coefficients of a real G, the noise in all, and what the window cut off from each.

    By Cauchy's formula g_n·r^n = (1/N) Σ_k G(r·e^(−2πik/N))·e^(2πikn/N), up to aliasing (Abate and Whitt
    1992). The samples, each within its `faults`, are those of the `arcs`. The arc around 0 gives what is
    smooth in n, and each other one a periodic term with a smooth amplitude.
    """
    circle, (k, arc) = arcs.circle, arcs.samples
    weights = np.where((k == 0) | (k == circle / 2), 1, 2) / circle
    window, rim = np.ones(k.size), np.zeros(k.size)
    if not arcs.whole:
        outside = np.maximum(arcs.starts[arc] - k, k - arcs.ends[arc]).clip(0)
        steepness = 10 if arcs.length < 2 * SHORTEST_ARC else 12.5  # a steep window needs room
        edge = steepness * (outside / arcs.length - 0.5)
        window, rim = special.erfc(edge) / 2, np.exp(-(edge**2))
    # G has no negative powers, so what comes out for them is error: round-off, quadrature and aliasing.
    probes = -np.unique(np.rint(np.geomspace(circle / 16, circle / 8, _PROBES)))
    kept, at_rim = _fourier_sums(samples * weights * [window, rim], k, np.append(powers, probes), circle)
    known = (faults + 4 * (1 - window[0]) * np.abs(samples)) @ (weights * window)
    noise = 8 * np.abs(kept.real[powers.size :]).max() + known
    # What is cut off near a level is judged by the amplitude there of the frequencies at the window's rim.
    return kept.real[: powers.size], noise, 10 * np.abs(at_rim[: powers.size])


def _fourier_sums(spectra: Array, k: Floats, powers: Floats, circle: float) -> Array:
    """Σ_k spectrum_k e^(2πi·k·power/circle), for each spectrum and power."""
    count = spectra.shape[1]
    if circle <= min(powers.size * count, 1 << 23):
        index = (powers % circle).astype(int)
        spread = np.zeros((len(spectra), int(k[-1]) + 1), dtype=complex)
        spread[:, k.astype(int)] = spectra
        return np.stack([np.fft.ifft(row, int(circle), norm="forward")[index] for row in spread])
    blocks = np.array_split(powers / circle, math.ceil(powers.size * count / (1 << 18)))
    turns = (np.outer(k, block) % 1 for block in blocks)
    return np.concatenate([spectra @ np.exp(2j * np.pi * turn) for turn in turns], axis=1)


def mittag_leffler(order: float, x: Floats) -> Floats:
    """E_ν(−x) for 0 < ν < 1 and x ≥ 0, to about 13 digits.

    It inverts the Laplace transform s^(ν−1)/(s^ν + x), less that of e^−x to keep the digits near ν = 1.
    One contour serves every x, so this is far faster on a grid than a routine for general arguments.
    """
    s = _CONTOUR
    weights = _WEIGHTS * np.expm1((order - 1) * np.log(s))
    # Each node adds Re[weight·x/((x + s^ν)(x + s))], a ratio of real polynomials in x.
    a, b = s**order * s, s**order + s
    zero, one = np.zeros(s.size), np.ones(s.size)
    above = np.array([zero, weights * a.conj(), weights * b.conj(), weights, zero]).real.T.copy()
    below = np.array([abs(a) ** 2, 2 * a * b.conj(), abs(b) ** 2 + 2 * a, 2 * b, one]).real.T.copy()
    near = np.minimum(x, _ASYMPTOTIC).ravel()
    result = np.exp(-near)
    for start in range(0, near.size, _BLOCK):
        block = near[start : start + _BLOCK]
        square = block * block
        powers = np.stack([np.ones(block.size), block, square, square * block, square * square])
        result[start : start + _BLOCK] += ((above @ powers) / (below @ powers)).sum(axis=0)
    return result.reshape(x.shape) / np.maximum(x / _ASYMPTOTIC, 1)
