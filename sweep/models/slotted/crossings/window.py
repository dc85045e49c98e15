"""One window's term of the sum over crossings: its level, its band of frequencies, and its error."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from sweep.laws.rounded import Rounded
from sweep.models.slotted.crossings import inversion
from sweep.models.slotted.crossings.idleness import mean_room, room_table, stationary, thinned
from sweep.models.slotted.crossings.inversion import Complexes, Tilt, Tilted, given_level, poisson_nodes
from sweep.models.slotted.crossings.overlaps import Overlaps
from sweep.numerics.floats import EPSILON, Array, Floats

_FEWEST_FREQUENCIES = 12
"""They cover a normal law."""
_TOLERANCE = 4e-3
"""A band is wide enough if its upper half adds no more than this share. The whole is then far better."""
_CLEARANCE = 45.0
"""Over the band, the distance at which the taper's kernel has fallen to 1e-3."""
_BAND_PER_BUFFER, _BAND_PER_TILT = 100.0, 8.0
"""Frequencies above 100/B and 8θ only sharpen spikes in t, whose sum they leave as it is. Cutting them
averages the overflow over nearby buffers, with a kernel that has fallen to 1e-14 at a buffer of 0."""
_BAND_PER_CUT = 300.0
"""Where long overlaps are left out, the kernel must have died away at the cut."""
_BAND_PER_LUMP, _LUMP_DAMPING = 3.0, 8.0
"""Sessions that span the window make lumps t apart, which show unless the others damp them by e^−8. The
tapers agree falsely on a band that misses them. The wider taper passes a third of the band."""
_PACKET_NODES = 1024.0
"""A larger range of the packets is sampled at even gaps. These are enough for an error of 1e-5."""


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


def term(link: Link, window: Overlaps, at: Threshold, tilt: Tilt, negligible: float, widest: int) -> Floats:
    """The chance of a crossing and each guess's share of it, over the Chernoff bound, and a row of errors.

    An error below `negligible` is not worth any work. The band has `widest` frequencies at most.
    """
    law = inversion.tilted(window, tilt, at.level)
    q, mean = link.q, link.q * law.live
    most = math.ceil(at.room) - 1
    spread = given_level(mean, q * law.live_slots, law.variance)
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
    # Each number of sessions that span the window makes a spike. One near the level adds in step with the
    # band, up to the frequency that tells them apart. So a term that looks negligible may not be.
    distance = abs(math.remainder(at.level / q - link.mean_live * at.t, at.t))
    spanned = at.t > 1 and at.t in law.nodes[0, -1:]
    to_spike = spanned / max(distance * step, 1 / enough)
    widest = min(enough, widest)
    done, size = 0, max(_FEWEST_FREQUENCIES, int(5 / narrow / step))
    if spanned and (lumps := int(_BAND_PER_LUMP * period / at.t)) > size and _is_lumpy(law, at, tilt):
        size = lumps
    size = min(size, widest)
    rows = np.empty((widest, 5), complex)
    crossing = (tilt.theta, tilt.p, q, at.level, at.room, at.phases, law.live, packets)
    while True:
        filters = _filters(size)
        total, edge, whole, smooth, rough = inversion.widen(rows, law.nodes, filters, step, done, *crossing)
        noise = 8 * EPSILON * total * (1 + math.sqrt(size) + step * at.level / tilt.p)
        # The modulus shows a jump close to the level, at which both tapers give the mean of its two sides.
        choices = [
            (0.0 if whole_circle and size == enough else size * edge, whole.real, filters[0]),
            (0.0 if size == enough else abs(smooth - rough), smooth.real, filters[1]),
        ]
        if q == 1 and at.room % 1 == 0 and at.buffer * step * size < _CLEARANCE:
            choices.append(_from_above(link, at, rows[:size, 3], step))
        error, value, weights = min(choices, key=lambda choice: choice[0])
        resolved = error <= max(_TOLERANCE * value, noise)
        if resolved or max(error, to_spike * edge) <= negligible * period or size == widest:
            break
        done, size = size, min(2 * size, widest)

    sessions = (window.mean_old, max(link.mean_live - window.mean_old, 0.0))
    tables = room_table(link.capacity, q), room_table(at.room, q)
    flux, weighed = thinned(rows, weights + 0j, law[1:6], *sessions, tilt.theta, link.capacity, q, *tables)
    # Each is value·guess/flux, in a form that holds where the taper makes both swing through 0.
    found = [value] + [
        guess + (value - flux) * (min(max(guess / flux, 0), 2) if flux else 1)
        for guess in (link.spare * weighed, link.spare * flux / link.mean_room)
    ]
    errors = [error * (min(abs(one / value), 1) if value else 1) + noise for one in found]
    return np.array([found, errors]) * (math.exp(-window.left_out) / period)


def _is_lumpy(law: Tilted, at: Threshold, tilt: Tilt) -> bool:
    """Whether the transform, once it has died away, comes back at ω = 2π/t."""
    omega = 2 * math.pi / at.t
    noise = at.level * (1 - tilt.p) * (omega / tilt.p) ** 2 / 2
    return noise + float(law.nodes[2] @ (1 - np.cos(omega * law.nodes[0]))) < _LUMP_DAMPING


def _from_above(link: Link, at: Threshold, values: Complexes, step: float) -> tuple[float, float, Array]:
    """The error, value and weights of an extrapolation from three higher levels.

    With q = 1 the law jumps at whole multiples of t. At a whole capacity that is just below the level, if
    the buffer is small. Above the jump the law is smooth, unless sessions shorter than the shift abound.
    """
    shift = _CLEARANCE / (step * values.size)
    if 6 * shift > at.t:
        return math.inf, 0.0, values
    hidden = link.rate * at.t * abs(float(link.duration.tail(shift * np.arange(4)) @ (1, -3, 3, -1)))
    if hidden > _TOLERANCE:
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
