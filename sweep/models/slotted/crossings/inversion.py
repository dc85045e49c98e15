"""One window's chance of a crossing, by a contour integral through the saddle point.

The session-slots S of a window are compound Poisson, and its packets A are binomial given S. The contour is
the circle 1 − q + q·e^s = e^(μ + iω). On it each overlap k turns at the steady rate k·ω, so the transform at
one frequency follows from the last by a product.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.models.slotted.crossings.overlaps import Overlaps
from sweep.numerics.compiled import inner_kernel, kernel, sum_kernel
from sweep.numerics.floats import Floats

Complexes = NDArray[np.complex128]
Counts = tuple[float, float, Floats]
"""The least of evenly spaced counts, their gap, and their weights."""

_RESOLVED = 20.0
"""ω times a node's reach, at which it fades out. Its panel's rule holds to about 32."""
_ALIASING, _MOST_SLACK = 12.0, 25.0
"""The period leaves out e^−12 of the tilted law. It leaves out less by as much as the level can lie in a
trough between two numbers of long sessions, but a trough of over e^−25 is lost in round-off anyway."""
_NEGLIGIBLE = 1e-22
"""A node whose session-slots are less than this share of their spread cannot show above round-off."""
_FEW = 30.0
"""Fewer sessions than this may be far from normal given the level, so their whole range is kept."""
_MOST_STEPS = 200
"""Newton's method needs about six. This many let it fall back on bisection over the range of floats."""


class Tilt(NamedTuple):
    """A window's law, tilted so that its mean is the level."""

    theta: float
    mu: float
    """ln(1 − q + q·e^θ): the tilt for each slot of a session."""
    p: float
    """The tilted chance of a packet."""
    exponent: float
    """ln of the Chernoff bound."""


class Tilted(NamedTuple):
    """The nodes that count under a tilt, and the spreads that follow. Lengths are in session-slots."""

    nodes: Floats
    """Rows of k, reach, and the tilted counts of all, live and old sessions."""
    live: float
    old: float
    variance: float
    live_slots: float
    """The covariance of the live sessions and the window's session-slots."""
    old_slots: float
    period: float


@kernel
def saddle(
    k: Floats, log_count: Floats, q: float, level: float, theta: float
) -> tuple[float, float, float, float]:
    """The fields of `Tilt`, by Newton's method on ln Λ′ from a guess at θ. NaN if it finds none."""
    low, high = 0.0, math.inf
    for _ in range(_MOST_STEPS):
        share = q + (1 - q) * math.exp(-theta)
        mu = math.log1p(q * math.expm1(theta)) if theta < 1 else theta + math.log(share)
        p, top, first, second = q / share, -math.inf, 0.0, 0.0
        for i in range(k.size):
            top = max(top, log_count[i] + mu * k[i])
        for i in range(k.size):
            slots = k[i] * math.exp(log_count[i] + mu * k[i] - top)
            first += slots
            second += slots * k[i]
        miss = top + math.log(p * first / level)
        steepness = p * second / first + 1 - p
        if abs(miss) < 1e-14 or (abs(miss) < 1e-3 and level * miss**2 < 1e-5 * steepness):
            exponent = -theta * level
            for i in range(k.size):
                exponent -= math.exp(log_count[i] + mu * k[i]) * math.expm1(-mu * k[i])
            return theta, mu, p, exponent
        if miss < 0:
            low = theta
        else:
            high = theta
        theta -= miss / steepness
        if not low < theta < high:
            theta = math.sqrt(low * high) if low > 0 else high / 8
    return math.nan, math.nan, math.nan, math.nan


def tilted(window: Overlaps, tilt: Tilt, level: float) -> Tilted:
    noise = level * (1 - tilt.p) / tilt.p**2
    nodes, live, old, *rest = _tilted(*window[:5], tilt.mu, noise)
    return Tilted(nodes, live + window.left_live, old + window.left_old, *rest)


