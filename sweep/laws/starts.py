"""The number of sessions that n sources start in one slot: Poisson, binomial or negative binomial.

One source's starts have the variance rate + s·rate², and the generating function (1 − s·rate·(z − 1))^(−1/s).
The dispersion s is −1 for Bernoulli starts, 0 in the limit for Poisson ones, and 1 for geometric ones.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sweep.numerics.elementary import binomial_laws, law_from_ratios
from sweep.numerics.floats import Floats


@dataclass(frozen=True)
class Starts:
    dispersion: int

    def log_pgf(self, n: float, rate: float, u: ArrayLike) -> Floats:
        """ln E[(1 + u)^N] for the starts N of n sources."""
        mean = rate * np.asarray(u, dtype=float)
        if not self.dispersion:
            return n * mean
        with np.errstate(divide="ignore"):
            return -self.dispersion * n * np.log1p(np.maximum(-self.dispersion * mean, -1))

    def pmf(self, n: int, rate: float, most: int) -> Floats:
        """P[N = k | N ≤ most], for k = 0..most."""
        if self.dispersion < 0:
            return binomial_laws(n, rate, 1 - rate, most)[0]
        k = np.arange(most)
        numerators = (n + k) * (rate / (1 + rate)) if self.dispersion else n * rate
        return law_from_ratios(np.log(numerators) - np.log(k + 1))

    def hazard(self, rate: ArrayLike) -> Floats:
        """−ln P[a source starts nothing in a slot]. Thinning any of the three laws only lowers its rate."""
        rate = np.asarray(rate, dtype=float)
        if self.dispersion < 0:
            return -np.log1p(-np.minimum(rate, 1 - 2.0**-53))
        return np.log1p(rate) if self.dispersion else rate


STARTS = {"poisson": Starts(0), "bernoulli": Starts(-1), "geometric": Starts(1)}
