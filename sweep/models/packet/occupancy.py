"""The number of live sessions. It is Poisson, cut off at the cap, whatever the law of durations."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sweep.numeric import Bools, Floats


def _never_reached(n: ArrayLike) -> Floats:
    """A count whose probability is below the smallest float."""
    return np.ceil(n + 40 * np.sqrt(n) + 200)


def cap_is_felt(n: ArrayLike, cap: ArrayLike) -> Bools:
    return np.less(cap, _never_reached(n))


def most_live(n: float, cap: float) -> int:
    return int(min(cap, float(_never_reached(n))))


def live_sessions_law(n: float, cap: int, fewest: int = 0) -> Floats:
    """P[k sessions are live] for k = fewest..cap, where `n` are offered."""
    mode = min(int(n), cap)
    # Ratios taken outward from the mode neither overflow nor lose digits at a large n.
    below = np.cumprod(np.arange(mode, fewest, -1) / n)[::-1]
    above = np.cumprod(n / np.arange(mode + 1, cap + 1))
    weights = np.concatenate([below, [1.0], above])
    return weights / weights.sum()


@lru_cache(maxsize=1 << 16)
def carried_sessions(n: float, cap: float) -> float:
    """The mean number of live sessions: n·(1 − B), with Erlang's loss probability B."""
    if not cap_is_felt(n, cap):
        return n
    return float(live_sessions_law(n, int(cap)) @ np.arange(int(cap) + 1))
