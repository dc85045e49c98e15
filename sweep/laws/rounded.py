"""A duration rounded up to whole slots: P[σ > k] = Ḡ(k) for k = 0, 1, …."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # it loads its slow subpackages on first use
from numpy.typing import ArrayLike
from scipy import special

from sweep.laws.duration import Duration
from sweep.laws.families import Deterministic
from sweep.numerics.elementary import power_sum
from sweep.numerics.floats import Floats
from sweep.numerics.gauss import NODES, doubling, panel_rule

_DIRECT_TERMS = 256
"""So far past its last kink, a tail is either negligible or smooth at the scale of one slot."""
_NEAR_UNDERFLOW = 1e-250
"""Below this, the later terms of a sum would underflow while they still count."""
_HAZARDS = np.array([1e-16, 1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.5, 1.5, 4, 8, 16, 32, 64, 128, 256])
"""Values of −ln Ḡ, between which Ḡ is smooth enough for one panel of a sum."""
_GREGORY = (1 / 2, -1 / 12, 1 / 24, -19 / 720, 3 / 160, -863 / 60480, 275 / 24192, -33953 / 3628800)
"""Gregory's coefficients."""


def _term_weights() -> Floats:
    """1 for the direct terms, then Gregory's end correction: Σ f = ∫ f + Σ_m g_m Δ^m f."""
    correction = [
        sum(g * (-1) ** (m - i) * math.comb(m, i) for m, g in enumerate(_GREGORY) if m >= i)
        for i in range(len(_GREGORY))
    ]
    return np.concatenate([np.ones(_DIRECT_TERMS), correction])


_WEIGHTS = _term_weights()


