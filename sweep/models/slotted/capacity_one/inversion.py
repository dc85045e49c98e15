"""P[Q > b] from its generating function, with a bound on the numerical error.

Levels are taken an octave at a time, each octave by the trapezoidal rule on a circle of its own, just
inside the nearest singularity. Where P[Q > b] is smooth in b, only the arc near the real axis matters:
a smooth window cuts the rest off, so that the cost does not grow with b.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # it loads its slow subpackages on first use

from sweep.laws.rounded import Rounded
from sweep.models.slotted.capacity_one import periodic_terms
from sweep.models.slotted.capacity_one.panels import Mesh, tail_mesh
from sweep.models.slotted.capacity_one.transform import TooCostly, Transform
from sweep.numerics.contour import SHORTEST_ARC, cauchy_coefficients
from sweep.numerics.elementary import exp_remainder
from sweep.numerics.floats import EPSILON, Floats

_POINTS_PER_LEVEL = 8
"""With `_DAMPING`, it sets the aliasing."""
_DAMPING = 5.0  # per top level: round-off grows by e^5, and aliasing falls to e^−40
_LOWEST_TOP = 128
"""Up to this level the whole circle costs no more than an arc."""
_LONGEST_ARC = 1 << 17
"""Each doubling doubles the time, and this one takes seconds."""
_MOST_NODES = 1e8  # for one extension of an arc: some seconds
_FAR_OUT = 100.0  # an overflow below e^−100 gets far fewer
_AIM = 1e-7
"""A tenth of the relative error that is promised."""
_DEPTHS = (300.0, 3000.0)
"""Of −ln Ḡ. The second is costly, and only very light traffic tilts the tail so far."""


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
    if decay > 0 and again.size and periodic_terms.is_narrow(transform.duration.law):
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
    arc = whole if top <= _LOWEST_TOP else SHORTEST_ARC
    if periodic_terms.has_session_period(transform.duration, decay, top / 2):
        arc = min(max(arc, math.ceil(6 * circle / transform.duration.mean)), whole)  # to its third harmonic
    hidden = np.exp(
        periodic_terms.log_lattice_terms(transform.duration, transform.rate, powers) - damping * powers
    )
    samples, faults = np.empty(0, dtype=complex), np.empty(0)
    value, error = np.zeros(powers.size), np.full(powers.size, np.inf)
    while arc <= _LONGEST_ARC:
        arc = whole if 1.5 * arc > whole else arc
        try:
            more = transform.on_circle(damping, 2 * np.pi / circle * np.arange(samples.size, arc), most_nodes)
        except TooCostly:
            break
        samples, faults = np.append(samples, more[0]), np.append(faults, more[1])
        value, noise, cut_off = cauchy_coefficients(samples, faults, circle, powers)
        cut_off += hidden if arc < whole else 0
        error = noise + cut_off
        # On the shortest arc most of the noise is the window's own leakage, which a longer arc removes.
        hopeless = cut_off <= 10 * noise if arc > SHORTEST_ARC else False
        if arc == whole or not np.isfinite(noise) or np.all((error <= _AIM * value) | hopeless):
            break
        arc *= 2
    return np.stack([value, error, damping * powers])


def mesh_and_decay(duration: Rounded, rho: float) -> tuple[Mesh, float]:
    """A mesh that serves every circle up to the radius e^θ, and θ. Then P[Q > b] ≤ e^(−θb).

    θ is the root θ* of λ(E[e^(θσ)] − 1) = θ, where G has its first pole, or 0 for a subexponential law.
    In light traffic θ* can lie too near the tail's own rate for any mesh, and then θ is a little less.
    """
    if duration.law.subexponential:
        return tail_mesh(duration.law, _DEPTHS[0]), 0.0
    for depth in _DEPTHS:
        mesh = tail_mesh(duration.law, depth)
        decay = _root(mesh, duration.mean, rho)
        if decay < mesh.largest_tilt:
            break
    return mesh, decay


def _root(mesh: Mesh, mean: float, rho: float) -> float:
    live = np.isfinite(mesh.log_tail)
    slots, log_terms = mesh.slots[live], (np.log(mesh.stacked("weights") / mean) + mesh.log_tail)[live]

    def excess(theta: float) -> float:
        """ln(λ(E[e^(θσ)] − 1)/θ), written so that it keeps its digits as ρ nears 1."""
        tilted = np.exp(log_terms + theta * slots) @ -np.expm1(-theta * slots)
        rounding = exp_remainder(np.array([theta]))[0] / theta
        return min(math.log(rho) + math.log1p(tilted) + math.log1p(rounding), 1e3)

    limit = min(mesh.largest_tilt, 600.0)
    low = high = min((1 - rho) / mean, limit)
    while excess(low) > 0:
        low, high = low / 2, low
    while excess(high) <= 0:
        if high == limit:
            return limit
        low, high = high, min(2 * high, limit)
    return scipy.optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-15)
