"""Chernoff bounds on the overflow of a window, given its number of long sessions.

A session is long in a window of t slots if it overlaps it in h slots or more. With Duffield's ν_t(k), the
tilt μ = ln(1 − q + q·e^θ) and the fewest packets L that overflow, P[A_t ≥ L and N long sessions] is at most

    z = exp[ Σ_{k<h} ν_t(k)·(e^(μk) − 1) − Σ_{k≥h} ν_t(k) − θL ] · (Σ_{k≥h} ν_t(k)·e^(μk))^N / N!

z also normalises the tilted law, so it must be exact for the θ in use, though that θ need not be the best.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep.models.slotted.long_sessions.lattice import Lattice
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats, Ints

_TILT_RATIO = 2 ** (1 / 8)
"""A tilt is then within 5% of the best, which loosens even a bound of 1e-200 by a factor of 3 at most."""
_MOST_TILTS = 640
"""For one window. They span 80 octaves, from the inverse of its work to the inverse of a packet."""
_LARGEST_TILT = 30.0
"""Beyond it, every live session emits in every slot."""
_CUTS = 6
"""The powers of two just below t are tried as h. A smaller one makes more sessions long, and paths slow."""
_HIGHEST_CUT = 16
"""In sessions that just overflow the window alone. The cuts then reach down to a quarter of one, or less."""
_COST_OF_A_CUT = 0.1
"""In ln z. Halving h must tighten the bound by this much to pay for its slower paths."""
_DEPTH = 20.0
"""Numbers N whose bound is below exp(−this) of the window's largest are left out."""


class Link(NamedTuple):
    """All n sources and their queue."""

    rate: float
    q: float
    capacity: float
    buffer: float


class Bounds(NamedTuple):
    """For each window its h, and for each N = 0, 1, … the tilt and ln z, which is −∞ where N is left out."""

    cut: Ints
    """The node of h."""
    theta: Floats
    log_bound: Floats


@kernel
def window_bounds(law: Lattice, link: Link, nodes: Ints, fewest: Floats, most: int) -> Bounds:
    """For the windows that end at rising `nodes`, each with the h of the least Σ z over N < `most`."""
    cuts = _candidate_cuts(law, link, nodes, most)
    thetas, fixed, each, counts = _tilted_sums(law, link, nodes, fewest, cuts)
    log_factorial = np.zeros(most)
    for number in range(2, most):
        log_factorial[number] = log_factorial[number - 1] + math.log(number)
    found = Bounds(np.zeros_like(nodes), np.zeros((nodes.size, most)), np.full((nodes.size, most), -np.inf))
    theta, log_bound = np.empty(most), np.empty(most)
    for w in range(nodes.size):
        least = np.inf
        for c in range(_CUTS + 1):
            if cuts[w, c] < 0:
                continue
            # The best tilt falls as N rises, and ln z is concave in N.
            m, peak, total, size = counts[w, c] - 1, -np.inf, -np.inf, 0
            a, e = fixed[w, c], each[w, c]
            while size < most and (size == 0 or log_bound[size - 1] > peak - _DEPTH):
                while m > 0 and a[m - 1] + size * e[m - 1] <= a[m] + size * e[m]:
                    m -= 1
                theta[size], log_bound[size] = thetas[w, m], a[m] + size * e[m] - log_factorial[size]
                peak = max(peak, log_bound[size])
                size += 1
            for number in range(size):
                if log_bound[number] > peak - _DEPTH:
                    total = _log_add(total, log_bound[number])
            # A sum that `most` cuts short only looks small, and would lose the overflow by decades.
            total = 1e300 if size == most else total + _COST_OF_A_CUT * c
            if total < least:
                least, found.cut[w] = total, law.octaves[cuts[w, c]]
                for number in range(most):
                    kept = number < size and log_bound[number] > peak - _DEPTH
                    found.theta[w, number] = theta[number] if kept else 0.0
                    found.log_bound[w, number] = log_bound[number] if kept else -np.inf
    return found


@kernel
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - 40 else high


@kernel
def _candidate_cuts(law: Lattice, link: Link, nodes: Ints, most: int) -> Ints:
    """log₂ h for each window, falling, and −1 for none.

    With little spare capacity, a session far shorter than the window overflows it, and must count as long.
    The first candidate stays near t, so that there is always one with few long sessions.

    Where some sessions leave exactly no drift, a window is far longer than the sessions that fill the buffer.
    The last candidate is for those.
    """
    cuts = np.full((nodes.size, _CUTS + 1), -1)
    small = max(int(math.log2((link.buffer + 1) / (4 * link.q)) + 0.5), 0)
    spare = max(link.capacity - link.rate * link.q * math.exp(law.log_beyond[0]), 0.0)
    for w in range(nodes.size):
        t = law.x[nodes[w]]
        cuts[w, 0] = max(int(math.log2(t) - 0.5), 0)
        top = min(int(math.log2(_HIGHEST_CUT * (spare * t + link.buffer + 1) / link.q) - 0.5), cuts[w, 0])
        for c in range(1, _CUTS):
            cuts[w, c] = max(top - c, -1)
        if small <= top - _CUTS and link.rate * t * law.tail[law.octaves[small]] < most:
            cuts[w, _CUTS] = small
    return cuts


