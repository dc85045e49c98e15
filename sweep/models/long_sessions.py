"""How few long sessions overload a link, and what that does to the queue's tail."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sweep.laws.durations import Duration
from sweep.numeric import Floats, snap


def queue_tail_exponent(alpha: ArrayLike, spare_sessions: ArrayLike) -> Floats:
    """The power with which the queue's tail falls. Its m-th moment is finite only if this exceeds m.

    `spare_sessions` is the spare capacity over one session's rate. One more than its whole part, k,
    overloads the link, which gives k(α − 1). Where it is whole, k − 1 sessions leave no drift, and the
    exponent is a heuristic. Tails lighter than every power have α = ∞, and so has the result.
    """
    alpha = np.asarray(alpha, dtype=float)
    spare = snap(spare_sessions, rtol=1e-10)
    k = np.floor(spare) + 1
    sessions = np.where(spare == k - 1, np.minimum(k, (k - 1) * np.minimum(alpha, 2)), k)
    return snap((alpha - 1) * sessions, rtol=1e-10)


def apparent_tail_index(law: Duration, sessions: float) -> float:
    """The slope of the law's tail, on logarithmic axes, at the longest of so many sessions."""
    if not law.subexponential or math.isfinite(law.tail_index):
        return law.tail_index
    longest, further = law.inverse_tail(np.array([1, 1 / math.e]) / max(sessions, 2.0))
    return max(1 / math.log(further / longest), 1.001) if further > longest > 0 else math.inf
