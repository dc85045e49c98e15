"""Cuts the past of a run into stages, each twice as long as the next.

By Loynes' construction the stationary backlog depends on the whole past, and under heavy tails on a past far
longer than any run. But seen from t slots later, only sessions that are long at the scale of t matter one by
one. Each stage draws just those, and takes the shorter ones as a Brownian motion of their mean and variance.
"""

import math
from dataclasses import dataclass

import numpy as np

from sweep.models.slotted.chain.traffic import DISPERSION
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator.history import STAGE
from sweep.models.slotted.simulator.starts import hazard
from sweep.models.slotted.simulator.variances import (
    FAR_PAST,
    LADDER,
    MIDDLES,
    emission_variances,
    ladder_masses,
    up_to_rungs,
)
from sweep.numeric import Array, Floats, Ints

_SHORT = 1 / 32
"""A session is short beside a time if it lasts less than this share of it."""
_LONGEST_FEW = 12
"""So many of a stage's longest sessions are enough to leave a sum that is nearly normal."""
_RELAXATION_TIMES = 40


@dataclass(frozen=True, eq=False)
class Past:
    stages: Array
    """Of type `STAGE`, oldest first."""
    sessions: float
    """How many are drawn for one run, on average."""
    missed: float
    """About the probability that sessions from before the oldest stage still matter."""
    detail_memory: float
    """The share of a session's variance that builds up too slowly for the warm-up: from 0 to 1."""


def plan_past(point: SlottedPoint, warm_up: int, negligible: float) -> Past:
    """The past up to the start of the warm-up, back to where what is `missed` is negligible."""
    tails, masses = ladder_masses(point.duration)
    starts, q = point.n * point.rate, point.q
    ages = warm_up * 2.0 ** np.arange(int(math.log2(FAR_PAST / warm_up)))
    rungs = _shortest_drawn(point, ages, tails)
    rough_long_means = up_to_rungs((masses * MIDDLES)[::-1])[::-1] + FAR_PAST * tails[-1]
    count = np.count_nonzero(starts * rough_long_means[rungs] > negligible * (1 - point.rho)) + 1
    ages, rungs = ages[:count], rungs[:count]

    cuts = LADDER[rungs]
    long_means = point.duration.tail_sum(cuts) + cuts * tails[rungs]
    rough_means = up_to_rungs(masses * MIDDLES)[rungs]
    means = np.where(rough_means > 0, np.maximum(point.duration.mean - long_means, 0.0), 0.0)
    # Scaling by the exact mean mends the ladder's error for a law that lies between two rungs.
    stretch = np.clip(means / np.maximum(rough_means, 1e-300), 0.98, 1.02)
    squares = up_to_rungs(masses * MIDDLES**2)[rungs] * stretch**2
    emitted = emission_variances(point)
    dispersion = DISPERSION[point.arrivals] * point.rate * (q * means) ** 2
    variances = starts * (q * q * squares + up_to_rungs(masses * emitted[1:])[rungs] + dispersion)
    # At capacity 1 the Brownian motion stands for the backlog plus all that live short sessions have yet to
    # emit. On a link that carries many sessions it is ahead by about one standard deviation of that.
    ahead = starts * q * np.maximum(squares - means, 0.0) / 2 * min(math.sqrt(2 * q / point.capacity), 1.0)

    # Each stage is followed by one of no length, which draws the live sessions that stop being short there.
    drawn, joining = (stages := np.zeros((ages.size, 2), dtype=STAGE)).T
    drawn["begin"] = drawn["visible"] = warm_up - 2 * ages
    drawn["end"] = joining["visible"] = joining["end"] = warm_up - ages
    joining["begin"] = joining["end"] - np.minimum(cuts, LADDER[np.count_nonzero(tails[:-1])])
    drawn["most_tail"] = joining["least_tail"] = tails[rungs]
    joining["most_tail"] = np.append(1.0, tails[rungs[:-1]])
    joining["early"] = np.diff(ahead, prepend=0.0)
    stages["drift"] = -point.capacity * (1 - point.rho * means / point.duration.mean)[:, None]
    stages["variance"] = np.maximum(variances, 0.0)[:, None]
    stages["noise"] = (np.interp(ages, LADDER, emitted) / ages)[:, None]
    forgotten = ages * (point.capacity * (1 - point.rho)) ** 2 > _RELAXATION_TIMES * variances
    stages["forgotten"] = np.logical_and.accumulate(forgotten[::-1])[::-1, None]
    joining["forgotten"][0] = False
    rates = point.rate * (stages["most_tail"] - stages["least_tail"])
    stages["hazard"] = hazard(point.arrivals, rates)

    return Past(
        stages=stages[::-1].ravel(),
        sessions=float(point.n * (rates * (stages["end"] - stages["begin"])).sum()),
        missed=min(starts * float(long_means[-1]) / (1 - point.rho), 1.0),
        detail_memory=_detail_memory(point, emitted, warm_up),
    )


def _shortest_drawn(point: SlottedPoint, ages: Floats, tails: Floats) -> Ints:
    """For the stage that ends at each age, the rung of the ladder above which sessions are drawn."""
    # Whole sessions leave the link at least this drift. A session may be left out if the drift dwarfs it.
    spare = point.capacity * (1 - point.rho) / point.q
    slowest_drift = abs(spare - round(spare)) if spare < 1e9 else 0.5
    harmless = np.searchsorted(LADDER, _SHORT * slowest_drift * ages, side="right") - 1
    with np.errstate(divide="ignore", over="ignore"):
        among_many = np.searchsorted(-tails, -_LONGEST_FEW / (point.n * point.rate * ages))
    short = np.searchsorted(LADDER, _SHORT * ages, side="right") - 1
    return np.minimum(short, np.maximum(harmless, among_many))


def _detail_memory(point: SlottedPoint, emitted: Floats, warm_up: int) -> float:
    """Growth of the variance per slot from an eighth of the warm-up to all of it, where sessions last."""
    spans = np.array([warm_up // 8, warm_up], dtype=float)
    early, late = np.interp(spans, LADDER, emitted) / spans
    lasting = point.n * point.rate * float(point.duration.tail_sum(spans[0]))
    # Squared, since a short memory only shifts the variance by a constant, which the warm-up forgets.
    return float(max(1 - early / late, 0.0)) ** 2 * min(10 * lasting, 1.0) if late > 0 else 0.0