@kernel
def _tilted_sums(
    law: Lattice, link: Link, nodes: Ints, fewest: Floats, cuts: Ints
) -> tuple[Floats, Floats, Floats, Ints]:
    """ln z = fixed + N·each − ln N!, at [window, cut, tilt], and how many tilts each cut has.

    The windows share one rising series of tilts, and so one pass over the nodes for each. A window joins at a
    tilt too gentle to matter, and a cut leaves once its bound for N = 0 rises.
    """
    shape = (nodes.size, _CUTS + 1)
    thetas = np.empty((nodes.size, _MOST_TILTS))
    fixed, each = np.empty((*shape, _MOST_TILTS)), np.empty((*shape, _MOST_TILTS))
    counts, absent, going = np.zeros(shape, dtype=np.int64), np.zeros(shape), cuts >= 0
    short, long = np.zeros((law.octaves.size, 3)), np.zeros((law.octaves.size + nodes.size, 4))
    mu, last = 0.0, nodes.size - 1
    work = np.maximum(fewest, link.q * law.x[nodes])  # on a slow link, one session brings more than overflows
    while last >= 0 and mu < _LARGEST_TILT:
        theta = math.log1p(math.expm1(mu) / link.q)
        _sum_octaves(law, mu, nodes[: last + 1], short, long)
        for w in range(last, -1, -1):
            if 0 < theta * work[w] < 0.05:
                break
            t = law.x[nodes[w]]
            octave = np.searchsorted(law.octaves, nodes[w], side="right") - 1
            covering = _log_add(law.log_tail[nodes[w] - 1], law.log_beyond[nodes[w]]) + mu * t
            total = _log_add(covering, _log_placed(long[law.octaves.size + w], 0.0))
            for c in range(_CUTS + 1):
                if not going[w, c]:
                    continue
                while octave > cuts[w, c]:
                    total = _log_add(total, _log_placed(long[octave - 1], t - law.x[law.octaves[octave]]))
                    octave -= 1
                if mu == 0:
                    absent[w, c] = link.rate * math.exp(total)
                    continue
                m, sums = counts[w, c], short[octave]
                value = link.rate * ((t + 1) * sums[0] - sums[1] + sums[2]) - absent[w, c] - theta * fewest[w]
                if m == _MOST_TILTS or (m > 0 and not value < fixed[w, c, m - 1]):
                    going[w, c] = False
                    continue
                thetas[w, m], fixed[w, c, m], each[w, c, m] = theta, value, total + math.log(link.rate)
                counts[w, c] += 1
        while last >= 0 and not going[last].any():
            last -= 1
        mu = mu * _TILT_RATIO if mu else 0.05 * link.q / work[-1]
    return thetas, fixed, each, counts


@kernel
def _log_placed(sums: Floats, further: float) -> float:
    """ln Σ ν_t(k)·e^(μk)/rate over a stretch of k that ends `further` slots before t."""
    return sums[0] + math.log(sums[1] * (further + 1) + sums[2] + sums[3])


@kernel
def _sum_octaves(law: Lattice, mu: float, nodes: Ints, short: Floats, long: Floats) -> None:
    """The sums over durations x and overlaps k from which every window's follow.

    `short[o]` has Σ P[σ = x]·(e^(μx) − 1), the same times x, and Σ 2Ḡ(k)·(e^(μk) − 1), all below 2^o.
    `long` has a row for each octave, and then one for each window's last, unfinished octave: the logarithm of
    a unit, and in that unit Σ P[σ = x]·e^(μx), the same times the way to the end, and Σ 2Ḡ(k)·e^(μk).
    """
    x, octaves, per_slot = law.x, law.octaves, _expm1(-mu)
    gain = weighted = edge = unit = inside = lever = at_edge = 0.0
    octave = w = 0
    for j in range(1, nodes[-1] + 1):
        if j == octaves[octave]:
            short[octave, 0], short[octave, 1], short[octave, 2] = gain, weighted, edge
            if octave:
                row = long[octave - 1]
                row[0], row[1], row[2], row[3] = unit, inside, lever, at_edge
            unit, inside, lever, at_edge = law.log_tail[j - 1] + mu * x[j], 0.0, 0.0, 0.0
            if mu * x[j] < 1 and unit > -300:
                unit = 0.0  # so that the gentle tilts need no exponential
            octave += 1
        if j == nodes[w]:
            row = long[octaves.size + w]
            row[0], row[1], row[2], row[3] = unit, inside, lever, at_edge
            w += 1
            if w == nodes.size:
                break
        width = x[j + 1] - x[j]
        spread = _expm1(-mu * width) / per_slot if mu else width  # Σ e^(μk) over the bin, by its last term
        if unit == 0 and mu * x[j + 1] < 3:
            up = _expm1(mu * x[j])
            more, mass = law.mass[j] * up, law.mass[j] * (1 + up)
            ends = 2 * law.tail[j] * spread * (1 + _expm1(mu * (x[j + 1] - 1)))
            edge += ends - 2 * law.tail[j] * width
        else:
            log_mass, log_ends = law.log_mass[j] + mu * x[j], law.log_tail[j] + mu * (x[j + 1] - 1)
            highest = max(log_mass, log_ends)
            if highest > unit + 300:
                shrink = math.exp(unit - highest)
                unit = highest
                inside, lever, at_edge = inside * shrink, lever * shrink, at_edge * shrink
            mass, ends = math.exp(log_mass - unit), 2 * spread * math.exp(log_ends - unit)
            more = math.exp(log_mass) * -_expm1(-mu * x[j])
            edge += 2 * (spread * math.exp(log_ends) - law.tail[j] * width)
        gain, weighted = gain + more, weighted + more * x[j]
        inside, at_edge = inside + mass, at_edge + ends
        lever += inside * width


@kernel
def _expm1(x: float) -> float:
    """Most arguments are tiny, and the series is several times as fast as the library."""
    return x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))) if abs(x) < 2e-3 else math.expm1(x)
