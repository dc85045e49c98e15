"""Two ways to Newton's correction H of the first passages G.

H solves H − Σ_k P·V_k·H·𝒢^k = residual, where P moves the phase and 𝒢 is the companion matrix of G.
"""

import math

import numpy as np
from scipy import linalg

from sweep.models.slotted.chain.cut import Chain
from sweep.numeric import Floats, Ints

_NODE_RATIO = 4.0


def nodes_toward_one(gap: float) -> Floats:
    """Points from 0 that crowd toward 1, until they are within `gap` of it."""
    return 1 - _NODE_RATIO ** -np.arange(1 + math.ceil(-math.log(gap) / math.log(_NODE_RATIO)))


def quick_correction(chain: Chain, passages: Floats, rises: Floats, residual: Floats, gap: float) -> Floats:
    """Nearly H, provided that the slow modes are real, and at least `gap` from 1.

    H = Σ_t W_t·residual·𝒢^t with W(z) = (I − P·V(z))⁻¹, a sum of thousands of terms if sessions are long.
    With W(z) interpolated by Σ_i C_i/(1 − s_i z) at nodes s_i, it is Σ_i C_i·residual·(I − s_i 𝒢)⁻¹.
    """
    phases, capacity, draining = passages.shape
    nodes = nodes_toward_one(gap)
    powers = nodes[:, None] ** np.arange(max(len(rises), capacity + 1))
    at_nodes = (powers[:, : len(rises)] @ rises.reshape(len(rises), -1)).reshape(-1, phases, phases)
    # Scaled by the odds, the matrices need hardly a pivot, so that rare phases keep their digits.
    inverses = np.linalg.inv(np.eye(phases) - (chain.moves @ at_nodes) * chain.odds) / chain.odds
    kernel = 1 / (1 - np.outer(nodes, nodes))
    terms = (np.linalg.inv(kernel) @ inverses.reshape(nodes.size, -1)).reshape(inverses.shape)
    depths = np.arange(capacity)
    apart = np.abs(depths - depths[:, None])
    flat = passages.reshape(phases, -1)[:draining]
    correction = np.zeros_like(residual)
    for term, power in zip(terms, powers, strict=True):
        # The companion's resolvent reduces to one solve with I − G(s), and a recursion over the depth.
        returns = np.eye(draining) - power[1 : capacity + 1] @ passages[:draining]
        shallowest = np.linalg.solve(returns.T, (power[:capacity] @ residual).T).T
        spread = residual + (power[1] * shallowest @ flat).reshape(residual.shape)
        if capacity > 1:
            spread = np.triu(power[apart]) @ spread
        correction += (term @ spread.reshape(phases, -1)).reshape(residual.shape)
    return correction


def full_correction(
    moves: Floats, passages: Floats, rises: Floats, residual: Floats, columns: Ints
) -> Floats:
    """H itself, one column at a time in the Schur basis of 𝒢. All but `columns` of G must be negligible.

    It is for long sessions that emit in nearly every slot. The backlog then moves in near-constant strides,
    and slow modes lie all round the unit circle.
    """
    phases, _, draining = passages.shape
    companion = (columns[:, None] - draining == columns).astype(float)
    shallowest = columns[columns < draining]
    companion[: shallowest.size] = passages.reshape(phases, -1)[np.ix_(shallowest, columns)]
    triangle, basis = linalg.rsf2csf(*linalg.schur(companion))
    right = residual.reshape(phases, -1)[:, columns] @ basis
    moved = moves @ rises
    stacked = moved.transpose(1, 0, 2).reshape(phases, -1).astype(complex)
    exponents = np.arange(len(rises))
    apart = np.abs(exponents[:, None] - exponents)
    solved = np.zeros((columns.size, len(rises) * phases), dtype=complex)  # [j]: column j of each H·T^k
    for j, value in enumerate(triangle.diagonal()):
        power = value**exponents
        carried = (triangle[:j, j] @ solved[:j]).reshape(-1, phases)
        known = np.tril(power[apart])[:, 1:] @ carried[:-1]
        system = np.eye(phases) - power @ stacked.reshape(phases, -1, phases)
        column = np.linalg.solve(system, right[:, j] + stacked @ known.ravel())
        solved[j] = (known + power[:, None] * column).ravel()
    correction = residual.reshape(phases, -1).copy()
    correction[:, columns] = (solved[:, :phases].T @ basis.conj().T).real
    return correction.reshape(passages.shape)
