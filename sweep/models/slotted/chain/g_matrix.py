"""The matrix G of a chain of M/G/1 type (Neuts 1989): its first passages below the starting level.

G[x, j, y] is the chance that, from phase x, the backlog first falls below its start in phase y, by j + 1
packets. With A_a the chance of a packets in a slot, and 𝒢 the companion matrix of G, it is the least solution
of G = Σ_a P·A_a·𝒢^a. Newton's correction H (Latouche 1994) solves H − Σ_k P·V_k·H·𝒢^k = residual.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sweep.models.slotted.chain.truncation import Chain
from sweep.numerics.floats import Floats, Ints

_MEMORY = 8
"""Proposals that Anderson's mixing keeps. Older ones are nearly dependent on them."""
_FEWEST_QUICK_STEPS = 14
"""Most chains have converged by then, and never pay for a full step."""
_MOST_FULL_COLUMNS = 1500
"""A Schur form of this size takes seconds."""
_MOST_STEPS = 150
"""Ten times the usual. What is left shows in the limits."""
_MOST_FLOPS = 6e11
"""Ten steps of the largest chain: about a minute."""
_FLOPS_OF_OVERHEAD = 5e7
"""What NumPy's calls in one step cost, however small the chain."""
_NODE_RATIO = 4.0
"""Closer nodes interpolate better, but each costs an inverse."""


@dataclass(frozen=True)
class GMatrix:
    chain: Chain
    G: Floats
    V: Floats
    """[k, x, y]: for a slot that starts at level 0 and emits in phase x, how often the backlog comes to
    level k in phase y before it is first lower than k."""
    error: float
    """What was left to correct, in the worst of the weighted rows."""
    needs_full_steps: bool = False


def solve_g_matrix(
    chain: Chain, one_minus_p: float, importance: Floats, tolerance: float, guess: GMatrix | None = None
) -> GMatrix:
    """Solve for G. `guess` is the solution for a narrower cut.

    The error in each phase's row counts with that phase's `importance`, up to 1.
    """
    G = _first_guess(chain) if guess is None else _widened(guess, chain)
    gap = min(4 * one_minus_p / chain.truncation.capacity, 0.2)
    noise = 2e-15 / one_minus_p
    # Even the rarest phase must be nearly right, or it could hold a slow mode of its own.
    importance = np.minimum(np.maximum(importance, 1e5 * max(tolerance, noise)), 1)
    # A passage that lands in a rare phase by mistake would swamp that phase's true chance.
    weights = np.maximum(importance[:, None], importance * chain.odds)[:, None, : chain.truncation.draining]
    mixer = _Anderson(G.size)
    best = GMatrix(chain, G, np.empty(0), math.inf)
    flops, stalled, slow = 0.0, 0, bool(guess and guess.needs_full_steps)
    errors: list[float] = []
    for step in range(_MOST_STEPS):
        image, V = _sweep(chain, G)
        residual = image - G
        # Its rows sum to 0 but for round-off, which a load near 1 would magnify.
        residual -= residual.sum(axis=(1, 2), keepdims=True) * G
        correction = quick_correction(chain, G, V, residual, gap)
        flops += chain.truncation.flops + _FLOPS_OF_OVERHEAD
        if slow or (step >= _FEWEST_QUICK_STEPS and errors[-1] > errors[-7] / 100):
            columns = np.flatnonzero(image.max(axis=0) > 1e-3 * tolerance)
            full_flops = 100.0 * columns.size**3 + 30.0 * columns.size * V.size
            # Quick steps go on until they have cost as much as a full one.
            slow = columns.size <= _MOST_FULL_COLUMNS and (slow or flops > full_flops)
        if slow:
            full = full_correction(chain.P, G, V, residual, columns)
            correction = np.where(weights < 1e8, full, correction)  # its round-off would swamp tiny entries
            flops += full_flops
        # A residual acts in every slot of a session, even where a small correction would remove it.
        error = float(
            (weights * (np.abs(correction) + np.abs(residual) / one_minus_p)).sum(axis=(1, 2)).max()
        )
        errors.append(error)
        stalled = 0 if error < best.error / 2 else stalled + 1
        if error < best.error or not step:
            best = GMatrix(chain, G, V, error, slow)
        at_noise = stalled >= 3 and best.error < 1e3 * noise
        if not error > max(tolerance, noise) or at_noise or flops > _MOST_FLOPS:
            break
        proposal = G + correction
        weighted = weights * correction
        far = np.abs(weighted).sum(axis=(1, 2)).max() > 0.3
        G = _stochastic(proposal if slow or far else mixer.mix(proposal, weighted))
    return best


