"""One window's term of the sum over crossings: its level, its band of frequencies, and its error."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from sweep.laws.rounded import Rounded
from sweep.models.slotted.crossings import inversion
from sweep.models.slotted.crossings.idleness import (
    Counts,
    mean_drift,
    mean_room,
    room_table,
    stationary,
    thinned,
)
from sweep.models.slotted.crossings.inversion import Complexes, Tilt, Tilted, poisson_nodes
from sweep.models.slotted.crossings.overlaps import Overlaps
from sweep.numerics.floats import EPSILON, Array, Floats

_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 12, 6144
"""The least covers a normal law. The most takes a few milliseconds."""
_TOLERANCE = 4e-3
"""A band is wide enough if its upper half adds no more than this share. The whole is then far better."""
_CLEARANCE = 45.0
"""Over the band, the distance at which the taper's kernel has fallen to 1e-3."""
_BAND_PER_BUFFER, _BAND_PER_TILT = 100.0, 8.0
"""Frequencies above 100/B and 8θ only sharpen spikes in t, whose sum they leave as it is. Cutting them
averages the overflow over nearby buffers, with a kernel that has fallen to 1e-14 at a buffer of 0."""
_BAND_PER_CUT = 300.0
"""Where long overlaps are left out, the kernel must have died away at the cut."""
_PACKET_NODES, _SESSION_NODES = 1024.0, 48.0
"""Larger ranges of a count are sampled at even gaps. The bound gets enough for an error of 1e-5."""
_FEW = 30.0
"""Fewer sessions than this may be far from normal given the level, so their whole range is kept."""


@dataclass(frozen=True)
class Link:
    duration: Rounded
    capacity: float
    q: float
    mean_live: float

    @property
    def rate(self) -> float:
        return self.mean_live / self.duration.mean

    @property
    def spare(self) -> float:
        """The mean idle capacity, C(1 − ρ)."""
        return self.capacity - self.q * self.mean_live

    @cached_property
    def mean_room(self) -> float:
        """E[(C − a)⁺]."""
        return mean_room(room_table(self.capacity, self.q), self.q, 0.0, *stationary(self.mean_live))


@dataclass(frozen=True)
class Threshold:
    """A crossing is level ≤ A < level + room − a. Those of several phases of C·t + B may be averaged."""

    t: float
    buffer: float
    level: float
    room: float
    phases: float