@dataclass(frozen=True)
class Rounded:
    """The slotted duration σ = ⌈R⌉ ≥ 1. Methods take arrays of whole numbers k ≥ 0."""

    law: Duration

    @classmethod
    def with_mean(cls, law: Duration, mean: float) -> Self:
        """The law of that shape whose rounded mean is `mean`."""
        if (scale := law.scale_for_rounded_mean(mean)) is not None:
            return cls(replace(law, scale=scale))
        if mean == 1:  # the limit as the scale goes to 0
            return cls(Deterministic(1.0))

        def excess(log_scale: float) -> float:
            return float(cls(replace(law, scale=math.exp(log_scale))).tail_sum(1)) - (mean - 1)

        # Rounding adds between 0 and 1 to the mean, which brackets the scale.
        low, high = (math.log(law.with_mean(m).scale) for m in (mean - 1, mean))
        root = scipy.optimize.brentq(excess, low - 1e-9, high + 1e-9, xtol=1e-15, rtol=1e-15)
        return cls(replace(law, scale=math.exp(root)))

    def tail(self, k: ArrayLike) -> Floats:
        """P[σ > k]."""
        return self.law.tail(k)

    def pmf(self, k: ArrayLike) -> Floats:
        """P[σ = k] for k ≥ 1, free of the cancellation in a difference of tails."""
        k = np.asarray(k, dtype=float)
        before = self.law.log_tail(k - 1)
        with np.errstate(invalid="ignore"):
            return np.where(before > -np.inf, np.exp(before) * -np.expm1(self.law.log_tail(k) - before), 0.0)

    def tail_sum(self, k: ArrayLike, power: int = 0) -> Floats:
        """Σ j^power Ḡ(k + j) over j ≥ 0, for power 0, 1 or 2; infinity where it diverges.

        Power 0 gives E[(σ − k)⁺]. The sum is never truncated: for a power law it is a Hurwitz zeta function.
        """
        k = np.asarray(k, dtype=float)
        law = self.law
        if (closed := law.rounded_tail_sum(k, power)) is not None:
            return closed
        if law.tail_index <= power + 1:
            return np.full(k.shape, np.inf)
        distinct, index = np.unique(k, return_inverse=True)
        parts = [self._smooth_sum(distinct[i : i + 1024], power) for i in range(0, distinct.size, 1024)]
        return np.concatenate([np.empty(0), *parts])[index].reshape(k.shape)

    def _smooth_sum(self, k: Floats, power: int) -> Floats:
        """The stretch where Ḡ is 1 in closed form, some terms directly, and the rest as an integral."""
        flat = smooth = np.maximum(np.floor(self.law.inverse_tail(1 - 2.0**-53)) - k, 0.0)
        kinked = np.zeros(k.size)
        last_kink = math.floor(max(self.law.kinks, default=0))
        if (
            k + flat < last_kink - 1
        ).any():  # Gregory's rule must not span a kink, so panels go up to the last
            smooth = np.maximum(flat, last_kink - k)
            edges = np.union1d(doubling(last_kink), self.sharp_edges) - k[:, None]
            j, weights = panel_rule(np.clip(edges, flat[:, None], smooth[:, None]))
            kinked = (j**power * self.law.tail(k[:, None, None] + j) * weights).sum(axis=(1, 2))
        j = smooth[:, None] + np.arange(_WEIGHTS.size)
        direct = (j**power * self.law.tail(k[:, None] + j) * _WEIGHTS).sum(axis=1)
        done = smooth + _DIRECT_TERMS
        rest = sum(
            math.comb(power, m) * done ** (power - m) * self.law.tail_integral(k + done, m)
            for m in range(power + 1)
        )
        return power_sum(flat, power) + kinked + direct + rest

    @cached_property
    def mean(self) -> float:
        return float(self.tail_sum(0))

    def moment(self, order: int) -> float:
        """E[σ^order] for order 1, 2 or 3; infinity where it diverges."""
        return sum(math.comb(order, m) * float(self.tail_sum(0, m)) for m in range(order))

    def moment_ratio(self, order: int) -> float:
        """E[σ^order]/E[σ]."""
        return self.moment(order) / self.mean

    def end_probability(self, k: Floats) -> Floats:
        """P[σ = k | σ ≥ k] for k ≥ 1, to full precision even where k − 1 and k are the same float."""
        with np.errstate(all="ignore"):
            hazard = self.law.slot_hazard(k)
        return np.where(np.isnan(hazard), 1.0, -np.expm1(-hazard))

    def log_tail_sum(self, k: ArrayLike) -> Floats:
        """ln Σ Ḡ(j) over j ≥ k, which stays right where the sum underflows."""
        k = np.asarray(k, dtype=float)
        first = self.law.log_tail(k)
        if self.law.memoryless:
            return first + math.log(self.mean)
        sums = self.tail_sum(k)
        with np.errstate(divide="ignore"):
            logs = np.array(np.log(sums))
        tiny = (first < math.log(_NEAR_UNDERFLOW)) & (first > -np.inf)
        if tiny.any():
            # So far out, even a power law has lost all its mass within a modest multiple of k.
            j, weights = (part.ravel() for part in panel_rule(doubling(2.0**20 * k[tiny].max())))
            logs[tiny] = [special.logsumexp(self.law.log_tail(start + j), b=weights) for start in k[tiny]]
        return logs

    def excess_hazard(self, x: ArrayLike) -> Floats:
        """h(x) = −ln P[σ_e > x] for the stationary excess σ_e, whose tail is linear between whole numbers."""
        x = np.asarray(x, dtype=float)
        whole = np.floor(x)
        with np.errstate(divide="ignore"):
            within = self.law.log_tail(whole) + np.log(1 - (x - whole))
        log_sum = np.logaddexp(within, self.log_tail_sum(whole + 1))
        return np.where(x > 0, np.maximum(math.log(self.mean) - log_sum, 0.0), 0.0)

    @property
    def sharp_edges(self) -> Floats:
        """Where the law has a kink, or changes too fast for panels of a sum that double in length."""
        law = self.law
        if law.scale == 0:
            return np.empty(0)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            quantiles = law.inverse_tail(np.exp(-_HAZARDS))
            close = quantiles[1:] < 1.9 * quantiles[:-1]
        edges = [
            quantiles[1:][close],
            quantiles[:-1][close],
            np.add.outer([law.scale, *law.kinks], [0, 1]).ravel(),
        ]
        if law.bounded:  # a tilt piles the weight up just below the longest duration
            edges.append(law.scale * (1 - 0.5 ** np.arange(1, 7)))
        whole = np.unique(np.ceil(np.concatenate(edges)))
        return whole[whole > NODES]
