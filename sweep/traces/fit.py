"""The slotted model whose variance–time curve is the trace's.

Flows' own durations are not used: real rates are so unequal that one rate for all gives far too small a link.
The fitted sessions are equivalent ones, and their α is no measurement of the flows' tail.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from sweep.numerics.floats import Floats

FEWEST_SLOTS = 200
"""With fewer, the curve spans less than a decade."""
_BLOCKS = 20
"""The longest sums fit this often into the trace. Fewer give no variance to speak of."""
_WIDTHS = 25
"""Points of the curve: about five a decade."""
_ALPHAS = (1.05, 10.0)
"""Nearer to 1 the estimators are untested, and beyond 10 the law is as good as geometric."""
_SHORTEST_SCALE = 0.01
"""Slots. Nearly every session then lasts one slot."""
_STEADY = 1e-9
"""Variance over squared mean. Below it the traffic is constant but for round-off."""


@dataclass(frozen=True, eq=False)
class Fit:
    """Lomax sessions, each of which emits one packet in each slot."""

    alpha: float
    scale: float
    """Slots."""
    packet: float
    """Bytes."""
    sessions: float
    """Live on average."""
    widths: Floats
    """Slots in a sum."""
    variances: Floats
    """Of the trace's sums, in bytes²."""

    @property
    def mean_duration(self) -> float:
        """Σ_{k≥0} (1 + k/scale)^−α slots."""
        return float(self.scale**self.alpha * special.zeta(self.alpha, self.scale))

    def curve(self) -> Floats:
        return self.sessions * self.packet**2 * _growth(self.alpha, self.scale, self.widths)

    @property
    def misfit(self) -> float:
        """The largest factor between the two curves."""
        return math.exp(np.abs(np.log(self.curve() / self.variances)).max())


def _growth(alpha: float, scale: float, widths: Floats) -> Floats:
    """Var(sum of m slots)/Var(one slot) = Σ_{|k|<m} (m − |k|) r(k), where r(k) = Σ_{j≥k} P[σ > j]/E[σ].

    That is Proposition 2.1 of Tsoukatos and Makowski. The sum is a trapezoid rule, with wider steps at
    long lags.
    """
    lags = np.unique(np.concatenate([[0], np.rint(np.geomspace(1, widths[-1], 600)), widths]))
    correlation = special.zeta(alpha, scale + lags) / special.zeta(alpha, scale)
    return 2 * np.trapezoid(np.maximum(widths[:, None] - lags, 0) * correlation, lags)


def fit_sessions(arrivals: Floats) -> Fit | None:
    """None if the trace is too short, or constant. Live sessions are Poisson, so a packet is var/mean."""
    mean, variance = float(arrivals.mean()), float(arrivals.var())
    if arrivals.size < FEWEST_SLOTS or variance <= _STEADY * mean**2:
        return None
    widths = np.unique(np.rint(np.geomspace(1, arrivals.size // _BLOCKS, _WIDTHS)))
    sums = (arrivals[: arrivals.size // m * m].reshape(-1, m).sum(axis=1) for m in widths.astype(int))
    variances = np.maximum([block.var() for block in sums], _STEADY * variance)

    def errors(x: Floats) -> Floats:
        return np.log(variance * _growth(1 + math.exp(x[0]), math.exp(x[1]), widths) / variances)

    bounds = np.log([[_ALPHAS[0] - 1, _SHORTEST_SCALE], [_ALPHAS[1] - 1, arrivals.size]])
    fits = (optimize.least_squares(errors, np.log([0.5, scale]), bounds=bounds) for scale in (1, widths[-1]))
    excess, scale = np.exp(min(fits, key=lambda fit: fit.cost).x).tolist()
    return Fit(1 + excess, scale, variance / mean, mean**2 / variance, widths, variances)
