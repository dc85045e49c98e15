"""P[Q > b] from its generating function, with a bound on the numerical error.

Levels are taken an octave at a time, each octave by the trapezoidal rule on a circle of its own, just
inside the nearest singularity. Where P[Q > b] is smooth in b, only the arc near the real axis matters:
a smooth window cuts the rest off, so that the cost does not grow with b.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep.laws.rounded import Rounded
from sweep.models.slotted.capacity_one import ripples
from sweep.models.slotted.capacity_one.pole import mesh_and_decay
from sweep.models.slotted.capacity_one.transform import EPSILON, TooCostly, Transform
from sweep.numeric import Array, Floats

_POINTS_PER_LEVEL = 8
_DAMPING = 5.0  # per top level: round-off grows by e^5, and aliasing falls to e^−40
_LOWEST_TOP = 128
_SHORTEST_ARC = 256
_LONGEST_ARC = 1 << 17
_MOST_NODES = 1e8  # for one extension of an arc: some seconds
_FAR_OUT = 100.0  # an overflow below e^−100 gets far fewer
_AIM = 1e-7
_PROBES = 24


@dataclass(frozen=True)
class Scaled:
    """Probabilities value·e^exponent, each within error·e^exponent. They may be too small for a float."""

    value: Floats
    error: Floats
    exponent: Floats


def overflow(duration: Rounded, rho: float, levels: Floats, deepest: float) -> tuple[Scaled, float]:
    """P[Q > b] at whole levels b, and a rate θ with P[Q > b] ≤ e^(−θb).

    An error may be infinite, and is so at the levels with θb beyond `deepest`, which are skipped.
    """
    with np.errstate(all="ignore"):  # what overflows ends as an infinite error
        mesh, decay = mesh_and_decay(duration, rho)
        transform = Transform(duration, rho, mesh)
        # A steep tail needs a circle for each of the lowest octaves too.
        lowest = _LOWEST_TOP if decay * _LOWEST_TOP < 4 else max(2 / decay, 1)
        tops = 2.0 ** np.ceil(np.log2(np.maximum(levels + 1, lowest)))
        parts = np.outer([0, np.inf, 0], np.ones(levels.size))
        wanted = decay * levels <= deepest
        for top in np.unique(tops[wanted]).tolist():
            which = wanted & (tops == top)
            parts[:, which] = _octave(transform, decay, top, levels[which] + 1)
        value, error, exponent = parts
        # The rounding of ρ and Ḡ themselves moves the exponent of the result.
        depth = np.abs(np.log(np.maximum(np.abs(value), error)) + exponent)
        error += np.abs(value) * EPSILON * (256 + depth * (16 + 4 / (1 - rho)))
    lost = ~np.isfinite(value + error)
    return Scaled(np.where(lost, 0.0, value), np.where(lost, np.inf, error), exponent), decay


def _octave(transform: Transform, decay: float, top: float, powers: Floats) -> Floats:
    """Value, error and exponent of the coefficients of G at powers up to `top`."""
    first = _on_one_circle(transform, decay, top, powers, _DAMPING)
    # In light traffic the overflow can fall in steps, and their feet are clearer on a smaller circle.
    relative = first[1] / np.abs(first[0])
    again = np.flatnonzero((relative > 5 * _AIM) & (relative < 1e-3))
    if decay > 0 and again.size and ripples.is_narrow(transform.duration.law):
        second = _on_one_circle(transform, decay, top, powers[again], 2 * _DAMPING)
        better = second[1] < relative[again] * np.abs(second[0])
        first[:, again[better]] = second[:, better]
    return first


def _on_one_circle(transform: Transform, decay: float, top: float, powers: Floats, inset: float) -> Floats:
    """The same, on the circle that lies a factor e^(inset/top) inside the radius e^decay."""
    circle = max(_POINTS_PER_LEVEL * top, 64.0)
    damping = inset / top - decay or EPSILON / top  # z = 1 itself would give 0/0
    most_nodes = _MOST_NODES / (25 if decay * top / 2 > _FAR_OUT else 1)
    whole = circle // 2 + 1
    arc = whole if top <= _LOWEST_TOP else _SHORTEST_ARC
    if ripples.has_session_ripple(transform.duration, decay, top / 2):
        arc = min(max(arc, math.ceil(6 * circle / transform.duration.mean)), whole)  # to its third harmonic
    hidden = np.exp(ripples.log_lattice_ripple(transform.duration, transform.rate, powers) - damping * powers)
    samples, faults = np.empty(0, dtype=complex), np.empty(0)
    value, error = np.zeros(powers.size), np.full(powers.size, np.inf)
    while arc <= _LONGEST_ARC:
        arc = whole if 1.5 * arc > whole else arc
        try:
            more = transform.on_circle(damping, 2 * np.pi / circle * np.arange(samples.size, arc), most_nodes)
        except TooCostly:
            break
        samples, faults = np.append(samples, more[0]), np.append(faults, more[1])
        value, noise, cut_off = _coefficients(samples, faults, circle, powers)
        cut_off += hidden if arc < whole else 0
        error = noise + cut_off
        # On the shortest arc most of the noise is the window's own leakage, which a longer arc removes.
        hopeless = cut_off <= 10 * noise if arc > _SHORTEST_ARC else False
        if arc == whole or not np.isfinite(noise) or np.all((error <= _AIM * value) | hopeless):
            break
        arc *= 2
    return np.stack([value, error, damping * powers])


def _coefficients(
    samples: Array, faults: Floats, circle: float, powers: Floats
) -> tuple[Floats, float, Floats]:
    """Coefficients from G's samples on an arc, the noise in all, and what the window cut off from each."""
    k = np.arange(samples.size)
    weights = np.where((k == 0) | (k == circle / 2), 1, 2) / circle
    window, rim = np.ones(k.size), np.zeros(k.size)
    if k[-1] < circle / 2:
        edge = (10 if k.size < 2 * _SHORTEST_ARC else 12.5) * (k / k.size - 0.5)  # a steep window needs room
        window, rim = special.erfc(edge) / 2, np.exp(-(edge**2))
    # G has no negative powers, so what comes out for them is error: round-off, quadrature and aliasing.
    probes = -np.unique(np.rint(np.geomspace(circle / 16, circle / 8, _PROBES)))
    kept, at_rim = _fourier_sums(samples * weights * [window, rim], np.append(powers, probes), circle)
    known = (faults + 4 * (1 - window[0]) * np.abs(samples)) @ (weights * window)
    noise = 8 * np.abs(kept.real[powers.size :]).max() + known
    # What is cut off near a level is judged by the amplitude there of the frequencies at the window's rim.
    return kept.real[: powers.size], noise, 10 * np.abs(at_rim[: powers.size])


def _fourier_sums(spectra: Array, powers: Floats, circle: float) -> Array:
    """Σ_k spectrum_k e^(2πi·k·power/circle), for each spectrum and power."""
    count = spectra.shape[1]
    if circle <= min(powers.size * count, 1 << 23):
        index = (powers % circle).astype(int)
        return np.stack([np.fft.ifft(row, int(circle), norm="forward")[index] for row in spectra])
    blocks = np.array_split(powers / circle, math.ceil(powers.size * count / (1 << 18)))
    turns = (np.outer(np.arange(count), block) % 1 for block in blocks)
    return np.concatenate([spectra @ np.exp(2j * np.pi * turn) for turn in turns], axis=1)
