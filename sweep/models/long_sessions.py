"""How few long sessions overload a link, and what that does to the queue's tail."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sweep.laws.duration import Duration
from sweep.numerics.floats import Floats, snap

_COUNTS_TRIED = 64
"""From each end of their range. Rounding repeats within so many for a q of one or two decimals."""


def queue_tail_exponent(alpha: ArrayLike, spare_sessions: ArrayLike, hurst: ArrayLike = 0.5) -> Floats:
    """The power with which the queue's tail falls. Its m-th moment is finite only if this exceeds m.

    `spare_sessions` is the spare capacity over one session's rate. One more than its whole part, k,
    overloads the link, which gives k(α − 1). Where it is whole, k − 1 sessions leave no drift, and the
    exponent is a heuristic: in t slots the others' work strays by t^(1/α) or √t, and their own by t^`hurst`.
    Tails lighter than every power have α = ∞, and so has the result.
    """
    alpha = np.asarray(alpha, dtype=float)
    spare = snap(spare_sessions, rtol=1e-10)
    k = np.floor(spare) + 1
    steadiness = np.minimum(alpha, 1 / np.fmax(hurst, 0.5))
    sessions = np.where(spare == k - 1, np.minimum(k, (k - 1) * steadiness), k)
    return snap((alpha - 1) * sessions, rtol=1e-10)


def nested_tail_exponent(outer: ArrayLike, inner: ArrayLike, spare: ArrayLike, q: ArrayLike) -> Floats:
    """The cheapest overload by k ≥ 1 long sessions of rate q, with long inner sessions of rate 1 in them.

    The cost is linear in k but for rounding, so the least lies near one end of its range.
    """
    outer, inner, spare, q = (np.asarray(x, dtype=float) for x in (outer, inner, spare, q))
    cheapest = queue_tail_exponent(outer, spare / q)
    most = np.maximum(np.floor(snap(spare / q, rtol=1e-10)), 1.0)
    for step in range(_COUNTS_TRIED):
        for k in (np.minimum(1.0 + step, most), np.maximum(most - step, 1.0)):
            inner_sessions = np.maximum(np.floor(snap(spare - k * q + 1, rtol=1e-10)), 1.0)
            cheapest = np.minimum(cheapest, k * (outer - 1) + inner_sessions * (inner - 1))
    return snap(cheapest, rtol=1e-10)


def apparent_tail_index(law: Duration, sessions: float) -> float:
    """The slope of the law's tail, on logarithmic axes, at the longest of so many sessions."""
    if not law.subexponential or math.isfinite(law.tail_index):
        return law.tail_index
    longest, further = law.inverse_tail(np.array([1, 1 / math.e]) / max(sessions, 2.0))
    return max(1 / math.log(further / longest), 1.001) if further > longest > 0 else math.inf
