"""The plain way to the queue with geometric sessions: cut both sessions and backlog, and solve directly.

It shares no code with the product, so it serves as a baseline and as a check.
"""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from sweep.numeric import Floats


def backlog_and_content(
    p: float, rate: float, q: float, n: int, capacity: int, arrivals: str, *, sessions: int, backlogs: int
) -> tuple[Floats, Floats]:
    """The laws of the backlog and of the content, from a chain of `sessions` × `backlogs` states."""
    counts, levels = np.arange(sessions), np.arange(backlogs)
    starts = {
        "poisson": stats.poisson(n * rate),
        "bernoulli": stats.binom(n, rate),
        "geometric": stats.nbinom(n, 1 / (1 + rate)),
    }[arrivals]
    moves = stats.binom.pmf(counts, counts[:, None], p) @ starts.pmf(counts - counts[:, None])
    moves /= moves.sum(axis=1, keepdims=True)
    emits = stats.binom.pmf(counts[:, None], counts, q)  # [packets, sessions]

    def shift(packets: int) -> sparse.sparray:
        after = np.clip(levels + packets - capacity, 0, backlogs - 1)
        return sparse.csr_array((np.ones(backlogs), (levels, after)), shape=(backlogs, backlogs))

    blocks = moves * emits[:, None, :]
    blocks[blocks < 1e-30] = 0
    step = sum(sparse.kron(shift(a), sparse.csr_array(block), format="csr") for a, block in enumerate(blocks))
    # One likely state gets the weight 1, in place of its redundant equation.
    pinned = np.zeros(sessions * backlogs)
    pinned[int(n * rate / (1 - p))] = 1
    balance = sparse.eye_array(pinned.size) - sparse.diags_array(1 - pinned) @ step.T
    joint = spsolve(balance.tocsc(), pinned, permc_spec="NATURAL").reshape(backlogs, sessions)
    joint /= joint.sum()
    content = np.zeros(backlogs + sessions)
    for packets, chances in enumerate(emits @ (joint @ moves).T):
        content[packets : packets + backlogs] += chances
    return joint.sum(axis=1), content
