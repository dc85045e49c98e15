"""Laws of a packet's service time S, with mean 1, chosen by their squared coefficient of variation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sweep.numerics.floats import Floats, snap


class Branch(NamedTuple):
    """With probability `weight`, S is the sum of `stages` exponential times of this `rate`."""

    weight: float
    stages: int
    rate: float


@dataclass(frozen=True)
class Service:
    """Deterministic at scv = 0, Erlang below 1, exponential at 1, and hyperexponential above 1.

    Where 1/scv is not whole, the two nearest Erlang laws are mixed, with one rate. The two phases of the
    hyperexponential law have balanced means.
    """

    scv: float

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        """The one or two Erlang laws that S mixes. A deterministic S has none."""
        scv = self.scv
        if scv == 0:
            return ()
        if scv > 1:
            rare = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
            return Branch(1 - rare, 1, 2 * (1 - rare)), Branch(rare, 1, 2 * rare)
        k = math.ceil(snap(1 / scv))
        if k == snap(1 / scv):
            return (Branch(1.0, k, float(k)),)
        short = (k * scv - math.sqrt(k * (1 - (k - 1) * scv))) / (1 + scv)
        return Branch(1 - short, k, k - short), Branch(short, k - 1, k - short)

    @property
    def phases(self) -> int:
        """The size of the phase-type form; 0 where there is none."""
        return 2 if self.scv > 1 else self.branches[0].stages if self.branches else 0

    def phase_type(self) -> tuple[Floats, Floats]:
        """The law of the first phase, and the generator among phases. It needs scv > 0."""
        if self.scv > 1:
            weights, _, rates = np.array(self.branches).T
            return weights, -np.diag(rates)
        k, rate = self.phases, self.branches[0].rate
        start = np.zeros(k)
        for branch in self.branches:
            start[k - branch.stages] = branch.weight
        return start, rate * (np.eye(k, k=1) - np.eye(k))

    def moment(self, order: int) -> float:
        """E[S^order]."""
        if not self.branches:
            return 1.0
        return sum(w * math.prod((k + i) / rate for i in range(order)) for w, k, rate in self.branches)

    def tail(self, t: ArrayLike) -> Floats:
        """P[S > t]."""
        t = np.asarray(t, dtype=float)
        if not self.branches:
            return np.where(t < 1, 1.0, 0.0)
        return np.sum([w * special.gammaincc(k, rate * t) for w, k, rate in self.branches], axis=0)

    def excess(self, t: ArrayLike) -> Floats:
        """E[(S − t)⁺], which is also the tail of the residual service time."""
        t = np.asarray(t, dtype=float)
        if not self.branches:
            return np.maximum(1 - t, 0.0)
        parts = [
            w * (k / rate * special.gammaincc(k + 1, rate * t) - t * special.gammaincc(k, rate * t))
            for w, k, rate in self.branches
        ]
        return np.maximum(np.sum(parts, axis=0), 0.0)