def term(link: Link, window: Overlaps, at: Threshold, tilt: Tilt, negligible: float) -> Floats:
    """The chance of a crossing and each guess's share of it, over the Chernoff bound, and a row of errors.

    An error below `negligible` is not worth any work.
    """
    law = inversion.tilted(window, tilt, at.level)
    q, mean = link.q, link.q * law.live
    most = math.ceil(at.room) - 1
    spread = _given_level(mean, q * law.live_slots, law.variance)
    low, high = min(mean, most) - 8 * spread - 8, min(mean + 8 * math.sqrt(mean) + 16, most)
    packets = poisson_nodes(mean, float(low), float(high), _PACKET_NODES)
    beyond = min(at.room - packets[0], 12 / tilt.theta) + 12 * (1 - tilt.p)
    period = 2 * math.ceil((law.period + beyond / tilt.p) / 2) + 1.0
    step = 2 * math.pi / period

    # Given the live sessions the window's law is narrower, and so its band is wider.
    narrow = math.sqrt(max(law.variance - law.live_slots**2 / law.live, 1e-12 * law.variance))
    band = max(_BAND_PER_BUFFER * q / max(at.buffer, 1e-9), _BAND_PER_TILT * tilt.mu, 16 / narrow)
    if window.left_out:
        band = max(band, _BAND_PER_CUT / window.k.max())
    enough = int(min(band / step + 1, (period + 1) / 2))
    whole_circle = 2 * enough > period and at.phases == 1
    size = min(max(_FEWEST_FREQUENCIES, int(5 / narrow / step)), enough, _MOST_FREQUENCIES)
    sums, values = np.empty((0, 3), complex), np.empty((2, 0), complex)
    while True:
        more = inversion.transforms(law.nodes, step, len(sums), size)
        new = inversion.integrands(
            more, step, len(sums), tilt.theta, tilt.p, q, at.level, at.room, at.phases, law.live, packets
        )
        sums, values = np.concatenate([sums, more]), np.concatenate([values, new], axis=1)
        sizes = np.abs(values[0])
        noise = 8 * EPSILON * float(sizes.sum()) * (1 + math.sqrt(size) + step * at.level / tilt.p)
        floor = max(negligible * period, noise)
        plain, tapered, _ = filters = _filters(size)
        whole, smooth, rough = (filters @ values[0]).tolist()
        # The modulus shows a jump close to the level, at which both tapers give the mean of its two sides.
        choices = [
            (0.0 if whole_circle and size == enough else size * sizes[-size // 4 :].max(), whole.real, plain),
            (0.0 if size == enough else abs(smooth - rough), smooth.real, tapered),
        ]
        if q == 1 and at.room % 1 == 0 and at.buffer * step * size < _CLEARANCE:
            choices.append(_from_above(link, at, values[0], step))
        error, value, weights = min(choices, key=lambda choice: choice[0])
        if error <= max(_TOLERANCE * value, floor) or size == _MOST_FREQUENCIES:
            break
        size = min(2 * size, enough, _MOST_FREQUENCIES)
    found = np.array([value, *_guesses(link, window, at, tilt, law, sums, values[1], weights, value)])
    errors = error * (np.minimum(np.abs(found / value), 1) if value else np.ones(found.size)) + noise
    return np.array([found, errors]) * (math.exp(-window.left_out) / period)


def _from_above(link: Link, at: Threshold, values: Complexes, step: float) -> tuple[float, float, Array]:
    """The error, value and weights of an extrapolation from three higher levels.

    With q = 1 the law jumps at whole multiples of t. At a whole capacity that is just below the level, if
    the buffer is small. Above the jump the law is smooth, unless sessions shorter than the shift abound.
    """
    shift = _CLEARANCE / (step * values.size)
    tails = link.duration.tail(shift * np.arange(4))
    hidden = link.rate * at.t * abs(tails @ (1, -3, 3, -1))
    if hidden > _TOLERANCE or 6 * shift > at.t:
        return math.inf, 0.0, values
    filters = _filters_from_above(values.size)
    smooth, rough = (filters @ values).real.tolist()
    # Half the band has twice the shift, and so eight times the error.
    return abs(smooth - rough) / 4 + hidden * abs(smooth), smooth, filters[0]


@lru_cache(maxsize=32)
def _filters_from_above(size: int) -> Complexes:
    shifted = np.exp(-1j * _CLEARANCE * np.arange(size) / size * np.array([[1], [2]]))
    return _filters(size)[1:] * (1 - (1 - shifted) ** 3)


@lru_cache(maxsize=256)
def _filters(size: int) -> Floats:
    """The trapezoid rule's weights on half a circle: plain, with a flat-topped taper, and with half that."""
    x = np.arange(size) / size * np.array([[0], [1], [2]])
    weights = 2 * special.ndtr((0.4 - x) / 0.08) - 2 * special.ndtr((-0.4 - x) / 0.08)
    weights[0] = 2
    weights[:, 0] /= 2
    return weights


def _given_level(mean: float, covariance: float, variance: float) -> float:
    """The standard deviation of a Poisson count, once the window's packets are known."""
    return math.sqrt(mean if mean < _FEW else max(mean - covariance**2 / variance, 1.0))


def _sessions(mean: float, covariance: float, variance: float) -> Counts:
    spread = 5 * _given_level(mean, covariance, variance) + 4
    return poisson_nodes(mean, mean - spread, mean + spread, _SESSION_NODES)


def _guesses(
    link: Link,
    window: Overlaps,
    at: Threshold,
    tilt: Tilt,
    law: Tilted,
    sums: Complexes,
    logs: Complexes,
    weights: Array,
    crossings: float,
) -> list[float]:
    """The crossings, thinned by each guess's mean over the sessions that are live at them."""
    old, young = law.old + 1e-300, max(law.live - law.old, 1e-300)
    olds = _sessions(old, law.old_slots, law.variance)
    youngs = _sessions(young, law.live_slots - law.old_slots, law.variance)
    young_changes = (sums[:, 1] - sums[:, 2]) * (young > 1e-12 * old)
    by_old = inversion.turned_weights(logs - young_changes, sums[:, 2].copy(), old, olds) * weights[:, None]
    by_young = inversion.turned_weights(young_changes, young_changes, young, youngs)
    joint = (by_old.T @ by_young).real.copy()
    q, table, mean_young = (
        link.q,
        room_table(link.capacity, link.q),
        max(link.mean_live - window.mean_old, 0.0),
    )
    usual_young, most_drift = stationary(mean_young), link.capacity - q * mean_young
    flux, weighed = thinned(
        joint, olds, youngs, usual_young, tilt.theta, most_drift, q, table, room_table(at.room, q)
    )
    guesses = (
        link.spare * weighed / mean_drift(most_drift, q, window.mean_old),
        link.spare * flux / link.mean_room,
    )
    # This is crossings·guess/flux, in a form that holds where the taper makes both swing through 0.
    return [guess + (crossings - flux) * (min(max(guess / flux, 0), 2) if flux else 1) for guess in guesses]
