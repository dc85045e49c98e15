"""The queue that Beneš's formula solves, and its moments.

Work is counted in slots of service, so a packet is m of them, and the backlog is the whole number J = m·Q.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from sweep.laws.rounded import Rounded
from sweep.laws.starts import STARTS
from sweep.models.slotted.capacity_one.panels import tail_mesh
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.elementary import exp_remainder
from sweep.numerics.floats import Array

DEPTH = 300.0
"""How far a mesh follows −ln Ḡ, unless the tail is tilted: far beyond what any sum can feel."""


@dataclass(frozen=True)
class Queue:
    """Sessions emit a packet in each slot, and the link takes m slots to serve one."""

    duration: Rounded
    rho: float
    m: float = 1.0
    spread: float = 0.0
    """The κ in λ + κλ², the variance of a slot's starts: 0, −1/n or 1/n."""

    @classmethod
    def at(cls, point: SlottedPoint) -> Self:
        spread = STARTS[point.arrivals].dispersion / point.n
        return cls(point.duration, point.rho, float(np.rint(1 / point.capacity)), spread)

    @property
    def rate(self) -> float:
        """λ, the starts of all sources in a slot."""
        return self.rho / (self.m * self.duration.mean)

    @property
    def never_waits(self) -> bool:
        return self.m == 1 and self.spread == -1 and self.duration.tail(1) == 0

    def log_starts(self, x: Array) -> Array:
        """ln E[(1 + x/λ)^N] for the starts N of a slot."""
        return -special.log1p(-self.spread * x) / self.spread if self.spread else x

    def beyond_poisson(self, x: Array) -> Array:
        """`log_starts` less x, to full relative accuracy."""
        return exp_remainder(special.log1p(-self.spread * x)) / self.spread if self.spread else 0 * x

    def busy_backlog(self) -> tuple[float, float]:
        """E[J]/ρ and E[J²]/ρ, from the transform at z = 1. Where one diverges, it is infinity.

        With Poisson starts and m = 1 the first is Tsoukatos–Makowski (19). The terms of first order in λ
        vanish at m = 1, and are kept apart so that light traffic keeps its digits.
        """
        rho, m, spread, idle, pairs = self.rho, self.m, self.spread, 1 - self.rho, 1 + self.spread
        m1, m2 = (float(self.duration.tail_sum(0, power)) / self.duration.mean for power in (1, 2))
        if m1 == np.inf:
            return np.inf, np.inf
        # Two moments of the work that a session has brought before a random one of its slots of work.
        k1 = m * m1 + (m - 1) / 2
        k2 = m * m * m2 + m * (m - 1) * m1 + (m - 1) * (2 * m - 1) / 6
        mean = (m - 1) * (m1 + 1 / 2) + rho * (k1 + pairs / 2) / idle
        if m2 == np.inf:
            return mean, np.inf
        alone = (m - 1) ** 2 * (m2 + m1) + (m - 1) * (2 * m - 1) / 6
        together = (m * m - 1) * m2 + (m * m - m - 1) * m1 + (m - 1) * (2 * m - 1) / 6
        together += (rho * k2 + pairs * (2 * k1 + (1 + 2 * spread) * rho / 3 + 1 / 2)) / idle
        ladder = (k1 + pairs * rho / 2) / idle
        together += ladder * ladder + (spread * (self._excess_squares() - 2 * m1) if spread else 0)
        return mean, alone + rho * (together + mean * mean)

    def _excess_squares(self) -> float:
        """Σ P[σ_e > k]² over k ≥ 1."""
        mesh = tail_mesh(self.duration.law, DEPTH).significant(0.0)
        sums = np.einsum("pij,pj->pi", mesh.stacked("rest"), np.exp(mesh.log_tail))
        sums += self.duration.tail_sum(mesh.starts + mesh.lengths)[:, None]
        return float((mesh.stacked("weights") * (sums / self.duration.mean) ** 2).ravel()[1:].sum())