@kernel
def _tilted(
    k: Floats, log_count: Floats, live: Floats, old: Floats, reach: Floats, mu: float, noise: float
) -> tuple[Floats, float, float, float, float, float, float]:
    counts = np.empty(k.size)
    variance, third, lives, olds, live_slots, old_slots = noise, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(k.size):
        count = counts[i] = math.exp(log_count[i] + mu * k[i])
        variance += count * k[i] ** 2
        third += count * k[i] ** 3
        lives += count * live[i]
        olds += count * old[i]
        live_slots += count * live[i] * k[i]
        old_slots += count * old[i] * k[i]
    size, least = 0, _NEGLIGIBLE * math.sqrt(variance)
    for i in range(k.size):
        size += counts[i] * k[i] > least
    nodes, j = np.empty((5, size)), 0
    for i in range(k.size):
        if counts[i] * k[i] > least:
            nodes[0, j], nodes[1, j], nodes[2, j] = k[i], reach[i], counts[i]
            nodes[3, j], nodes[4, j] = counts[i] * live[i], counts[i] * old[i]
            j += 1
    # The period, from Chernoff's bound on the tilted law.
    depth = _ALIASING + min(mu * third / variance, _MOST_SLACK)
    eta, period = math.sqrt(2 * depth / variance), math.inf
    for _ in range(_MOST_STEPS):
        log_mgf = noise * eta**2 / 2
        for j in range(size):
            log_mgf += nodes[2, j] * (math.expm1(eta * nodes[0, j]) - eta * nodes[0, j])
        if (log_mgf + depth) / eta > period:
            break
        period = (log_mgf + depth) / eta
        eta /= 1.5
    return nodes, lives, olds, variance, live_slots, old_slots, period


@sum_kernel
def _transforms(found: Complexes, nodes: Floats, step: float, first: int, last: int) -> None:
    """Fill in Σ count·(e^(iωk) − 1) over all, live and old sessions, at ω = step·j for first ≤ j < last.

    A node fades out at the frequencies that its panel cannot resolve, where a smooth ν_t adds nothing.
    """
    k, reach, counts, live, old = nodes[0], nodes[1], nodes[2], nodes[3], nodes[4]
    x, y, dx, dy = np.empty(k.size), np.empty(k.size), np.empty(k.size), np.empty(k.size)
    for i in range(k.size):
        x[i], y[i] = -2 * math.sin(step * first * k[i] / 2) ** 2, math.sin(step * first * k[i])
        dx[i], dy[i] = -2 * math.sin(step * k[i] / 2) ** 2, math.sin(step * k[i])
    for j in range(first, last):
        scale = step * j / _RESOLVED
        all_x = all_y = live_x = live_y = old_x = old_y = 0.0
        for i in range(k.size):
            fade = (scale * reach[i]) ** 8
            kept = 1 / (1 + fade)
            real, imaginary = (x[i] - fade) * kept, y[i] * kept
            all_x += counts[i] * real
            all_y += counts[i] * imaginary
            live_x += live[i] * real
            live_y += live[i] * imaginary
            old_x += old[i] * real
            old_y += old[i] * imaginary
            x[i], y[i] = (
                x[i] + (dx[i] + x[i] * dx[i] - y[i] * dy[i]),
                y[i] + (dy[i] + x[i] * dy[i] + y[i] * dx[i]),
            )
        found[j, 0] = complex(all_x, all_y)
        found[j, 1] = complex(live_x, live_y)
        found[j, 2] = complex(old_x, old_y)


@kernel
def poisson_nodes(mean: float, low: float, high: float, most: float) -> Counts:
    """About `most` counts at most, evenly spaced from `high` down to `low`: the least, gap and weights."""
    high = max(np.floor(high), 0.0)
    low = min(max(np.floor(low), 0.0), high)
    gap = np.floor((high - low) / most) + 1
    weights = np.empty(int((high - low) / gap) + 1)
    low = high - gap * (weights.size - 1)
    for i in range(weights.size):
        n = low + gap * i
        weights[i] = gap * math.exp(n * math.log(mean) - mean - math.lgamma(n + 1))
    return low, gap, weights


@kernel
def given_level(mean: float, covariance: float, variance: float) -> float:
    """The standard deviation of a Poisson count, once the window's packets are known."""
    return math.sqrt(mean if mean < _FEW else max(mean - covariance**2 / variance, 1.0))


@inner_kernel
def _one_minus_exp(s: complex) -> complex:
    """1 − e^(−s), without cancellation."""
    shrunk = math.exp(-s.real)
    return complex(2 * shrunk * math.sin(s.imag / 2) ** 2 - math.expm1(-s.real), shrunk * math.sin(s.imag))


