"""The wait in the MMPP/PH/1 queue, which exponential durations give.

Seen backward in time, the net work is a fluid that falls between packets and rises through the phases of
each service time. The wait is its all-time maximum. The session count is reversible, so it looks the same
backward. Hence the wait is of phase type, with the law of the first return to a maximum at its core.
The doubling algorithm finds that law, as logarithmic reduction does for a quasi-birth-death process.

Nearly every step adds or multiplies probabilities, so small ones keep their relative accuracy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep.laws.service import Service
from sweep.numerics.elimination import gth_total_reward, m_matrix_inverse
from sweep.numerics.floats import Floats

_NEGLIGIBLE = 1e-150  # its square is still a normal float; subnormal ones slow a matrix product 100-fold
_UNCROSSABLE = 1e-24
"""Below round-off, even after the division by 1 − ρ."""
_MOST_DOUBLINGS = 200
"""A strip of 2^200 steps is beyond any scale that a spec can give."""
_TAYLOR_TERMS = 12
"""At an argument of 1/8, the next is below 1e-21."""
_LEVELS_AT_ONCE = 4096
"""With the largest chain they take 100 MB."""


class Returns(NamedTuple):
    """How the work first comes back to a level that it has left."""

    passes: Floats
    """From each count at a maximum: the (count, phase) in which the work next passes it."""
    never: Floats
    """The probability that it never does."""
    after_busy_period: Floats
    """From each (count, phase) of rising work: the count at which it has fallen back."""


@dataclass(frozen=True, eq=False)
class ModulatedQueue:
    """The session count moves among `counts`, whose stationary law is `weights`."""

    counts: Floats
    weights: Floats
    start_rate: float
    end_rate: float
    packet_rate: float
    service: Service

    @property
    def session_moves(self) -> Floats:
        """The rates from one count to another."""
        return self.start_rate * np.eye(self.counts.size, k=1) + np.diag(self.end_rate * self.counts[1:], -1)

    @cached_property
    def returns(self) -> Returns:
        start, phases = self.service.phase_type()
        packets, same = np.diag(self.packet_rate * self.counts), np.eye(self.counts.size)
        sessions = self.session_moves
        generator = np.block(
            [
                [sessions - np.diag(sessions.sum(axis=1)) - packets, np.kron(packets, start)],
                [np.kron(same, -phases.sum(axis=1, keepdims=True)), np.kron(same, phases)],
            ]
        )
        return psi_by_doubling(generator, len(same))

    @property
    def idle(self) -> float:
        """The probability of an empty queue. It must come out as 1 − ρ, which checks the round-off."""
        return float(self.weights @ self.returns.never)

    @property
    def _seen_by_packets(self) -> Floats:
        return self.weights * self.counts / (self.weights @ self.counts)

    def mean(self) -> float:
        passes, never, _ = self.returns
        _, phases = self.service.phase_type()
        by_phase = passes.reshape(len(passes), len(passes), -1)
        rise = by_phase.sum(axis=1) @ np.linalg.solve(-phases, np.ones(len(phases)))
        return float(self._seen_by_packets @ gth_total_reward(by_phase.sum(axis=2), never, rise))

    def tail(self, levels: Floats) -> Floats:
        passes, never, _ = self.returns
        _, phases = self.service.phase_type()
        same = np.eye(len(passes))
        # The last state absorbs: the maximum has been reached.
        generator = np.zeros((passes.shape[1] + 1,) * 2)
        generator[:-1] = np.kron(same, -phases.sum(axis=1, keepdims=True)) @ np.column_stack([passes, never])
        generator[:-1, :-1] += np.kron(same, phases)
        start = np.append(self._seen_by_packets @ passes, 0.0)
        return _survival(start, generator, levels)


def _flushed(matrix: Floats) -> Floats:
    matrix[matrix < _NEGLIGIBLE] = 0.0
    return matrix


def _stochastic(matrix: Floats) -> Floats:
    """Restore row sums of 1, in place. Left alone, their round-off would double with every doubling."""
    matrix /= matrix.sum(axis=1, keepdims=True)
    return _flushed(matrix)


def psi_by_doubling(generator: Floats, falling: int) -> Returns:
    """The returns of a fluid that falls in the first states and rises in the others.

    `passes` is Ψ, the least solution Ψ ≥ 0 of T₋₊ + T₋₋Ψ + ΨT₊₊ + ΨT₊₋Ψ = 0 for the generator T (Asmussen
    1995). It is found by doubling, a fluid form of Latouche and Ramaswami's logarithmic reduction (1993).

    `exits` holds the ways out of a strip of levels, entered falling at its top or rising at its
    bottom. Each step doubles the strip, until none can cross it upward.
    """
    step, same = generator / -generator.diagonal().min(), np.eye(len(generator))
    exits = _stochastic(_flushed(m_matrix_inverse(same - step)) @ (same + step))
    for _ in range(_MOST_DOUBLINGS):
        fall, back_up = exits[:falling, :falling], exits[:falling, falling:]
        back_down, rise = exits[falling:, :falling], exits[falling:, falling:]
        if rise.max() < _UNCROSSABLE:
            return Returns(back_up, fall.sum(axis=1), back_down)
        leave = np.hstack([fall, back_up @ rise])
        bounce = -back_up @ back_down
        np.fill_diagonal(bounce, 0.0)
        np.fill_diagonal(bounce, leave.sum(axis=1) - bounce.sum(axis=1))
        from_middle = _flushed(_flushed(m_matrix_inverse(bounce)) @ leave)
        doubled = np.vstack([fall, rise @ back_down]) @ from_middle
        doubled[:falling, falling:] += back_up
        doubled[falling:, :falling] += back_down
        doubled[falling:, falling:] += rise @ rise
        exits = _stochastic(doubled)
    raise FloatingPointError("the doubling algorithm did not converge")


def _survival(start: Floats, generator: Floats, levels: Floats) -> Floats:
    """The mass of start·exp(generator·t) outside the last state."""
    rate = -generator.diagonal().min()
    step = 2.0 ** -math.ceil(math.log2(8 * rate))
    jumps = generator + rate * np.eye(len(generator))

    def advance(rows: Floats, time: Floats) -> Floats:
        term, total = rows, rows.copy()
        for k in range(1, _TAYLOR_TERMS + 1):
            term = _flushed((term @ jumps) * (time / k))
            total += term
        return total * np.exp(-rate * time)

    steps, rest = np.divmod(levels, step)

    def first_rows(part: slice) -> Floats:
        return advance(np.tile(start, (rest[part].size, 1)), rest[part, None])

    chain = advance(np.eye(len(generator)), np.array(step))
    return np.minimum(after_steps(first_rows, chain, steps, np.ones(len(chain) - 1)), 1.0)


def after_steps(
    first_rows: Callable[[slice], Floats], chain: Floats, steps: Floats, rewards: Floats
) -> Floats:
    """row·chain^k·rewards, by the binary digits of each k. The chain's last state absorbs, and has no reward.

    `first_rows` gives the rows for a part of the `steps`.
    """
    parts = []
    for first in range(0, steps.size, _LEVELS_AT_ONCE):
        part = slice(first, first + _LEVELS_AT_ONCE)
        rows, left, power = first_rows(part), steps[part], _stochastic(chain.copy())
        while left.any() and power[:, :-1].any():
            left, odd = np.divmod(left, 2)
            rows[odd > 0] = _flushed(rows[odd > 0] @ power)
            power = _stochastic(power @ power)
        parts.append(np.where(left > 0, 0.0, rows[:, :-1] @ rewards))
    return np.concatenate(parts)
