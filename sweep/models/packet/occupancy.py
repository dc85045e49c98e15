"""The number of live sessions. It is Poisson, cut off at the cap, whatever the law of durations."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sweep.numerics.elementary import law_from_ratios
from sweep.numerics.floats import Bools, Floats


def _never_reached(n: ArrayLike) -> Floats:
    """A count whose probability is below the smallest float."""
    return np.ceil(n + 40 * np.sqrt(n) + 200)


def cap_is_felt(n: ArrayLike, cap: ArrayLike) -> Bools:
    return np.less(cap, _never_reached(n))


def most_live(n: float, cap: float) -> int:
    return int(min(cap, float(_never_reached(n))))


def live_sessions_law(n: float, cap: int, fewest: int = 0) -> Floats:
    """P[k sessions are live] for k = fewest..cap, where `n` are offered."""
    return law_from_ratios(np.log(n / np.arange(fewest + 1, cap + 1)))


@lru_cache(maxsize=1 << 16)
def carried_sessions(n: float, cap: float) -> float:
    """The mean number of live sessions: n·(1 − B), with Erlang's loss probability B."""
    if not cap_is_felt(n, cap):
        return n
    return float(live_sessions_law(n, int(cap)) @ np.arange(int(cap) + 1))


def under_cap(offered: Floats, cap: float) -> tuple[Floats, Floats]:
    """By Erlang's recursion, for each number of places taken by other sessions: the share of sessions that
    is admitted, and the variance of their count over its mean. A cap of 0 stands for none."""
    admitted, dispersion = np.ones((2, offered.size, int(cap) + 1))
    lost = np.ones(offered.size)
    for places in range(1, int(cap) + 1):
        share = places / (places + offered * lost)
        lost = offered * lost / (places + offered * lost)
        admitted[:, -1 - places] = share
        dispersion[:, -1 - places] = np.clip(1 - lost * (places - offered * share) / share, 0.0, 1.0)
    admitted[:, -1] = cap == 0
    return admitted, dispersion


def skips_silent_sessions(n: ArrayLike, cap: ArrayLike, rho: ArrayLike, mean_duration: ArrayLike) -> Bools:
    """Where sessions outnumber packets, only those that send are drawn. Under a cap all of them count."""
    return np.greater(n, np.multiply(rho, mean_duration)) & ~cap_is_felt(n, cap)