def _stochastic(G: Floats) -> Floats:
    """A stable queue falls below any level for sure. Holding to that keeps a load near 1 harmless."""
    G = np.maximum(G, 0)
    return G / G.sum(axis=(1, 2), keepdims=True)


def _first_guess(chain: Chain) -> Floats:
    """As if the phase were drawn afresh."""
    falls = (chain.stationary[:, None] * chain.emits)[
        : chain.truncation.draining, : chain.truncation.capacity
    ]
    landing = np.cumsum(falls, axis=1)[:, ::-1].T
    return _stochastic(np.broadcast_to(landing, (len(chain.P), *landing.shape)))


def _widened(guess: GMatrix, chain: Chain) -> Floats:
    old = guess.chain
    shift = old.truncation.fewest - chain.truncation.fewest
    rows = np.clip(np.arange(len(chain.P)) - shift, 0, len(old.P) - 1)
    G = np.zeros((rows.size, chain.truncation.capacity, chain.truncation.draining))
    G[:, :, shift : shift + old.truncation.draining] = guess.G[rows]
    return G


def _sweep(chain: Chain, G: Floats) -> tuple[Floats, Floats]:
    """f(G) and the V_k, by Horner's rule: what lands on each level is passed down, from the top."""
    phases, capacity, draining = G.shape
    top = chain.emits.shape[1] - 1 - capacity
    flat = G.reshape(phases, -1)
    landed = np.zeros((phases, (top + 1 + capacity) * draining))
    V = np.zeros((top + 1, phases, phases))
    V.reshape(top + 1, -1)[:, :: phases + 1] = chain.emits[:, capacity:].T
    for level in range(top, -1, -1):
        first = max(level + capacity - chain.truncation.fewest, 0)  # fewer sessions cannot get here
        below = (top - level + 1) * draining
        rise = V[level, first:]
        rise[:, :draining] += landed[first:, below - draining : below]
        passed = rise[:, :draining] @ flat[:draining]
        if draining < phases:
            high = max(first, draining)
            passed[high - first :] += chain.emits[high:, level + capacity, None] * flat[high:]
        landed[first:, below : below + flat.shape[1]] += passed
    image = landed[:, (top + 1) * draining :].reshape(G.shape)
    direct = np.arange(draining)
    image[direct, :, direct] += chain.emits[:draining, capacity - 1 :: -1]
    return (chain.P @ image.reshape(phases, -1)).reshape(G.shape), V


class _Anderson:
    """Combines the last few proposals so that their weighted corrections cancel as far as they can."""

    def __init__(self, size: int) -> None:
        self.steps, self.changes = np.empty((2, _MEMORY, size))
        self.gram = np.empty((_MEMORY, _MEMORY))
        self.last: tuple[Floats, Floats] | None = None
        self.count = 0

    def mix(self, proposal: Floats, correction: Floats) -> Floats:
        last, self.last = self.last, (proposal, correction)
        if last is None:
            return proposal
        change = (correction - last[1]).ravel()
        length = max(float(np.linalg.norm(change)), 1e-150)
        slot, self.count = self.count % _MEMORY, self.count + 1
        self.steps[slot], self.changes[slot] = (proposal - last[0]).ravel() / length, change / length
        held = min(self.count, _MEMORY)
        self.gram[slot, :held] = self.gram[:held, slot] = self.changes[:held] @ self.changes[slot]
        fit = np.linalg.solve(
            self.gram[:held, :held] + 1e-12 * np.eye(held), self.changes[:held] @ correction.ravel()
        )
        return proposal - (fit @ self.steps[:held]).reshape(proposal.shape)


