"""First passages below the starting level: the matrix G of a chain of M/G/1 type (Neuts).

G[x, j, y] is the chance that, from phase x, the backlog first falls below its start in phase y, by
j + 1 packets. It solves a polynomial equation G = f(G), here by Newton's method.
"""

import math
from dataclasses import dataclass

import numpy as np

from sweep.models.slotted.chain.cut import Chain
from sweep.models.slotted.chain.newton import full_correction, quick_correction
from sweep.numeric import Floats

_MEMORY = 8
_FEWEST_QUICK_STEPS = 14
_MOST_FULL_COLUMNS = 1500
_MOST_STEPS = 150
_MOST_FLOPS = 6e11
_FLOPS_OF_OVERHEAD = 5e7


@dataclass(frozen=True)
class Descent:
    chain: Chain
    passages: Floats
    """G."""
    rises: Floats
    """[k, x, y]: for a slot that starts at level 0 and emits in phase x, how often the backlog comes to
    level k in phase y before it is first lower than k."""
    error: float
    """What was left to correct, in the worst of the weighted rows."""
    needs_full_steps: bool = False


def descend(
    chain: Chain, end: float, importance: Floats, tolerance: float, guess: Descent | None = None
) -> Descent:
    """Solve for G. `end` is 1 − p, and `guess` the solution for a narrower cut.

    The error in each phase's row counts with that phase's `importance`, up to 1.
    """
    passages = _first_guess(chain) if guess is None else _widened(guess, chain)
    gap = min(4 * end / chain.cut.capacity, 0.2)
    noise = 2e-15 / end
    # Even the rarest phase must be nearly right, or it could hold a slow mode of its own.
    importance = np.minimum(np.maximum(importance, 1e5 * max(tolerance, noise)), 1)
    # A passage that lands in a rare phase by mistake would swamp that phase's true chance.
    weights = np.maximum(importance[:, None], importance * chain.odds)[:, None, : chain.cut.draining]
    mixer = _Anderson(passages.size)
    best = Descent(chain, passages, np.empty(0), math.inf)
    flops, stalled, slow = 0.0, 0, bool(guess and guess.needs_full_steps)
    errors: list[float] = []
    for step in range(_MOST_STEPS):
        image, rises = _sweep(chain, passages)
        residual = image - passages
        # Its rows sum to 0 but for round-off, which a load near 1 would magnify.
        residual -= residual.sum(axis=(1, 2), keepdims=True) * passages
        correction = quick_correction(chain, passages, rises, residual, gap)
        flops += chain.cut.flops + _FLOPS_OF_OVERHEAD
        if slow or (step >= _FEWEST_QUICK_STEPS and errors[-1] > errors[-7] / 100):
            columns = np.flatnonzero(image.max(axis=0) > 1e-3 * tolerance)
            full_flops = 100.0 * columns.size**3 + 30.0 * columns.size * rises.size
            # Quick steps go on until they have cost as much as a full one.
            slow = columns.size <= _MOST_FULL_COLUMNS and (slow or flops > full_flops)
        if slow:
            full = full_correction(chain.moves, passages, rises, residual, columns)
            correction = np.where(weights < 1e8, full, correction)  # its round-off would swamp tiny entries
            flops += full_flops
        # A residual acts in every slot of a session, even where a small correction would remove it.
        error = float((weights * (np.abs(correction) + np.abs(residual) / end)).sum(axis=(1, 2)).max())
        errors.append(error)
        stalled = 0 if error < best.error / 2 else stalled + 1
        if error < best.error or not step:
            best = Descent(chain, passages, rises, error, slow)
        at_noise = stalled >= 3 and best.error < 1e3 * noise
        if not error > max(tolerance, noise) or at_noise or flops > _MOST_FLOPS:
            break
        proposal = passages + correction
        weighted = weights * correction
        far = np.abs(weighted).sum(axis=(1, 2)).max() > 0.3
        passages = _stochastic(proposal if slow or far else mixer.mix(proposal, weighted))
    return best


def _stochastic(passages: Floats) -> Floats:
    """A stable queue falls below any level for sure. Holding to that keeps a load near 1 harmless."""
    passages = np.maximum(passages, 0)
    return passages / passages.sum(axis=(1, 2), keepdims=True)


def _first_guess(chain: Chain) -> Floats:
    """As if the phase were drawn afresh."""
    falls = (chain.stationary[:, None] * chain.emits)[: chain.cut.draining, : chain.cut.capacity]
    landing = np.cumsum(falls, axis=1)[:, ::-1].T
    return _stochastic(np.broadcast_to(landing, (len(chain.moves), *landing.shape)))


def _widened(guess: Descent, chain: Chain) -> Floats:
    old = guess.chain
    shift = old.cut.fewest - chain.cut.fewest
    rows = np.clip(np.arange(len(chain.moves)) - shift, 0, len(old.moves) - 1)
    passages = np.zeros((rows.size, chain.cut.capacity, chain.cut.draining))
    passages[:, :, shift : shift + old.cut.draining] = guess.passages[rows]
    return passages


def _sweep(chain: Chain, passages: Floats) -> tuple[Floats, Floats]:
    """f(G) and the V_k, by Horner's rule: what lands on each level is passed down, from the top."""
    phases, capacity, draining = passages.shape
    top = chain.emits.shape[1] - 1 - capacity
    flat = passages.reshape(phases, -1)
    landed = np.zeros((phases, (top + 1 + capacity) * draining))
    rises = np.zeros((top + 1, phases, phases))
    rises.reshape(top + 1, -1)[:, :: phases + 1] = chain.emits[:, capacity:].T
    for level in range(top, -1, -1):
        first = max(level + capacity - chain.cut.fewest, 0)  # fewer sessions cannot get here
        below = (top - level + 1) * draining
        rise = rises[level, first:]
        rise[:, :draining] += landed[first:, below - draining : below]
        passed = rise[:, :draining] @ flat[:draining]
        if draining < phases:
            high = max(first, draining)
            passed[high - first :] += chain.emits[high:, level + capacity, None] * flat[high:]
        landed[first:, below : below + flat.shape[1]] += passed
    image = landed[:, (top + 1) * draining :].reshape(passages.shape)
    direct = np.arange(draining)
    image[direct, :, direct] += chain.emits[:draining, capacity - 1 :: -1]
    return (chain.moves @ image.reshape(phases, -1)).reshape(passages.shape), rises


class _Anderson:
    """Combines the last few proposals so that their weighted corrections cancel as far as they can."""

    def __init__(self, size: int) -> None:
        self.moves, self.changes = np.empty((2, _MEMORY, size))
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
        self.moves[slot], self.changes[slot] = (proposal - last[0]).ravel() / length, change / length
        held = min(self.count, _MEMORY)
        self.gram[slot, :held] = self.gram[:held, slot] = self.changes[:held] @ self.changes[slot]
        fit = np.linalg.solve(
            self.gram[:held, :held] + 1e-12 * np.eye(held), self.changes[:held] @ correction.ravel()
        )
        return proposal - (fit @ self.moves[:held]).reshape(proposal.shape)
