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
_MOST_FLOPS = 1e12


@dataclass(frozen=True)
class Descent:
    chain: Chain
    passages: Floats
    """G."""
    rises: Floats
    """[k, x, y]: for a slot that starts at level 0 and emits in phase x, how often the backlog comes to
    level k in phase y before it is first lower than k."""
    error: float
    """The largest row sum of the correction that was left to make."""
    needs_full_steps: bool = False


def descend(chain: Chain, end: float, tolerance: float, guess: Descent | None = None) -> Descent:
    """Solve for G. `end` is 1 − p, and `guess` the solution for a narrower cut."""
    passages = _first_guess(chain) if guess is None else _widened(guess, chain)
    gap = min(4 * end / chain.cut.capacity, 0.2)
    noise = 1e-15 / end
    mixer = _Anderson()
    best = Descent(chain, passages, np.empty(0), math.inf)
    flops, stalled = 0.0, 0
    for step in range(_MOST_STEPS):
        image, rises = _sweep(chain, passages)
        columns = np.flatnonzero(image.max(axis=0) > 1e-3 * tolerance)
        full_flops = 100.0 * columns.size**3 + 30.0 * columns.size * rises.size
        # Quick steps go on until they have cost as much as a few full ones.
        slow = (step >= _FEWEST_QUICK_STEPS and flops > full_flops) or bool(guess and guess.needs_full_steps)
        full = slow and columns.size <= _MOST_FULL_COLUMNS
        if full:
            correction = full_correction(chain.moves, passages, rises, image - passages, columns)
        else:
            correction = quick_correction(chain.moves, passages, rises, image - passages, gap)
        correction -= correction.sum(axis=(1, 2), keepdims=True) * passages  # rows keep their sum of 1
        flops += chain.cut.flops + 5e7 + full * full_flops
        error = float(np.abs(correction).sum(axis=(1, 2)).max())
        stalled = 0 if error < best.error / 2 else stalled + 1
        if error < best.error or not step:
            best = Descent(chain, passages, rises, error, full)
        at_noise = stalled >= 3 and best.error < 1e3 * noise
        if not error > max(tolerance, noise) or at_noise or flops > _MOST_FLOPS:
            break
        proposal = passages + correction
        passages = _stochastic(proposal if full or error > 0.3 else mixer.mix(proposal, correction))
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
    """Combines the last few proposals so that their corrections cancel as far as they can."""

    def __init__(self) -> None:
        self.proposals: list[Floats] = []
        self.corrections: list[Floats] = []

    def mix(self, proposal: Floats, correction: Floats) -> Floats:
        self.proposals = [*self.proposals[-_MEMORY:], proposal]
        self.corrections = [*self.corrections[-_MEMORY:], correction.ravel()]
        if len(self.proposals) == 1:
            return proposal
        changes = np.diff(self.corrections, axis=0)
        gram = changes @ changes.T
        scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        fit = np.linalg.lstsq(
            gram * np.outer(scale, scale), scale * (changes @ correction.ravel()), rcond=1e-12
        )
        return proposal - np.tensordot(scale * fit[0], np.diff(self.proposals, axis=0), 1)
