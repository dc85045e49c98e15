"""P[J > j] from its generating function, with a bound on the numerical error.

Levels are taken an octave at a time, each octave by the trapezoidal rule on a circle of its own, just
inside the nearest singularity. Where P[J > j] is smooth in j, only the arc near the real axis matters:
a smooth window cuts the rest off, so that the cost does not grow with j. Periodic terms get arcs too.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # it loads its slow subpackages on first use

from sweep.models.slotted.capacity_one import periodic_terms
from sweep.models.slotted.capacity_one.panels import Mesh, tail_mesh
from sweep.models.slotted.capacity_one.queue import DEPTH, Queue
from sweep.models.slotted.capacity_one.transform import TooCostly, Transform
from sweep.numerics.contour import SHORTEST_ARC, Arcs, cauchy_coefficients
from sweep.numerics.elementary import exp_remainder
from sweep.numerics.floats import EPSILON, Array, Floats

_POINTS_PER_LEVEL = 8
"""With `_DAMPING`, it sets the aliasing."""
_DAMPING = 5.0  # per top level: round-off grows by e^5, and aliasing falls to e^−40
_LOWEST_TOP = 128
"""Up to this level the whole circle costs no more than an arc."""
_LONGEST_ARC = 1 << 17
"""Each doubling doubles the time, and this one takes seconds."""
_MOST_SAMPLES = 1 << 19
"""Of all the arcs of a circle: some tens of seconds."""
_SAMPLES_AT_ONCE = 1 << 14
"""Each needs a few numbers for each panel, which then take some tens of megabytes."""
_SAWTOOTH_ERROR = 1e-6
"""The sawtooth is a small part of the overflow, so this share of it does not show."""
_MOST_NODES = 1e8  # for one extension of an arc: some seconds
_FAR_OUT = 100.0  # an overflow below e^−100 gets far fewer
_AIM = 1e-7
"""A tenth of the relative error that is promised."""
_DEPTHS = (DEPTH, 3000.0)
"""Of −ln Ḡ. The second is costly, and only very light traffic tilts the tail so far."""


@dataclass(frozen=True)
class Scaled:
    """Probabilities value·e^exponent, each within error·e^exponent. They may be too small for a float."""

    value: Floats
    error: Floats
    exponent: Floats


def overflow(queue: Queue, levels: Floats, deepest: float, per_packet: bool = False) -> tuple[Scaled, float]:
    """P[J > j] at whole levels j, and a rate θ with P[J > j] ≤ e^(−θj). `per_packet` is as in `Transform`.

    An error may be infinite, and is so at the levels with θj beyond `deepest`, which are skipped.
    """
    with np.errstate(all="ignore"):  # what overflows ends as an infinite error
        mesh, decay = mesh_and_decay(queue)
        transform = Transform(queue, mesh, per_packet)
        # A steep tail needs a circle for each of the lowest octaves too.
        lowest = _LOWEST_TOP if decay * _LOWEST_TOP < 4 else max(2 / decay, 1)
        tops = 2.0 ** np.ceil(np.log2(np.maximum(levels + 1, max(lowest, queue.m))))
        parts = np.outer([0, np.inf, 0], np.ones(levels.size))
        wanted = decay * levels <= deepest
        for top in np.unique(tops[wanted]).tolist():
            which = wanted & (tops == top)
            parts[:, which] = _octave(transform, decay, top, levels[which] + 1)
        value, error, exponent = parts
        # The rounding of ρ and Ḡ themselves moves the exponent of the result.
        depth = np.abs(np.log(np.maximum(np.abs(value), error)) + exponent)
        error += np.abs(value) * EPSILON * (256 + depth * (16 + 4 / (1 - queue.rho)))
    lost = ~np.isfinite(value + error)
    return Scaled(np.where(lost, 0.0, value), np.where(lost, np.inf, error), exponent), decay


def _octave(transform: Transform, decay: float, top: float, powers: Floats) -> Floats:
    """Value, error and exponent of the coefficients of G at powers up to `top`."""
    first = _on_one_circle(transform, decay, top, powers, _DAMPING)
    # In light traffic the overflow can fall in steps, and their feet are clearer on a smaller circle.
    relative = first[1] / np.abs(first[0])
    again = np.flatnonzero((relative > 5 * _AIM) & (relative < 1e-3))
    if decay > 0 and again.size and periodic_terms.is_narrow(transform.queue.duration.law):
        second = _on_one_circle(transform, decay, top, powers[again], 2 * _DAMPING)
        better = second[1] < relative[again] * np.abs(second[0])
        first[:, again[better]] = second[:, better]
    return first


def _on_one_circle(transform: Transform, decay: float, top: float, powers: Floats, inset: float) -> Floats:
    """The same, on the circle that lies a factor e^(inset/top) inside the radius e^decay."""
    queue, m, size = transform.queue, transform.queue.m, max(_POINTS_PER_LEVEL * top, 64.0)
    damping = inset / top - decay or EPSILON / top  # z = 1 itself would give 0/0
    circle = _Circle(transform, size, damping, _MOST_NODES / (25 if decay * top / 2 > _FAR_OUT else 1))
    whole = size // 2 + 1
    length = whole if top <= _LOWEST_TOP else SHORTEST_ARC
    if periodic_terms.has_session_period(queue.duration, m * decay, top / 2 / m):
        length = min(max(length, math.ceil(6 * size / m / queue.duration.mean)), whole)  # its third harmonic
    # A whole packet is beyond the level or not, so its steps are m times as high.
    unit = math.log(m) * transform.per_packet - damping * powers
    lattice = np.exp(periodic_terms.log_lattice_terms(queue, powers) + unit)
    sawtooth = np.exp(periodic_terms.log_sawtooth(queue, powers) + unit)
    packets = np.exp(periodic_terms.log_packet_terms(queue, powers, transform.per_packet) - damping * powers)

    value, error, arcs = circle.invert(powers, int(length), np.empty(0), lattice)
    if arcs is None or arcs.whole:
        return np.stack([value, error, damping * powers])
    allowed = np.maximum(_AIM * np.abs(value), error) / 2
    error = error + sawtooth + packets
    if m <= periodic_terms.LONGEST_PERIOD and (sawtooth + packets > 2 * allowed).any():
        angles = periodic_terms.sawtooth_angles(queue)[0] if m > 2 else np.empty(0)
        # The sawtooth alone is cheap, so it comes first, and stands if the rest is too costly.
        attempts = [(angles, lattice + packets + _SAWTOOTH_ERROR * sawtooth, packets, True)] * (m > 2)
        attempts.append(
            (np.append(angles, 2 * np.pi * np.arange(1, m // 2 + 1) / m), lattice, 0 * packets, False)
        )
        for centres, hidden, known, linear in attempts:
            other, doubt, arcs = circle.invert(powers, int(length), centres, hidden - known, linear)
            doubt += 0 if arcs and arcs.whole else known
            value, error = np.where(doubt < error, [other, doubt], [value, error])
            if (arcs and arcs.whole) or (packets <= allowed).all():
                break
    return np.stack([value, error, damping * powers])


class _Circle:
    """`size` points at the radius e^−damping. It keeps the values of G that it has found."""

    def __init__(self, transform: Transform, size: float, damping: float, most_nodes: float) -> None:
        self.transform, self.size, self.damping, self.most_nodes = transform, size, damping, most_nodes
        self.known, self.found = np.empty(0), np.empty((2, 0), dtype=complex)

    def invert(
        self, powers: Floats, length: int, angles: Floats, hidden: Floats, linear: bool = False
    ) -> tuple[Floats, Floats, Arcs | None]:
        """Value and error from ever longer arcs around 0 and the `angles`, and the last of those arcs.

        `hidden` is what only the whole circle shows. If `linear`, the `angles` are those of the sawtooth.
        """
        value, error, last = np.zeros(powers.size), np.full(powers.size, np.inf), None
        while length <= _LONGEST_ARC:
            arcs = Arcs.around(self.size, length, angles / (2 * np.pi) * self.size)
            try:
                samples, faults = self._sample(arcs, linear)
            except TooCostly:
                break
            value, noise, cut_off = cauchy_coefficients(samples, faults.real, arcs, powers)
            cut_off += 0 if arcs.whole else hidden
            error, last = noise + cut_off, arcs
            # On the shortest arc most of the noise is the window's own leakage, which a longer arc removes.
            hopeless = cut_off <= 10 * noise if length > SHORTEST_ARC else False
            if arcs.whole or not np.isfinite(noise) or np.all((error <= _AIM * value) | hopeless):
                break
            length *= 2
        return value, error, last

    def _sample(self, arcs: Arcs, linear: bool) -> Array:
        """G and its faults. Away from y = 1, the sawtooth needs only the terms with one live session."""
        if arcs.size > _MOST_SAMPLES:
            raise TooCostly
        (k, arc), queue = arcs.samples, self.transform.queue
        first, last = arcs.spans * queue.m / self.size
        short = (linear & (np.ceil(first) > last))[arc]
        new = np.setdiff1d(k[~short], self.known)
        self.found = np.append(self.found, self._evaluate(new, None), axis=1)
        self.known = np.append(self.known, new)
        order, samples = np.argsort(self.known), np.empty((2, k.size), dtype=complex)
        samples[:, ~short] = self.found[:, order[np.searchsorted(self.known, k[~short], sorter=order)]]
        if short.any():
            # Up to there, pairs of starts still move H_0.
            starts, duration = self.transform.mesh.starts[:64], queue.duration
            pairs = abs(queue.spread) * queue.rate**2 * duration.tail(starts) * duration.tail_sum(starts)
            samples[:, short] = self._evaluate(k[short], 1 + starts[pairs > _SAWTOOTH_ERROR].max(initial=0))
        return samples

    def _evaluate(self, k: Floats, linear_from: float | None) -> Array:
        found = np.empty((2, k.size), dtype=complex)
        for start in range(0, k.size, _SAMPLES_AT_ONCE):
            part = slice(start, start + _SAMPLES_AT_ONCE)
            angles, share = 2 * np.pi / self.size * k[part], k[part].size / k.size
            found[:, part] = self.transform.on_circle(
                self.damping, angles, share * self.most_nodes, linear_from
            )
        return found


def mesh_and_decay(queue: Queue) -> tuple[Mesh, float]:
    """A mesh that serves every circle up to the radius e^θ, and θ. Then P[J > j] ≤ e^(−θj).

    θ is the root θ* of a(e^θ) = e^θ, where G has its first pole, or 0 for a subexponential law.
    In light traffic θ* can lie too near the tail's own rate for any mesh, and then θ is a little less.
    """
    law = queue.duration.law
    if law.subexponential:
        return tail_mesh(law, _DEPTHS[0]), 0.0
    for depth in _DEPTHS:
        mesh = tail_mesh(law, depth)
        tilt = _root(mesh, queue)
        if tilt < mesh.largest_tilt:
            break
    return mesh, tilt / queue.m


def _root(mesh: Mesh, queue: Queue) -> float:
    """mθ*, the rate for a whole packet."""
    mean, rho, live = queue.duration.mean, queue.rho, np.isfinite(mesh.log_tail)
    slots, log_terms = mesh.slots[live], (np.log(mesh.stacked("weights") / mean) + mesh.log_tail)[live]

    def excess(theta: float) -> float:
        """ln(m·ln a/θ) at y = e^θ, written so that it keeps its digits as ρ nears 1."""
        tilted = np.exp(log_terms + theta * slots) @ -np.expm1(-theta * slots)
        rounding = exp_remainder(np.array([theta]))[0] / theta
        log = math.log(rho) + math.log1p(tilted) + math.log1p(rounding)
        if queue.spread and (x := np.exp([min(log, 700)]) * theta / queue.m)[0] > 0:
            share = queue.beyond_poisson(x) / x
            log += np.where(abs(share) < 0.5, np.log1p(share), np.log(queue.log_starts(x) / x))[0]
        return log if log < 1e3 else 1e3  # also where the starts' generating function has diverged

    limit = min(mesh.largest_tilt, 600.0)
    low = high = min((1 - rho) / mean, limit)
    while excess(low) > 0:
        low, high = low / 2, low
    while excess(high) <= 0:
        if high == limit:
            return limit
        low, high = high, min(2 * high, limit)
    return scipy.optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-15)
