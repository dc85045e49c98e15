"""P[Q > b] from its generating function, with a bound on the numerical error.

Levels are taken an octave at a time, each octave by the trapezoidal rule on a circle of its own, just
inside the nearest singularity. Where P[Q > b] is smooth in b, only the arc near the real axis matters:
a smooth window cuts the rest off, so that the cost does not grow with b.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep.laws.durations import Exponential
from sweep.laws.rounded import Rounded
from sweep.models.slotted.capacity_one.pole import mesh_and_decay
from sweep.models.slotted.capacity_one.transform import TooCostly, Transform
from sweep.numeric import Array, Floats

_EPS = float(np.finfo(float).eps)
_POINTS_PER_LEVEL = 8
_DAMPING = 5.0  # per top level: round-off grows by e^5, and aliasing falls to e^−40
_LOWEST_TOP = 128
_SHORTEST_ARC = 256
_LONGEST_ARC = 1 << 17
_MOST_NODES = 4e7  # for one extension of an arc: a few seconds
_FAR_OUT = 100.0  # an overflow below e^−100 gets a tenth of that
_AIM = 1e-8
_PROBES = 24


@dataclass(frozen=True)
class Scaled:
    """Probabilities value·e^exponent, each within error·e^exponent. They may be too small for a float."""

    value: Floats
    error: Floats
    exponent: Floats


def overflow(duration: Rounded, rho: float, levels: Floats) -> tuple[Scaled, float]:
    """P[Q > b] at whole levels b, and a rate θ with P[Q > b] ≤ e^(−θb). An error may be infinite."""
    with np.errstate(all="ignore"):  # what overflows ends as an infinite error
        mesh, decay = mesh_and_decay(duration, rho)
        transform = Transform(duration, rho, mesh)
        # A steep tail needs a circle for each of the lowest octaves too.
        lowest = _LOWEST_TOP if decay * _LOWEST_TOP < 4 else max(2 / decay, 1)
        tops = 2.0 ** np.ceil(np.log2(np.maximum(levels + 1, lowest)))
        parts = np.empty((3, levels.size))
        for top in np.unique(tops).tolist():
            parts[:, tops == top] = _octave(transform, decay, top, levels[tops == top] + 1)
        value, error, exponent = parts
        # The rounding of ρ and Ḡ themselves moves the exponent of the result.
        depth = np.abs(np.log(np.maximum(np.abs(value), error)) + exponent)
        error += np.abs(value) * _EPS * (256 + depth * (16 + 4 / (1 - rho)))
    lost = ~np.isfinite(value + error)
    return Scaled(np.where(lost, 0.0, value), np.where(lost, np.inf, error), exponent), decay


def _octave(transform: Transform, decay: float, top: float, powers: Floats) -> Floats:
    """Value, error and exponent of the coefficients of G at powers up to `top`."""
    circle = max(_POINTS_PER_LEVEL * top, 64.0)
    damping = _DAMPING / top - decay or _EPS / top
    most_nodes = _MOST_NODES / (10 if decay * top / 2 > _FAR_OUT else 1)
    whole = circle // 2 + 1
    arc = whole if top <= _LOWEST_TOP else _first_arc(transform.duration, decay, top)
    # G has no negative powers, so what comes out for them is the error: round-off, truncation and aliasing.
    probes = -np.unique(np.rint(np.geomspace(circle / 16, circle / 8, _PROBES)))
    values, sizes = np.empty(0, dtype=complex), np.empty(0)
    value, error = np.zeros(powers.size), np.full(powers.size, np.inf)
    while arc <= _LONGEST_ARC:
        arc = whole if 1.5 * arc > whole else arc
        k = np.arange(arc)
        try:
            more = transform.on_circle(damping, 2 * np.pi / circle * k[values.size :], most_nodes)
        except TooCostly:
            break
        values, sizes = np.append(values, more[0]), np.append(sizes, more[1])
        weights = np.where((k == 0) | (k == circle / 2), 1, 2) / circle
        edge = (10 if arc < 2 * _SHORTEST_ARC else 12.5) * (k / arc - 0.5)  # a steep window needs room
        window, rim = (special.erfc(edge) / 2, np.exp(-(edge**2))) if arc < whole else (1.0, 0.0)
        spectra = np.stack([values * weights * window, values * weights * rim])
        kept, at_rim = _fourier_sums(spectra, np.append(powers, probes), circle)
        value = kept.real[: powers.size]
        noise = 8 * np.abs(kept.real[powers.size :]).max() + 8 * _EPS * (sizes * weights * window).sum()
        # What the window cuts off near a level is judged by the amplitude there of what lies at its rim.
        cut_off = 10 * np.abs(at_rim[: powers.size])
        error = noise + cut_off
        # On the shortest arc the probes mostly pick up the window's own leakage, which a longer arc removes.
        hopeless = cut_off <= 10 * noise if arc > _SHORTEST_ARC else False
        if arc == whole or not np.isfinite(noise) or np.all((error <= _AIM * value) | hopeless):
            break
        arc *= 2
    return np.stack([value, error, damping * powers])


def _first_arc(duration: Rounded, decay: float, top: float) -> float:
    """How many points of the circle to start with.

    Sessions of nearly equal length leave a ripple of that period in P[Q > b]. Until it has died down, the
    arc must reach well past its frequency, or the window would hide it.
    """
    law = duration.law
    if law.subexponential:
        ripples = bool(law.inverse_tail(0.01) < 4 * law.inverse_tail(0.5))
    else:
        ripples = not isinstance(law, Exponential)
    period = max(duration.mean, float(law.inverse_tail(0.01)))
    fading = math.log1p((2 * math.pi / max(decay * period, 1.0)) ** 2) / 2
    if not ripples or fading * top / 2 > 30 * period:
        return _SHORTEST_ARC
    return max(_SHORTEST_ARC, min(math.ceil(6 * _POINTS_PER_LEVEL * top / duration.mean), 4 * top + 1))


def _fourier_sums(spectra: Array, powers: Floats, circle: float) -> Array:
    """Σ_k spectrum_k e^(2πi·k·power/circle), for each spectrum and power."""
    count = spectra.shape[1]
    if circle <= min(powers.size * count, 1 << 23):
        index = (powers % circle).astype(int)
        return np.stack([np.fft.ifft(row, int(circle), norm="forward")[index] for row in spectra])
    blocks = np.array_split(powers / circle, math.ceil(powers.size * count / (1 << 18)))
    turns = (np.outer(np.arange(count), block) % 1 for block in blocks)
    return np.concatenate([spectra @ np.exp(2j * np.pi * turn) for turn in turns], axis=1)
