"""The Taylor coefficients of P[Q > B] in q: De Turck (13) to (21), without computer algebra.

Let T_B[k] = E[(X choose k); Q > B]. One slot gives T_B = Σ_a P[A = a | X]·move(T_(B+1−a)), where
P[A = a | X] = Σ_r q^r (X choose r)(r choose a)(−1)^(r−a). Both the move and the product with
(X choose r) map binomial moments to binomial moments, so no session count is cut. The coefficient of
q^i vanishes for B > i − 2, so each order follows from the lower ones, from its top level down.
"""

from functools import cache
from math import comb

import numpy as np

from sweep.models.slotted.series.sessions import Sessions
from sweep.numeric import Floats

_CHUNK = 256


def tail_coefficients(sessions: Sessions, order: int) -> Floats:
    """[i, B, process]: the coefficient of (q·scale)^i in P[Q > B], for i ≤ order and B < order."""
    chunks = (sessions.take(slice(i, i + _CHUNK)) for i in range(0, sessions.rate.size, _CHUNK))
    return np.concatenate([_expand(chunk, order) for chunk in chunks], axis=-1)


def _expand(sessions: Sessions, order: int) -> Floats:
    starts, live = sessions.start_moments(order), sessions.live_moments(order)
    counts = np.arange(order + 1)[:, None]
    survival, units = sessions.p**counts, sessions.scale**-counts

    def move(moments: Floats) -> Floats:
        kept, moved = moments * survival[: len(moments)], np.zeros_like(moments)
        for k in range(len(moments)):
            moved[k:] += kept[k] * starts[: len(moments) - k]
        return moved

    # tails[i][B, k]. Order i needs only the moments k ≤ order − i.
    tails = [np.zeros((order, order - i + 1, live.shape[1]), live.dtype) for i in range(order + 1)]

    def emit(i: int, r: int, before: Floats) -> None:
        """Add to order i + r what the term in q^r makes of order i, given as moments by level."""
        target = tails[i + r]
        width = target.shape[1]
        for shared in range(min(r, width - 1) + 1):
            product = before[:, r : r + width - shared] * units[shared]
            target[: len(before), shared:] += product * _products(r, shared, width)

    for r in range(2, order + 1):  # from an empty queue, Σ_(a > B + 1) (r choose a)(−1)^(r−a)
        signs = np.array([(-1) ** (r - level) * comb(r - 1, level + 1) for level in range(r - 1)])
        emit(0, r, signs[:, None, None] * live)
    for i in range(2, order + 1):
        moved = np.zeros_like(tails[i])
        for level in range(i - 2, -1, -1):
            tails[i][level] += moved[level + 1]
            moved[level] = move(tails[i][level])
        for r in range(1, order - i + 1):
            moved[1:] = moved[:-1] - moved[1:]  # one more factor z − 1
            moved[0] *= -1
            emit(i, r, moved[1 : i + r])
    return np.array([tail[:, 0] for tail in tails])


@cache
def _products(r: int, shared: int, width: int) -> Floats:
    """[k − shared]: the weight of (X choose k + r − shared) in (X choose k)(X choose r)."""
    return np.array([[comb(k + r - shared, r) * comb(r, shared)] for k in range(shared, width)])