def nodes_toward_one(gap: float) -> Floats:
    """Points from 0 that crowd toward 1, until they are within `gap` of it."""
    return 1 - _NODE_RATIO ** -np.arange(1 + math.ceil(-math.log(gap) / math.log(_NODE_RATIO)))


def quick_correction(chain: Chain, G: Floats, V: Floats, residual: Floats, gap: float) -> Floats:
    """Nearly Newton's correction H, provided that the slow modes are real, and at least `gap` from 1.

    H = Σ_t W_t·residual·𝒢^t with W(z) = (I − P·V(z))⁻¹, a sum of thousands of terms if sessions are long.
    With W(z) interpolated by Σ_i C_i/(1 − s_i z) at nodes s_i, it is Σ_i C_i·residual·(I − s_i 𝒢)⁻¹.
    """
    phases, capacity, draining = G.shape
    nodes = nodes_toward_one(gap)
    powers = nodes[:, None] ** np.arange(max(len(V), capacity + 1))
    at_nodes = (powers[:, : len(V)] @ V.reshape(len(V), -1)).reshape(-1, phases, phases)
    # Scaled by the odds, the matrices need hardly a pivot, so that rare phases keep their digits.
    inverses = np.linalg.inv(np.eye(phases) - (chain.P @ at_nodes) * chain.odds) / chain.odds
    kernel = 1 / (1 - np.outer(nodes, nodes))
    terms = (np.linalg.inv(kernel) @ inverses.reshape(nodes.size, -1)).reshape(inverses.shape)
    depths = np.arange(capacity)
    apart = np.abs(depths - depths[:, None])
    flat = G.reshape(phases, -1)[:draining]
    correction = np.zeros_like(residual)
    for term, power in zip(terms, powers, strict=True):
        # The companion's resolvent reduces to one solve with I − G(s), and a recursion over the depth.
        returns = np.eye(draining) - power[1 : capacity + 1] @ G[:draining]
        shallowest = np.linalg.solve(returns.T, (power[:capacity] @ residual).T).T
        spread = residual + (power[1] * shallowest @ flat).reshape(residual.shape)
        if capacity > 1:
            spread = np.triu(power[apart]) @ spread
        correction += (term @ spread.reshape(phases, -1)).reshape(residual.shape)
    return correction


def full_correction(P: Floats, G: Floats, V: Floats, residual: Floats, columns: Ints) -> Floats:
    """H itself, one column at a time in the Schur basis of 𝒢. All but `columns` of G must be negligible.

    It is for long sessions that emit in nearly every slot. The backlog then moves in near-constant strides,
    and slow modes lie all round the unit circle.
    """
    phases, _, draining = G.shape
    companion = (columns[:, None] - draining == columns).astype(float)
    shallowest = columns[columns < draining]
    companion[: shallowest.size] = G.reshape(phases, -1)[np.ix_(shallowest, columns)]
    triangle, basis = linalg.rsf2csf(*linalg.schur(companion))
    right = residual.reshape(phases, -1)[:, columns] @ basis
    moved = P @ V
    stacked = moved.transpose(1, 0, 2).reshape(phases, -1).astype(complex)
    exponents = np.arange(len(V))
    apart = np.abs(exponents[:, None] - exponents)
    solved = np.zeros((columns.size, len(V) * phases), dtype=complex)  # [j]: column j of each H·T^k
    for j, value in enumerate(triangle.diagonal()):
        power = value**exponents
        carried = (triangle[:j, j] @ solved[:j]).reshape(-1, phases)
        known = np.tril(power[apart])[:, 1:] @ carried[:-1]
        system = np.eye(phases) - power @ stacked.reshape(phases, -1, phases)
        column = np.linalg.solve(system, right[:, j] + stacked @ known.ravel())
        solved[j] = (known + power[:, None] * column).ravel()
    correction = residual.reshape(phases, -1).copy()
    correction[:, columns] = (solved[:, :phases].T @ basis.conj().T).real
    return correction.reshape(G.shape)
