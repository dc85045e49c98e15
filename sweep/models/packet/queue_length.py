"""The packets that an arrival finds in the MMPP/PH/1 queue, from the solution of its fluid queue.

The number of packets is the level of a quasi-birth-death process, whose phase is the session count and the
phase of the service. Its law is matrix-geometric, π_k = π_0 R^k (Neuts 1981). With arrivals A₀ and local
moves A₁, R = A₀N and N = −(A₁ + A₀G)⁻¹. G is the phase at the end of a busy period, which the fluid gives.

Near a load of 1, or with long sessions, R's largest eigenvalue is so near 1 that its powers would lose their
digits. So R is reversed in time. That makes it a Markov chain, whose chance of ending is known without a
subtraction: ν(I − R) = π_0 N, where ν is the phase's law while the server never rests.
"""

import numpy as np

from sweep.models.packet.fluid_queue import ModulatedQueue, after_steps
from sweep.numerics.elimination import gth_total_reward
from sweep.numerics.floats import Floats

_RAREST = 1e-250
"""A phase is taken as at least this likely, so that dividing by its probability cannot overflow."""


def _sojourns(moves: Floats, exits: Floats) -> Floats:
    """The mean time in each state before the chain is left, from the rates among states and out of them.

    This is GTH elimination by halves. It never reads the diagonal, where fast moves drown slow exits.
    """
    half = len(moves) // 2
    if not half:
        return 1 / exits[:, None]
    first = _sojourns(moves[:half, :half], exits[:half] + moves[:half, half:].sum(axis=1))
    out, back = first @ moves[:half, half:], moves[half:, :half] @ first
    second = _sojourns(moves[half:, half:] + back @ moves[:half, half:], exits[half:] + back @ exits[:half])
    lower = second @ back
    return np.block([[first + out @ lower, out @ second], [lower, second]])


def found_at_least(queue: ModulatedQueue, packets: Floats) -> Floats:
    """P[an arrival finds at least k] = π_0 R^k (I − R)⁻¹ A₀1/ρ, for each whole k. At 0 it must be 1."""
    start, phases = queue.service.phase_type()
    same, rates = np.eye(queue.counts.size), np.repeat(queue.packet_rate * queue.counts, start.size)
    moves = np.kron(queue.session_moves, np.eye(start.size)) + np.kron(same, phases)
    moves += rates[:, None] * np.kron(queue.returns.after_busy_period, start)
    sojourns = _sojourns(moves, np.tile(-phases.sum(axis=1), len(same)))

    law = np.maximum(np.kron(queue.weights, np.linalg.solve(-phases.T, start)), _RAREST)
    empty = np.kron(queue.weights * queue.returns.never, start)
    chain = np.zeros((law.size + 1,) * 2)  # the last state absorbs
    chain[:-1, :-1] = sojourns.T * (law * rates) / law[:, None]
    chain[:, -1] = np.append(np.maximum(empty @ sojourns / law, _RAREST), 1.0)
    chain /= chain.sum(axis=1, keepdims=True)
    rewards = gth_total_reward(chain[:-1, :-1], chain[:-1, -1], empty / law)
    seen = np.append(law * rates / (law @ rates), 0.0)
    return after_steps(lambda part: np.tile(seen, (packets[part].size, 1)), chain, packets, rewards)
