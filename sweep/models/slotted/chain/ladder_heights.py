"""The backlog as the maximum of the net input, run backward in time.

That maximum is a sum of ladder heights, and the matrices L_k hold their law: L_k[x, y] is the chance that,
from phase x, the next record is k packets higher and is set in phase y. This is Ramaswami's (1988)
recursion with time reversed. All its terms are positive, so a deep tail keeps its relative accuracy.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweep.models.slotted.chain.g_matrix import GMatrix, nodes_toward_one
from sweep.numerics.elimination import m_matrix_inverse
from sweep.numerics.floats import Bools, Floats

_FIRST_LEVELS = 512
"""The recursion over so many costs about as much as one projection."""
_LEVELS_AT_ONCE = 24
"""A wide chain's heights do not fit the processor's cache, so a pass over them should serve many levels."""
_MOST_LEVELS = 2**17
"""Each is a step in Python, so these take about a second."""
_MOST_FLOPS = 4e10
"""Some seconds."""
_DIMENSIONS = (24, 32, 44, 60, 80)
"""Each is a third larger, so that the change measures the error of the one before."""
_TOLERANCE = 1e-10
"""As tight as the truncation's."""


@dataclass(frozen=True)
class LadderHeights:
    heights: Floats
    """[x, k − 1, y] is L_k[x, y]."""
    stationary: Floats
    sessions: Floats
    """For each phase, the number of sessions that are live in the next slot."""

    @classmethod
    def of(cls, g_matrix: GMatrix) -> Self:
        chain = g_matrix.chain
        stays = m_matrix_inverse(np.eye(len(chain.P)) - chain.P @ g_matrix.V[0])
        visits = g_matrix.V[1:] @ (stays @ chain.P)
        kept = np.flatnonzero(chain.stationary > 1e-300)
        span = slice(kept[0], kept[-1] + 1)
        stationary = chain.stationary[span]
        heights = visits[:, span, span].transpose(2, 0, 1) * (stationary / stationary[:, None])[:, None]
        return cls(np.ascontiguousarray(heights), stationary, chain.truncation.fewest + kept.astype(float))

    def backlog_moments(self) -> tuple[float, float, float]:
        """E[Q], Var Q, and the covariance of Q with the sessions of the next slot."""
        k = np.arange(1.0, self.heights.shape[1] + 1)
        records = m_matrix_inverse(np.eye(len(self.heights)) - self.heights.sum(axis=1))
        weighted = k @ self.heights
        first = records @ weighted.sum(axis=1)
        second = records @ ((k**2 @ self.heights).sum(axis=1) + 2 * weighted @ first)
        mean = float(self.stationary @ first)
        excess = self.sessions - self.stationary @ self.sessions
        return mean, float(self.stationary @ second) - mean**2, float(self.stationary @ (excess * first))


def log_tail(ladder: LadderHeights, decay: float, gap: float, buffers: Floats) -> tuple[Floats, Floats]:
    """ln P[Q > B] at whole B, and what the projection adds to its error.

    With t_B[x] = P[Q > B | phase x], t_B = Σ_k L_k t_(B−k), and t_B = 1 below 0. Low levels come from that
    recursion. For the others it is projected on a small rational Krylov space, where any power is cheap.
    `decay` is the tail's final rate, and `gap` about how much faster the next mode decays.
    """
    phases, longest, _ = ladder.heights.shape
    # The recursion runs on t_B·exp(decay·B), which neither underflows nor overflows.
    with np.errstate(divide="ignore"):
        heights = np.exp(np.log(np.maximum(ladder.heights, 0)) + decay * np.arange(1, longest + 1)[:, None])
    flat = heights.reshape(phases, -1)
    window = np.repeat(np.exp(-decay * np.arange(1, longest + 1)), phases)
    logs, errors = np.full(buffers.shape, np.nan), np.full(buffers.shape, np.inf)
    wanted = np.ones(buffers.shape, dtype=bool)
    done, end = 0, _FIRST_LEVELS
    while wanted.any() and end <= _MOST_LEVELS and (not done or end * flat.size <= _MOST_FLOPS):
        end = int(min(end, buffers[wanted].max() + 1))
        tails, window = _advance(flat, window, end - done)
        near = (buffers >= done) & (buffers < end)
        with np.errstate(divide="ignore"):
            logs[near] = np.log(tails @ ladder.stationary)[buffers[near].astype(int) - done]
        errors[near] = 0
        wanted &= ~near
        if wanted.any():
            steps = buffers[wanted] - (end - 1)
            logs[wanted], errors[wanted] = _project(heights, ladder.stationary, window, gap, steps)
            wanted[wanted] = ~_settled(errors[wanted], steps)
        done, end = end, 4 * end
    return logs - decay * buffers, 10 * errors


