"""How heavy the backlog's tail is: which moments exist, and which a sample can pin down."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.long_sessions import apparent_tail_index, queue_tail_exponent
from sweep.models.slotted.points import SlottedPoint, SlottedPoints
from sweep.numeric import Floats, snap

_COUNTS_TRIED = 64


def tail_exponents(points: SlottedPoints) -> Floats:
    """The backlog's m-th moment is finite only if this exceeds m."""
    if points.detail != "nested":
        return points.tail_exponent
    inner = points.inner_laws.map(lambda rounded: rounded.law.tail_index)
    return _nested_exponent(points.tail_index, inner, points.capacity * (1 - points.rho), points.q)


def apparent_exponent(point: SlottedPoint, slots: int) -> float:
    """The same, with each law's slope at the longest session that so many slots show.

    To a finite sample a wide lognormal or Weibull law is as heavy as a power law.
    """
    starts, spare = slots * point.n * point.rate, point.capacity * (1 - point.rho)
    outer = apparent_tail_index(point.duration.law, starts)
    if point.inner is None:
        return float(queue_tail_exponent(outer, spare / point.q))
    inner = apparent_tail_index(point.inner.law, slots * point.rho * point.capacity / point.inner.mean)
    return float(_nested_exponent(outer, inner, spare, point.q))


def _nested_exponent(outer: ArrayLike, inner: ArrayLike, spare: ArrayLike, q: ArrayLike) -> Floats:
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
