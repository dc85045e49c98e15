"""Session detail: what a live session emits, known through μ_k(θ) = ln E[exp(θ·emission in k slots)].

Each kind is stationary, with mean q a slot (Duffield, section 4).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.numerics.elementary import exp_remainder
from sweep.numerics.floats import Floats, Ints
from sweep.numerics.gauss import panel_rule

Cumulants = tuple[Floats, Floats, Floats]
"""μ_k(θ), and its first and second derivatives in θ."""

LogMgf = Callable[[Floats, Ints], Cumulants]
"""From a column of θ ≥ 0, and the row of k that each is meant for."""


@dataclass(frozen=True)
class Detail(ABC):
    q: float
    terms_per_node: ClassVar[int] = 1
    """The memory that μ_k takes for each k, in arrays of θ."""

    @abstractmethod
    def log_mgf(self, k: Floats) -> LogMgf:
        """Prepare μ_k for rows of whole k ≥ 1."""

    def emission_variance(self, k: Floats) -> Floats:
        """μ_k″(0), for rows of whole k ≥ 1."""
        return self.log_mgf(k)(np.zeros((len(k), 1)), np.arange(len(k)))[2]

    @property
    def stride(self) -> int:
        """2 if μ_k is smooth only along the even k and along the odd k."""
        return 1

    @property
    def edges(self) -> Floats:
        """The k at which μ_k changes abruptly."""
        return np.empty(0)


@dataclass(frozen=True)
class BernoulliDetail(Detail):
    """A packet with probability q in each slot, independently."""

    def tilted(self, theta: Floats) -> tuple[Floats, Floats]:
        """μ_1(θ) = ln(1 − q + q·e^θ), and the probability of a packet under that tilt."""
        share = self.q + (1 - self.q) * np.exp(-theta)
        gentle = np.log1p(self.q * np.expm1(np.minimum(theta, 700)))
        return np.where(theta < 700, gentle, theta + np.log(share)), self.q / share

    def log_mgf(self, k: Floats) -> LogMgf:
        def at(theta: Floats, rows: Ints) -> Cumulants:
            slots = k[rows]
            per_slot, emits = self.tilted(theta)
            return slots * per_slot, slots * emits, slots * (emits * (1 - emits))

        return at


@dataclass(frozen=True)
class BrownianDetail(Detail):
    """Fractional Brownian motion: the emission in k slots is normal, with variance `variance`·k^(2H)."""

    hurst: float
    variance: float

    def log_mgf(self, k: Floats) -> LogMgf:
        means, variances = self.q * k, self.variance * k ** (2 * self.hurst)

        def at(theta: Floats, rows: Ints) -> Cumulants:
            mean, variance = means[rows], variances[rows]
            return theta * (mean + theta * variance / 2), mean + theta * variance, variance

        return at


@dataclass(frozen=True)
class MarkovDetail(Detail):
    """A packet in each slot of an on period. On and off periods are geometric, and q < 1."""

    burst: float

    @property
    def stride(self) -> int:
        return 2 if self.burst * (1 - self.q) < 1 else 1  # the second eigenvalue is negative

    def log_mgf(self, k: Floats) -> LogMgf:
        def at(theta: Floats, rows: Ints) -> Cumulants:
            slots = k[rows]
            # Central differences. This step leaves the curvature about 1e-9 of round-off, and 1e-8 of bias.
            step = 3e-4 * np.clip(theta, 1 / slots, 1)
            below, value, above = (self._value(theta + side * step, slots) for side in (-1, 0, 1))
            curvature = np.maximum((above - value) - (value - below), 0) / step**2
            return value, (above - below) / (2 * step), curvature

        return at

    def emission_variance(self, k: Floats) -> Floats:
        """Slots j apart have the correlation (1 − g)^j, with g the sum of the two chances of a switch."""
        g = min(1 / (self.burst * (1 - self.q)), 1 + 1 / self.burst)
        if g < 0.5:  # (1 − g)^k − 1 + k·g, without cancellation
            log = np.log1p(-np.array([g]))
            remainder = exp_remainder(k * log) - k * exp_remainder(log)
        else:
            remainder = (1 - g) ** k - 1 + k * g
        return self.q * (1 - self.q) * (k + 2 * (1 - g) * remainder / g**2)

    def _value(self, theta: Floats, k: Floats) -> Floats:
        """The tilted 2×2 matrix has eigenvalues 1 + u, so that exp(μ_k) = Σ share·(1 + u)^k."""
        off = 1 / self.burst
        on = min(off * self.q / (1 - self.q), 1.0)
        w = np.expm1(theta)
        trace = (1 - off) * w - (on + off)  # u² − trace·u − on·w = 0
        gap = np.sqrt(trace**2 + 4 * on * w)
        larger = (np.abs(trace) + gap) / 2
        u1 = np.where(trace > 0, larger, on * w / larger)
        u2 = np.where(trace > 0, -on * w / larger, -larger)
        share1, share2 = (self.q * w - u2) / gap, (u1 - self.q * w) / gap
        log1 = k * np.log1p(u1)
        log2 = k * np.log1p(np.where(u2 < -1, -2 - u2, u2))
        negative = (u2 < -1) & (k % 2 == 1)
        second = np.where(negative, -1 - np.exp(log2), np.expm1(log2))
        moderate = np.log1p(share1 * np.expm1(log1) + share2 * second)
        huge = log1 + np.log(share1 + share2 * np.where(negative, -1, 1) * np.exp(log2 - log1))
        return np.where(log1 < 600, moderate, huge)


@dataclass(frozen=True)
class NestedDetail(Detail):
    """Inner sessions start at the Poisson rate q/E[inner], and emit a packet in each of their slots."""

    inner: Rounded
    terms_per_node = 8

    @property
    def edges(self) -> Floats:
        return self.inner.sharp_edges

    def log_mgf(self, k: Floats) -> LogMgf:
        """The inner Λ_k, by running sums over the gaps between a row's k, which rise in small steps."""
        inner, log_rate = self.inner, np.log(self.q / self.inner.mean)
        edges = np.concatenate([np.ones((len(k), 1)), k], axis=1)
        j, weights = panel_rule(edges, nodes=8)
        log_alive = inner.law.log_tail(j - 1) + np.log(weights) + log_rate
        ends = inner.end_probability(j)
        gaps, to_gap_end = np.diff(edges), k[..., None] - j
        # Inner sessions that cover all k slots: Σ Ḡ(i) over i ≥ k − 1, summed from the far end.
        beyond = inner.log_tail_sum(k[:, -1:] - 1) + log_rate
        pieces = np.concatenate([np.logaddexp.reduce(log_alive[:, 1:], axis=2), beyond], axis=1)
        log_covering = np.logaddexp.accumulate(pieces[:, ::-1], axis=1)[:, ::-1]
        factors = np.stack([2 - ends, ends, ends * to_gap_end], axis=2)

        def at(theta: Floats, rows: Ints) -> Cumulants:
            terms = np.stack(_tilted_counts(log_alive[rows], j[rows], theta[..., None]), axis=3)
            at_edge, ending, within_gap = np.moveaxis(factors[rows] @ terms, (2, 3), (0, 1))
            ended_before = np.zeros_like(ending)
            np.cumsum(ending[..., :-1], axis=2, out=ended_before[..., 1:])
            shorter = np.cumsum(at_edge + within_gap + gaps[rows] * ended_before, axis=2)
            value, slope, curvature = shorter + _tilted_counts(log_covering[rows], k[rows], theta)
            return value, slope, curvature

        return at


def _tilted_counts(log_count: Floats, k: Floats, theta: Floats) -> Cumulants:
    """count·(e^(θk) − 1), and its derivatives."""
    tilted = np.exp(log_count + theta * k)
    return tilted * -np.expm1(-theta * k), tilted * k, tilted * k**2
