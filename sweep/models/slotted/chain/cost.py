"""About how long the chain takes, for many points at once."""

import numpy as np

from sweep.models.slotted.chain.cut import LOG_TINY, MOST_FLOPS, step_flops
from sweep.models.slotted.points import SlottedPoints
from sweep.numeric import Floats

_RARITY = 25.0
"""−ln of the chance of the rarest session count in a typical cut."""


def _reach(mean: Floats, rarity: Floats | float) -> Floats:
    """A count that a Poisson variable exceeds with a chance of about exp(−rarity)."""
    return mean + np.sqrt(2 * mean * rarity) + rarity / (3 + np.log1p(rarity / mean))


def seconds(points: SlottedPoints, levels: Floats) -> Floats:
    """It follows `Cut.choose` with Poisson tails, and the decay rate of heavy traffic."""
    rho, q, capacity = points.rho, points.q, points.capacity
    highest = points.n * levels.max(initial=0)
    with np.errstate(all="ignore"):
        decay = 2 * (1 - rho) / (1 + 2 * q * (points.mean_duration - 1))
        rarity = np.minimum(_RARITY + decay * highest + capacity * (rho - 1 - np.log(rho)), -LOG_TINY)
        most, packets = (
            np.minimum(_reach(capacity * rho / share, rarity), _reach(capacity / rho / share, _RARITY))
            for share in (q, 1)
        )
        mean = capacity * rho / q
        phases = most - np.maximum(mean - np.sqrt(2 * mean * _RARITY), 0)
        flops = step_flops(phases, np.where(q == 1, capacity, phases), packets - capacity, capacity)
        tail = (highest > 512) * (0.006 + 3e-7 * phases**2 * (packets - capacity))
        in_strides = (q > 0.9) & (capacity > 1) & (points.mean_duration > 30)  # see `full_correction`
        descent = (0.008 + flops / 2.5e9) * np.where(in_strides, 3, 1)
        return np.where(flops < 2 * MOST_FLOPS, descent + tail, 1.0)
