"""How few long sessions make one class's queue grow, and so whether its mean wait is finite.

While some sessions outlast all others, class j brings work at a constant rate d_j. Give class i its own
rate d_i. Then a class ahead of it takes d_j, one behind it nothing, and one that takes turns with it at most
d_i·(quota_j·E[S_j])/(quota_i·E[S_i]). Class i's queue grows if these add up to more than 1.
"""

import bisect
import math

import numpy as np

from sweep.models.classes.points import ClassesPoint
from sweep.models.long_sessions import queue_tail_exponent
from sweep.numerics.floats import Floats

_MOST_SESSIONS = 1 << 50
"""A float still counts them exactly."""
_MOST_SPLITS = 1024
"""With so many long sessions every moment that matters is finite."""
_ROUND_OFF = 1e-12
"""A load that is meant as 1 must count as 1."""


def wait_tail_exponent(point: ClassesPoint, k: int) -> float:
    """Class k's queue has a finite m-th moment only if this exceeds m. Classes count from 0."""
    alpha = point.classes[k].duration.tail_index
    if math.isinf(alpha):
        return math.inf

    def fills(sessions: int) -> bool:
        return _worst_load(point, k, sessions) >= 1 - _ROUND_OFF

    enough = 1
    while enough < _MOST_SESSIONS and not fills(enough):
        enough *= 2
    fewest = bisect.bisect_left(range(enough), True, lo=enough // 2 + 1, key=fills) if enough > 1 else 1
    overloads = _worst_load(point, k, fewest) > 1 + _ROUND_OFF
    return float(queue_tail_exponent(alpha, fewest - 0.5 if overloads else fewest))


def felt_load(point: ClassesPoint, k: int, demands: Floats) -> Floats:
    """Class k's queue grows where this is above 1. `demands` holds each class's d along its first axis."""
    claims = (_claim(point, k, j) for j in range(len(demands)))
    taken = [
        demand if math.isinf(claim) else np.minimum(demand, claim * demands[k])
        for demand, claim in zip(demands, claims, strict=True)
    ]
    return np.sum(taken, axis=0)


def _claim(point: ClassesPoint, k: int, other: int) -> float:
    """The most service that the other class can take for each unit that a backlogged class k gets."""
    tiers, quotas = point.discipline.tiers, point.discipline.quotas
    if tiers[other] != tiers[k]:
        return math.inf if tiers[other] < tiers[k] else 0.0
    turns = [quotas[j] * point.classes[j].service_time for j in (other, k)]
    return turns[0] / turns[1]


def _worst_load(point: ClassesPoint, k: int, sessions: int) -> float:
    """The load that class k feels, with that many long sessions in the classes where they hurt it most."""
    boosts = [traffic.load / traffic.n for traffic in point.classes]
    others = sorted((j for j in range(len(boosts)) if j != k), key=lambda j: -boosts[j])
    # Past this many splits, one session more or less in a class makes no difference that matters.
    own = np.rint(np.linspace(0, sessions, min(sessions, _MOST_SPLITS) + 1))
    demand = point.classes[k].load + own * boosts[k]

    def taken(j: int, count: Floats) -> Floats:
        return np.minimum(point.classes[j].load + count * boosts[j], _claim(point, k, j) * demand)

    # The rest go to the class whose sessions bring most, until it takes all that it can claim.
    first, rest = others[0], sessions - own
    room = (_claim(point, k, first) * demand - point.classes[first].load) / boosts[first]
    counts = np.clip([np.floor(room), np.ceil(room)], 0, rest)
    return float(np.max(demand + taken(first, counts) + sum(taken(j, rest - counts) for j in others[1:])))
