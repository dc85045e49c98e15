"""The chain with a finite buffer, solved by taking its levels out one at a time from the top.

This is block GTH elimination (Grassmann and Heyman 1990). What lies above a level depends only on how far
below the top it is, so one descent serves every buffer. All terms are positive.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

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
    Two more columns hold the packets that are lost until then, and the slots that pass.
    It is updated in place, so r and j are both rings, which start at `buffer`."""

    def __init__(self, chain: Chain) -> None:
        cut, self.chain, self.buffer = chain.truncation, chain, 0
        self.rises = np.cumsum(chain.emits[:, : cut.capacity - 1 : -1], axis=1).T[::-1]
        self.landed = np.zeros((len(self.rises), cut.phases, cut.capacity * cut.draining + 2))
        self.landed[:-1, :, -2] = np.cumsum(self.rises[:0:-1], axis=0)[::-1]
        self.landed[:, :, -1] = 1

    def _from_edge(self) -> tuple[Floats, Floats]:
        """From each phase at the edge: the chances of being there next, and of each fall, with the sums."""
        cut, P = self.chain.truncation, self.chain.P
        draining, own = cut.draining, self.landed[self.buffer % len(self.landed)].copy()
        own[:, :-2] = np.roll(own[:, :-2], -self.buffer * draining, axis=1)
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
        passage[:, :-2] = np.roll(passage[:, :-2], (self.buffer + 1) * draining, axis=1)
        landed, rises, phase = self.landed, np.roll(self.rises, self.buffer, axis=0), np.arange(draining)
        # Whatever came to the edge goes on by the passage from there.
        at_edge = self.buffer % self.chain.truncation.capacity * draining
        returns = landed[:, :, at_edge : at_edge + draining].copy()
        landed[:, :, at_edge : at_edge + draining] = 0
        returns[:, phase, phase] += rises[:, :draining]
        rows = landed.reshape(-1, landed.shape[2])
        blas.dgemm(1.0, passage[:draining].T, returns.reshape(-1, draining).T, 1.0, rows.T, overwrite_c=True)
        r, x = np.nonzero(rises[:, draining:])
        landed[r, x + draining] += rises[r, x + draining, None] * passage[x + draining]
        newest = landed[self.buffer % len(landed)]
        newest[:, :-1], newest[:, -1] = 0, 1
        self.buffer += 1
        self.rises = self.chain.emits[:, self.chain.truncation.capacity :].T
