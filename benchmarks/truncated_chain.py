"""The plain way to the queue with geometric sessions: cut both sessions and backlog, and solve directly.

It shares no code with the product, so it serves as a baseline and as a check.
"""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from sweep.numerics.floats import Floats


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

    blocks = moves * emits[:, None, :]
    packets, old, new = np.nonzero(blocks > 1e-30)
    after = np.clip(levels[:, None] + packets - capacity, 0, backlogs - 1)
    targets, sources = (after * sessions + new).ravel(), (levels[:, None] * sessions + old).ravel()
    size = sessions * backlogs
    flows = sparse.csc_array((np.tile(blocks[packets, old, new], backlogs), (targets, sources)), (size, size))
    # The balance equations are redundant, which leaves room to give one likely state the weight 1.
    pinned = np.zeros(size)
    pinned[int(n * rate / (1 - p))] = 1
    balance = sparse.diags_array(1 + pinned, format="csc") - flows
    joint = spsolve(balance, pinned, permc_spec="NATURAL").reshape(backlogs, sessions)
    joint /= joint.sum()
    content = np.zeros(backlogs + sessions)
    for emitted, chances in enumerate(emits @ (joint @ moves).T):
        content[emitted : emitted + backlogs] += chances
    return joint.sum(axis=1), content