def _advance(flat: Floats, window: Floats, count: int) -> tuple[Floats, Floats]:
    """The next `count` levels, and the window after them. A window has the latest level first."""
    phases = len(flat)
    line = np.concatenate([np.zeros(count * phases), window])
    windows = sliding_window_view(line, window.size)[::phases]
    for top in range(count, 0, -_LEVELS_AT_ONCE):
        levels = np.arange(top, max(top - _LEVELS_AT_ONCE, 0), -1)
        # What the earlier levels give to each of these, in one pass over the heights. Then the rest.
        for level, known in zip(levels.tolist(), windows[levels] @ flat.T, strict=True):
            start, new = level * phases, min((top - level) * phases, window.size)
            line[start - phases : start] = known + flat[:, :new] @ line[start : start + new]
    return line[: count * phases].reshape(count, phases)[::-1], line[: window.size].copy()


def _settled(errors: Floats, steps: Floats) -> Bools:
    return errors <= _TOLERANCE + 1e-14 * steps  # each step carries the leading eigenvalue's round-off


def _project(
    heights: Floats, output: Floats, window: Floats, gap: float, steps: Floats
) -> tuple[Floats, Floats]:
    """ln(output·t) so many steps on, and its change from a smaller space."""
    phases, longest, _ = heights.shape
    flat, k = heights.reshape(phases, -1), np.arange(longest + 1)
    nodes = nodes_toward_one(max(gap / 16, 1e-12))[1:]
    powers = nodes[:, None] ** k
    carries = [np.tril(power[np.abs(k[:-1, None] - k[:-1])]) for power in powers]

    def resolve(i: int, vector: Floats) -> Floats:
        """(I − s·step)⁻¹·vector at the i-th node s."""
        carried = carries[i][:, 1:] @ vector[phases:].reshape(-1, phases)
        latest = inverses[i] @ (vector[:phases] + nodes[i] * (flat @ carried.ravel()))
        return (carried + powers[i, :-1, None] * latest).ravel()

    with np.errstate(all="ignore"):  # a breakdown shows as an infinite error
        inverses = m_matrix_inverse(np.eye(phases) - (powers[:, 1:] @ heights).transpose(1, 0, 2))
        # In the norm that the leading eigenvectors give, a step is a contraction, and so is its projection.
        right = inverses[-1] @ (inverses[-1] @ window[:phases])
        left = output @ inverses[-1] @ inverses[-1]
        lefts = np.cumsum(np.tensordot(left, heights, 1)[::-1], axis=0)[::-1]
        lefts[0] = left
        norm = np.where(right > 0, np.sqrt(lefts) / np.sqrt(right), 0).ravel()
        length = float(np.linalg.norm(norm * window))
        basis = np.zeros((_DIMENSIONS[-1], window.size))
        scaled = np.zeros_like(basis)
        basis[0], scaled[0] = window / length, norm * window / length
        logs, errors = np.full(steps.shape, np.nan), np.full(steps.shape, np.inf)
        size, exhausted = 1, False
        for dimension in _DIMENSIONS:
            while size < dimension and not exhausted:
                vector = resolve(-size % nodes.size, basis[size - 1])
                before = np.linalg.norm(norm * vector)
                for _ in range(2):
                    vector -= (scaled[:size] @ (norm * vector)) @ basis[:size]
                after = np.linalg.norm(norm * vector)
                if not (exhausted := after <= 1e-15 * before):
                    basis[size], scaled[size] = vector / after, norm * vector / after
                    size += 1
            stepped = np.hstack([basis[:size] @ flat.T, basis[:size, :-phases]])
            small = scaled[:size] @ (norm * stepped).T
            if not np.isfinite(small).all():
                break
            latest = _log_powers(small, basis[:size, :phases] @ output, steps) + math.log(length)
            change = np.nan_to_num(np.abs(latest - logs), nan=np.inf, posinf=np.inf)
            logs, errors, gaining = latest, change, change <= errors / 10
            if (_settled(errors, steps) | ~gaining).all():
                break
    return logs, errors


def _log_powers(matrix: Floats, output: Floats, steps: Floats) -> Floats:
    """ln(output·matrix^step·e_1) for each step."""
    values, vectors = np.linalg.eig(matrix)
    weights = (output @ vectors) * np.linalg.solve(vectors, np.eye(len(matrix))[0])
    rates = np.log(values.astype(complex) + 1e-300)
    slowest = rates.real.max()
    parts = np.array_split(steps, 1 + steps.size // 4096)
    sums = np.concatenate([(np.exp(np.outer(part, rates - slowest)) @ weights).real for part in parts])
    return np.log(sums) + slowest * steps
