"""Beneš's sum for the overflow at capacity 1, term by term: the baseline and a check for `exact`."""

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.numerics.floats import Floats


def benes_sum(duration: Rounded, rho: float, top: int, slots: int) -> Floats:
    """(1 − ρ) Σ P[A_t = t + b + 1] over t ≤ slots, for b = 0..top. Every term is positive.

    A_t, the work emitted in t slots from an empty start, is compound Poisson, so Panjer's recursion gives
    its law. Row t − 1 holds that law times e^(λt), which keeps the first entry from underflowing.
    """
    rate, t = rho / duration.mean, np.arange(1, slots + 1)
    k = t[: np.count_nonzero(duration.tail(t - 1))]
    # The mean number of sessions that emit exactly k packets within the t slots.
    sessions = rate * (duration.tail(k - 1) + (t[:, None] - k) * duration.pmf(k)) * (k <= t[:, None])
    weights = (k * sessions)[:, ::-1].copy()
    law = np.zeros((slots, k.size + slots + top + 2))
    law[:, k.size] = 1
    for j in range(1, slots + top + 2):
        rows = slice(max(j - top - 2, 0), None)
        law[rows, k.size + j] = np.einsum("tk,tk->t", weights[rows], law[rows, j : k.size + j]) / j
    terms = np.take_along_axis(law, k.size + 1 + t[:, None] + np.arange(top + 1), axis=1)
    return (1 - rho) * np.exp(-rate * t) @ terms