@inner_kernel
def _exp(real: float, imaginary: float) -> complex:
    """numba's `cmath` takes a second to compile."""
    size = math.exp(real)
    return complex(size * math.cos(imaginary), size * math.sin(imaginary))


@inner_kernel
def _turned(
    log_factor: complex, change: complex, mean: float, low: float, gap: float
) -> tuple[complex, complex]:
    """What moving a Poisson mean by `change` does to the weight of the count `low`, and to each next one."""
    x, y = 1 + change.real / mean + 1e-300, change.imag / mean
    log_size, angle, rest = math.log(math.hypot(x, y)), math.atan2(y, x), log_factor - change
    return _exp(rest.real + low * log_size, rest.imag + low * angle), _exp(gap * log_size, gap * angle)


@kernel
def widen(
    found: Complexes,
    nodes: Floats,
    filters: Floats,
    step: float,
    first: int,
    theta: float,
    p: float,
    q: float,
    level: float,
    room: float,
    phases: float,
    live: float,
    packets: Counts,
) -> tuple[float, float, complex, complex, complex]:
    """Fill in a row of `found` for each frequency from `first` to the filters' last.

    A row has the three transforms, the integrand of P[level ≤ A < level + room − a], and the logarithm of
    that of P[A = level]. The result is as from `_readings`.

    The packets a of the slot before the window are Poisson, with q times the live sessions' transform for
    their mean. Levels lie 1/`phases` apart, and each has that weight.
    """
    low, gap, weights = packets
    least_room = room - low - gap * (weights.size - 1)
    _transforms(found, nodes, step, first, filters.shape[1])
    for j in range(first, filters.shape[1]):
        omega = step * j
        versine = 2 * math.sin(omega / 2) ** 2
        shift = complex(
            math.log1p(2 * versine * (1 - p) / p**2) / 2, math.atan2(math.sin(omega), p - versine)
        )
        s = theta + shift
        found[j, 4] = found[j, 0] - shift * (level + 1) + complex(-math.log(p), omega)
        factor, turn = _turned(found[j, 4], q * found[j, 1], q * live, low, gap)
        one_gap, nearest = _one_minus_exp(s * gap), _one_minus_exp(s * least_room)
        below = farther = 0j
        for weight in weights:
            farther = farther * (1 - one_gap) + below
            below += weight * factor
            factor *= turn
        within = nearest * below + (1 - nearest) * one_gap * farther
        found[j, 3] = within / (phases * _one_minus_exp(s / phases))
    return _readings(found, filters)


@inner_kernel
def _readings(found: Complexes, filters: Floats) -> tuple[float, float, complex, complex, complex]:
    """The integrand's summed modulus, its largest in the band's last quarter, and each filter's sum."""
    size, total, edge, plain, tapered, halved = filters.shape[1], 0.0, 0.0, 0j, 0j, 0j
    for j in range(size):
        value = found[j, 3]
        modulus = math.hypot(value.real, value.imag)
        total += modulus
        if j >= size + -size // 4:
            edge = max(edge, modulus)
        plain += filters[0, j] * value
        tapered += filters[1, j] * value
        halved += filters[2, j] * value
    return total, edge, plain, tapered, halved


@inner_kernel
def joint_law(
    found: Complexes, weights: Complexes, old: float, young: float, olds: Counts, youngs: Counts
) -> Floats:
    """The chance of each count of old and of young sessions, with the window's packets at the level."""
    joint = np.zeros((olds[2].size, youngs[2].size))
    real, imaginary = np.empty(youngs[2].size), np.empty(youngs[2].size)
    for j in range(weights.size):
        change = found[j, 1] - found[j, 2] if young > 1e-12 * old else 0j
        factor, turn = _turned(change, change, young, youngs[0], youngs[1])
        for y in range(real.size):
            real[y], imaginary[y] = youngs[2][y] * factor.real, youngs[2][y] * factor.imag
            factor *= turn
        factor, turn = _turned(found[j, 4] - change, found[j, 2], old, olds[0], olds[1])
        for m in range(len(joint)):
            part = weights[j] * (olds[2][m] * factor)
            for y in range(real.size):
                joint[m, y] += part.real * real[y] - part.imag * imaginary[y]
            factor *= turn
    return joint
