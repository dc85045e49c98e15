"""A duration rounded up to whole slots: P[σ > k] = Ḡ(k) for k = 0, 1, …."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # it loads its slow subpackages on first use
from numpy.typing import ArrayLike

from sweep.laws.durations import Deterministic, Duration, Exponential, Uniform
from sweep.numeric import Floats, snap

# After this many terms every tail is either negligible or smooth at the scale of one slot.
_DIRECT_TERMS = 256
_GREGORY = (1 / 2, -1 / 12, 1 / 24, -19 / 720, 3 / 160, -863 / 60480, 275 / 24192, -33953 / 3628800)


def _term_weights() -> Floats:
    """1 for the direct terms, then Gregory's end correction: Σ f = ∫ f + Σ_m g_m Δ^m f."""
    correction = [
        sum(g * (-1) ** (m - i) * math.comb(m, i) for m, g in enumerate(_GREGORY) if m >= i)
        for i in range(len(_GREGORY))
    ]
    return np.concatenate([np.ones(_DIRECT_TERMS), correction])


_WEIGHTS = _term_weights()


def _power_sum(count: Floats, power: int) -> Floats:
    """Σ j^power for j = 0..count − 1."""
    pairs = count * (count - 1) / 2
    return (count, pairs, pairs * (2 * count - 1) / 3, pairs**2)[power]


@dataclass(frozen=True)
class Rounded:
    """The slotted duration σ = ⌈R⌉ ≥ 1. Methods take arrays of whole numbers k ≥ 0."""

    law: Duration

    @classmethod
    def with_mean(cls, law: Duration, mean: float) -> Self:
        """The law of that shape whose rounded mean is `mean`."""
        if isinstance(law, Exponential):
            return cls(Exponential(-1 / math.log1p(-1 / mean) if mean > 1 else 0.0))
        if isinstance(law, Deterministic):
            return cls(Deterministic(float(snap(mean))))
        if isinstance(law, Uniform):
            # With M = ⌈scale⌉ the mean is M − M(M − 1)/(2·scale).
            top = math.ceil(snap(2 * mean - 1))
            return cls(Uniform(float(snap(top * (top - 1) / (2 * (top - mean)))) if top > 1 else 1.0))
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
        if isinstance(law, Exponential):
            p, end = law.p, -math.expm1(-1 / law.scale) if law.scale > 0 else 1.0
            return law.tail(k) * (1, p, p * (1 + p))[power] / end ** (power + 1)
        if isinstance(law, Deterministic | Uniform):
            count = np.maximum(math.ceil(law.scale) - k, 0.0)
            if isinstance(law, Deterministic):
                return _power_sum(count, power)
            return ((law.scale - k) * _power_sum(count, power) - _power_sum(count, power + 1)) / law.scale
        if law.tail_index <= power + 1:
            return np.full(k.shape, np.inf)
        distinct, index = np.unique(k, return_inverse=True)
        parts = [self._smooth_sum(distinct[i : i + 1024], power) for i in range(0, distinct.size, 1024)]
        return np.concatenate([np.empty(0), *parts])[index].reshape(k.shape)

    def _smooth_sum(self, k: Floats, power: int) -> Floats:
        """The stretch where Ḡ is 1 in closed form, some terms directly, and the rest as an integral."""
        flat = np.maximum(np.floor(self.law.inverse_tail(1 - 2.0**-53)) - k, 0.0)
        j = flat[:, None] + np.arange(_WEIGHTS.size)
        direct = (j**power * self.law.tail(k[:, None] + j) * _WEIGHTS).sum(axis=1)
        done = flat + _DIRECT_TERMS
        rest = sum(
            math.comb(power, m) * done ** (power - m) * self.law.tail_integral(k + done, m)
            for m in range(power + 1)
        )
        return _power_sum(flat, power) + direct + rest

    def tail_sums(self, count: int) -> Floats:
        """`tail_sum(k)` for every k below `count`, at the cost of one tail each."""
        terms = self.tail(np.arange(count)).astype(np.longdouble)
        return (np.cumsum(terms[::-1])[::-1] + self.tail_sum(count)).astype(float)

    @cached_property
    def mean(self) -> float:
        return float(self.tail_sum(0))

    def moment(self, order: int) -> float:
        """E[σ^order] for order 1, 2 or 3; infinity where it diverges."""
        return sum(math.comb(order, m) * float(self.tail_sum(0, m)) for m in range(order))
