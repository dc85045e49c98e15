"""The chain's values with their errors: it is solved on ever wider cuts, until two agree."""

import bisect
import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.models.slotted.chain.g_matrix import GMatrix, solve_g_matrix
from sweep.models.slotted.chain.ladder_heights import LadderHeights, log_tail
from sweep.models.slotted.chain.traffic import Traffic
from sweep.models.slotted.chain.truncation import LOG_TINY, Chain, Truncation
from sweep.models.slotted.metrics import MOMENTS
from sweep.numerics.floats import Floats

LOG_TRUSTED = LOG_TINY + 40
"""A smaller value may owe something to states that were too rare to keep."""

_TOLERANCES = (1e-7, 1e-10, 1e-13, 1e-16)
"""Each is a thousandth of the last, so that the change measures the last one's error."""
_AGREEMENT = 5e-8
"""A twentieth of the relative error that is promised."""
_LOG_UNSEEN = math.log(1e-10)
_ROUGH = 1e-2
"""The tolerance of a small chain that only gives the first guess."""
_WORTH_A_ROUGH_START = 1e8
"""In flops. Below this a step costs little more than NumPy's calls."""


@dataclass(frozen=True)
class Solution:
    """`MOMENTS` and then the overflows. They are held as logarithms, so that their errors are relative."""

    logs: Floats
    errors: Floats
    holds_long_queues: bool = False
    """Whether the cut serves every level, however high."""


def refine(traffic: Traffic, buffers: Floats) -> Solution:
    """For whole, rising `buffers`. What needs too large a chain is NaN."""
    count = len(MOMENTS)
    result = Solution(*np.full((2, count + buffers.size), np.nan))
    depths = first_depths(traffic, buffers)
    g_matrix, last = None, None
    for tolerance in _TOLERANCES:
        # A first cut is of use only if a second one fits too.
        depths = affordable(traffic, depths, min(tolerance, _TOLERANCES[1]))
        if not depths.size:
            break
        if not g_matrix and choose_truncation(traffic, depths[-1]).flops > _WORTH_A_ROUGH_START:
            g_matrix = _solve(traffic, depths[-1], _ROUGH, None)
        g_matrix = _solve(traffic, depths[-1], tolerance, g_matrix)
        solution = _read(traffic, g_matrix, buffers[: depths.size - 1])
        logs, size = solution.logs, solution.logs.size
        if last:
            with np.errstate(invalid="ignore"):
                change = np.where(logs == last.logs[:size], 0, np.abs(logs - last.logs[:size]))
            errors = change + solution.errors
            result.logs[:size], result.errors[:size] = logs, np.where(np.isnan(errors), np.inf, errors)
            result = replace(result, holds_long_queues=solution.holds_long_queues)
            allowed = _AGREEMENT * (1 + np.abs(logs) / 100) + solution.errors + last.errors[:size]
            beyond_reach = (logs < LOG_TRUSTED) & (not solution.holds_long_queues)
            if not ((change > allowed) & ~beyond_reach).any():
                break
        depths[1:] = np.fmin.accumulate(np.fmin(depths[1:], logs[count:]))
        last = solution
    return result


def first_depths(traffic: Traffic, buffers: Floats) -> Floats:
    """Guesses of ln P[Q > B]: for the moments, as at B = 0, and then for each of the buffers."""
    return traffic.log_reach(traffic.capacity + 1, traffic.q) - traffic.decay * np.concatenate([[0], buffers])


def choose_truncation(traffic: Traffic, depth: float, tolerance: float = _TOLERANCES[1]) -> Truncation:
    # An error in the rate of decay adds up over the levels.
    log_error = math.log(tolerance * traffic.spare / (1 - max(depth, LOG_TINY) / 30))
    return Truncation.choose(traffic, log_error, depth).with_fewer_draining(traffic, log_error)


def affordable(traffic: Traffic, depths: Floats, tolerance: float = _TOLERANCES[1]) -> Floats:
    """Those of the falling `depths` whose cut fits, so that a high level never spoils a low one."""

    def too_large(depth: float) -> bool:
        return not choose_truncation(traffic, depth, tolerance).fits

    return depths[: bisect.bisect_left(depths, True, key=too_large)] if too_large(depths[-1]) else depths


def long_queues_underflow(traffic: Traffic) -> bool:
    """Whether the sessions that build a very long queue are so many that their chance underflows."""
    return traffic.tilted.rarely_above(_LOG_UNSEEN) > traffic.rarely_above(LOG_TINY)


def round_off(traffic: Traffic) -> float:
    """A bound on the moments' relative round-off. Both cuts share it, so their difference may miss it."""
    return 1e-14 / (traffic.one_minus_p * traffic.spare)


def moments(traffic: Traffic, mean: float, variance: float, covariance: float) -> Floats:
    """`MOMENTS` from the backlog's. The delay less 1 is the backlog after a busy slot: De Turck (24)."""
    rho, wait = traffic.rho, mean / traffic.rho
    content = mean + rho * traffic.capacity, variance + traffic.packet_variance + 2 * traffic.q * covariance
    return np.array([mean, variance, *content, 1 + wait, (variance + mean**2) / rho - wait**2])


def _solve(traffic: Traffic, depth: float, tolerance: float, guess: GMatrix | None) -> GMatrix:
    truncation = choose_truncation(traffic, depth, tolerance)
    truncation = truncation.beyond(guess.chain.truncation) if guess else truncation
    # A phase matters by the same measure that decides the cut, with a wide margin.
    sessions = np.arange(truncation.fewest, truncation.most + 1)
    rarity = np.minimum(traffic.log_reach(sessions) - depth, traffic.tilted.log_reach(sessions))
    importance = np.exp(rarity + 3)
    return solve_g_matrix(
        Chain.build(traffic, truncation),
        traffic.one_minus_p,
        importance,
        max(tolerance * traffic.spare / 10, 1e-13),
        guess,
    )


def _read(traffic: Traffic, g_matrix: GMatrix, buffers: Floats) -> Solution:
    ladder = LadderHeights.of(g_matrix)
    tails, projection = log_tail(
        ladder, traffic.decay, traffic.rho * traffic.one_minus_p / traffic.capacity, buffers
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.concatenate([np.log(moments(traffic, *ladder.backlog_moments())), tails])
    noise = g_matrix.error / traffic.spare + round_off(traffic)
    tail_errors = noise * (1 + traffic.decay * buffers) + projection
    errors = np.concatenate([np.full(len(MOMENTS), 2 * noise), tail_errors])
    return Solution(logs, errors, _holds_long_queues(traffic.tilted, g_matrix.chain))


def _holds_long_queues(tilted: Traffic, chain: Chain) -> bool:
    """Whether the busiest slots that a very long queue sees are in the chain, and have not underflowed."""
    sessions, packets = (tilted.rarely_above(_LOG_UNSEEN, share) for share in (1, tilted.q))
    if sessions > chain.truncation.most or packets > chain.truncation.packets:
        return False
    phase = int(sessions) - chain.truncation.fewest
    return bool(chain.stationary[phase] * chain.emits[phase, int(min(packets, sessions))] > 1e-300)
