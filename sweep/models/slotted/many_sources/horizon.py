"""How far back a sampled path must reach, and a bound on the overflows that it misses."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sweep.models.slotted.many_sources.windows import Chernoff, Source
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.floats import Bools, Floats, snap

STEPS_OF_A_PATH = 4096
"""A path of more slots and sessions than this counts as several, so that a budget bounds the time."""
LONGEST_SUM, LONGEST_HEAVY_SUM = 2**16, 2**11
"""Windows that are summed slot by slot. Under heavy tails, one costs the square of its length."""

_NODES_PER_DOUBLING = 4
"""A horizon is then at most a fifth longer than it needs to be."""
_NODES_AT_ONCE = 40
"""Ten doublings, which is all that most points need."""
_MOST_NODES = 280
"""They reach 2^70 slots, beyond the time scale of the highest level."""
_FIRST_SUMMED_NODES = 25
"""From 2^6 slots on, the summed nodes come one doubling at a time."""
_SHORT_HORIZON = 256
"""Paths so short cost next to nothing."""


def fewest_packets(source: Source, n: int, level: float, t: Floats) -> Floats:
    """What t slots must bring for the backlog to exceed n·level."""
    return np.floor(snap(snap(n * source.c) * t + snap(n * level))) + 1


@dataclass(frozen=True)
class Horizons:
    """Windows t in geometric steps, with their tilts."""

    t: Floats
    theta: Floats
    log_missed: Floats
    """ln of a bound on the probability that some longer window overflows."""
    log_rough: float
    """ln of the likeliest window's own probability: below the overflow, unless traffic is very light."""
    chernoff_slack: float
    """ln of how far a Chernoff bound may be off because it counts in fractions of a long session."""
    time_scale: float

    def choose(self, tolerance: Floats, affordable: Bools) -> int | None:
        """The first node that misses at most its `tolerance` of the overflow, or else the best there is."""
        fits = np.flatnonzero((self.t >= self.time_scale) & affordable)
        if not fits.size:
            return None
        enough = self.log_missed[fits] <= self.log_rough - self.chernoff_slack + np.log(tolerance[fits])
        if self.log_missed[fits[-1]] > self.log_rough:  # hopeless, so long paths would be wasted
            enough = self.t[fits] >= max(8 * self.time_scale, _SHORT_HORIZON)
        return int(fits[enough.argmax() if enough.any() else -1])


def horizons(point: SlottedPoint, level: float, chernoff: Callable[..., Chernoff]) -> Horizons:
    """`chernoff` takes the point, its windows and their surpluses."""
    source, n = Source.of(point), point.n
    stops = range(_NODES_AT_ONCE, _MOST_NODES + 1, _NODES_AT_ONCE)
    if point.arrivals != "poisson":
        longest = LONGEST_HEAVY_SUM if point.duration.law.subexponential else LONGEST_SUM
        most = _NODES_PER_DOUBLING * int(math.log2(longest)) + 1
        stops = range(_FIRST_SUMMED_NODES, most + 1, _NODES_PER_DOUBLING)
    t, exponent, theta, variance = (np.empty(0) for _ in range(4))
    for start, stop in pairwise([0, *stops]):
        more = np.unique(np.rint(2 ** (np.arange(start, stop) / _NODES_PER_DOUBLING)))
        bounds = chernoff(point, more, source.spare * more + level)
        # Where the log-MGF overflows, only the bound of 1 is known.
        t, exponent = np.append(t, more), np.append(exponent, n * np.nan_to_num(bounds.exponent))
        theta = np.append(theta, np.where(np.isnan(bounds.theta), 1 / more, bounds.theta))
        variance = np.append(variance, n * np.nan_to_num(bounds.variance))
        log_masses = _log_masses(t, exponent, theta * n * source.c)
        past_every_dip = exponent[-1] - theta[-1] * n * level >= exponent.min()
        if past_every_dip and log_masses[-1] < -exponent.min() - 30:
            break
    rounding = np.clip(fewest_packets(source, n, level, t) - n * (source.c * t + level), 0, 1)
    # Bahadur and Rao's correction to a Chernoff bound.
    log_chances = -exponent - theta * rounding - np.log1p(-np.expm1(-theta) * np.sqrt(2 * np.pi * variance))
    log_missed = np.logaddexp.accumulate(log_masses[::-1])[::-1]
    peak = exponent.argmin()
    with np.errstate(all="ignore"):
        whole_session = source.detail.log_mgf(t[None, [peak]])(theta[None, [peak]], np.zeros(1, dtype=int))[0]
    chernoff_slack = float(np.clip(np.nan_to_num(whole_session.item()) - 3, 0, -math.log(source.rho)))
    return Horizons(t, theta, np.minimum(log_missed, 0), float(log_chances.max()), chernoff_slack, t[peak])


def _log_masses(t: Floats, exponent: Floats, cost_of_a_slot: Floats) -> Floats:
    """Chernoff bounds for the windows between each node and the next, and last for all that follow.

    Arrivals only add up. So an overflow anywhere in a block of windows leaves the block's last window
    short of its own threshold by the block's service at most, and one bound covers the whole block.
    """
    cost, widths = np.maximum(cost_of_a_slot[:-1], cost_of_a_slot[1:]), np.diff(t)
    block = np.clip(np.floor(1 / cost), 1, widths)
    masses = np.log(np.ceil(widths / block)) + cost * (block - 1) - np.minimum(exponent[:-1], exponent[1:])
    fall = (masses[-1] - masses[-1 - _NODES_PER_DOUBLING]) / _NODES_PER_DOUBLING
    return np.append(masses, masses[-1] + fall - math.log(-math.expm1(fall)) if fall < 0 else np.inf)
