"""Linear algebra for Markov chains that never subtracts, so that tiny probabilities keep their digits."""

import numpy as np

from sweep.numerics.floats import Floats

_NEVER = 1e-280
"""A state that is left with a smaller chance is closed: dividing by that would overflow."""


def _censor(P: Floats, leak: Floats) -> tuple[Floats, Floats, int]:
    """GTH elimination (Grassmann, Taksar and Heyman 1985), from the last state down.

    Watching the chain only in the states below k gives P[i, j] += P[i, k]·P[k, j]/(1 − P[k, k]). The pivot
    1 − P[k, k] is taken as the sum of the ways out of k: to a lower state, or by its `leak` out of the chain.

    Gives the eliminated matrix, the pivots, and the first closed state, where it stopped.
    """
    P, leak, pivots = P.copy(), leak.copy(), np.zeros(len(P))
    for k in range(len(P) - 1, -1, -1):
        pivots[k] = P[k, :k].sum() + leak[k]
        if pivots[k] < _NEVER:
            break
        P[:k, k] /= pivots[k]
        P[:k, :k] += P[:k, k, None] * P[k, :k]
        leak[:k] += P[:k, k] * leak[k]
    return P, pivots, k


def gth_stationary(P: Floats) -> Floats:
    """The π with π·P = π, for a stochastic P. States that are never seen again get 0."""
    P, _, lowest = _censor(P, np.zeros(len(P)))
    pi = np.zeros(len(P))
    pi[lowest] = 1
    for k in range(lowest + 1, len(P)):
        pi[k] = pi[:k] @ P[:k, k]
        if pi[k] > 1:  # against overflow
            pi /= pi[k]
    return pi / pi.sum()


def gth_total_reward(P: Floats, leak: Floats, reward: Floats) -> Floats:
    """(I − P)⁻¹·reward for a substochastic P, whose rows lack `leak` of 1."""
    P, pivots, _ = _censor(P, leak)
    total = reward.copy()
    for k in range(len(P) - 1, 0, -1):
        total[:k] += P[:k, k] * total[k]
    for k in range(len(P)):
        total[k] = (total[k] + P[k, :k] @ total[:k]) / pivots[k]
    return total


def m_matrix_inverse(M: Floats) -> Floats:
    """M⁻¹ for each M = D − A, with A ≥ 0 and M⁻¹ ≥ 0, by elimination with no exchange of rows.

    All its terms then keep their sign, but on the diagonal. If the diagonal dominates the rows, LAPACK
    exchanges nothing in the transpose. Otherwise M is halved, and the Schur complement is again an M-matrix.
    """
    half = M.shape[-1] // 2
    if not half:
        return 1 / M
    if (M.sum(axis=-1) > -1e-9 * np.diagonal(M, axis1=-2, axis2=-1)).all():
        return np.asarray(np.linalg.inv(M.mT).mT, dtype=float)
    first = m_matrix_inverse(M[..., :half, :half])
    out, back = first @ -M[..., :half, half:], -M[..., half:, :half]
    inverse = np.empty_like(M)
    inverse[..., half:, half:] = second = m_matrix_inverse(M[..., half:, half:] - back @ out)
    inverse[..., half:, :half] = lower = second @ back @ first
    inverse[..., :half, half:] = out @ second
    inverse[..., :half, :half] = first + out @ lower
    return inverse
