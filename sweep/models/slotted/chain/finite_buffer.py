"""The chain with a finite buffer, solved by taking its levels out one at a time from the top.

This is block GTH elimination (Grassmann and Heyman 1990). What lies above a level depends only on how far
below the top it is, so one descent serves every buffer. All terms are positive.
"""

from dataclasses import dataclass

import numpy as np

from sweep.models.slotted.chain.truncation import Chain
from sweep.numerics.elimination import gth_stationary, m_matrix_inverse
from sweep.numerics.floats import Floats


@dataclass(init=False)
class Descent:
    """The chain, watched only at and below its *edge*, which lies `buffer` levels under the top.

    Each array's first axes are [r, x], for a slot that starts r levels below the edge and emits in phase x.
    """

    chain: Chain
    buffer: int
    rises: Floats
    """[r, x]: the chance that the slot itself ends at the edge."""
    landed: Floats
    """[r, x, (j, y)]: the chance that it ends above the edge, and the backlog returns j below it, in phase y.
    Two more columns hold the packets that are lost until then, and the slots that pass."""

    def __init__(self, chain: Chain) -> None:
        cut, self.chain, self.buffer = chain.truncation, chain, 0
        self.rises = np.cumsum(chain.emits[:, : cut.capacity - 1 : -1], axis=1).T[::-1]
        self.landed = np.zeros((len(self.rises), cut.phases, cut.capacity * cut.draining + 2))
        self.landed[:-1, :, -2] = np.cumsum(self.rises[:0:-1], axis=0)[::-1]
        self.landed[:, :, -1] = 1

    def _from_edge(self) -> tuple[Floats, Floats]:
        """From each phase at the edge: the chances of being there next, and of each fall, with the sums."""
        cut, P = self.chain.truncation, self.chain.P
        draining, own = cut.draining, self.landed[0]
        stays = P * self.rises[0]
        stays[:, :draining] += P @ own[:, :draining]
        falls = np.zeros_like(own)
        falls[:, : -2 - draining], falls[:, -2:] = own[:, draining:-2], own[:, -2:]
        phase = np.arange(draining)[:, None]
        falls[phase, phase + draining * np.arange(cut.capacity)] += self.chain.emits[
            :draining, cut.capacity - 1 :: -1
        ]
        return stays, P @ falls

    def lost_per_slot(self) -> float:
        """With the edge as the empty queue, where every fall then ends."""
        cut = self.chain.truncation
        stays, falls = self._from_edge()
        stays[:, : cut.draining] += falls[:, :-2].reshape(cut.phases, cut.capacity, -1).sum(axis=1)
        lost, slots = gth_stationary(stays) @ falls[:, -2:]
        return float(lost / slots)

    def descend(self) -> None:
        """Take the edge out: the buffer grows by one."""
        draining = self.chain.truncation.draining
        stays, falls = self._from_edge()
        np.fill_diagonal(stays, 0)
        ways_out = stays.sum(axis=1) + falls[:, :-2].sum(axis=1)
        passage = m_matrix_inverse(np.diag(ways_out) - stays) @ falls
        below, landed = self.landed[1:], np.empty_like(self.landed)
        returns = below[:, :, :draining].reshape(-1, draining)
        np.matmul(returns, passage[:draining], out=landed[:-1].reshape(-1, passage.shape[1]))
        landed[:-1] += self.rises[1:, :, None] * passage
        landed[:-1, :, : -2 - draining] += below[:, :, draining:-2]
        landed[:-1, :, -2:] += below[:, :, -2:]
        landed[-1], landed[-1, :, -1] = 0, 1
        self.landed, self.buffer = landed, self.buffer + 1
        self.rises = self.chain.emits[:, self.chain.truncation.capacity :].T
