"""The generating function G(z) = Σ P[Q > b] z^(b+1) at capacity 1, from Beneš's formula.

With λ the session rate, s_t = Σ_j Ḡ(t+j) z^j, h_t = Σ_j j Ḡ(t+j) z^j, w = λ(1−z) and a = exp(−w s_0),

    G(z) = z/(1−z) + (1−ρ) e^(w h_0) [ 1/(1 − a/z) + Σ_t (a/z)^t (exp(−w h_t z^t) − 1) ].

It takes two sessions to build a queue, so the terms of order 0 and 1 in λ cancel. Here they are cancelled
on paper, which keeps the digits in light traffic. A point z is given as ζ = −ln z, which keeps them near 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.models.slotted.capacity_one.panels import LAST_SLOT, NODES, Mesh, real_product, tail_transforms
from sweep.numerics.elementary import exp_remainder
from sweep.numerics.floats import EPSILON, Array, Floats

_FADED = 33.0  # a geometric factor is dropped once it is below e^−33
_TRUNCATION = 3e-14  # beside ρ λ h_0(|z|), the size of G in light traffic
_RADIANS_PER_PANEL = 16.0
"""What a panel's 32 nodes follow to round-off."""
_DAMPING_PER_PANEL = 3.0
"""Within a panel, terms then differ by e³ at most, which costs one digit."""
_DAMPING_PER_STOP = 8.0
"""A sum then ends within a quarter of `_FADED` of where it could."""
_NODES_AT_ONCE = 1 << 15
"""Their complex arrays stay in the processor's cache."""


class TooCostly(Exception):
    """The sums need more nodes than were allowed, or more slots than a mesh has."""


@dataclass(frozen=True)
class Transform:
    """G for one queue. `mesh` must follow the tail far enough for every circle that is asked for."""

    duration: Rounded
    rho: float
    mesh: Mesh

    @property
    def rate(self) -> float:
        return self.rho / self.duration.mean

    def on_circle(self, damping: float, angles: Floats, most_nodes: float) -> tuple[Array, Floats]:
        """G at ζ = damping + i·angle, and its error from truncation and from cancelling terms."""
        zeta = damping + 1j * angles
        mesh = self.mesh.significant(max(-damping, 0.0))
        counts, beyond = np.full(zeta.size, len(mesh)), np.zeros((4, zeta.size), dtype=complex)
        left_out = np.zeros(zeta.size)
        if damping > 0 and mesh.end * damping > _FADED:
            # The sums stop at the end of a panel, so where they are likely to, short panels save nodes.
            short = max(int(math.log2(_DAMPING_PER_STOP / damping / NODES)), 0)
            mesh = mesh.refined(np.where(mesh.starts * damping < _FADED, short, mesh.ranks))
            counts, beyond, left_out = self._far_sums(mesh, zeta)
        longest = np.minimum(_RADIANS_PER_PANEL / np.abs(zeta), _DAMPING_PER_PANEL / abs(damping))
        ranks = np.clip(np.log2(longest / NODES), 0, mesh.ranks.max()).astype(int)

        groups = [
            (mesh.first(count), rank, np.flatnonzero((counts == count) & (ranks == rank)))
            for count, rank in sorted(set(zip(counts.tolist(), ranks.tolist(), strict=True)))
        ]
        if NODES * sum(near.pieces(rank).sum() * which.size for near, rank, which in groups) > most_nodes:
            raise TooCostly
        sums = np.empty((5, zeta.size), dtype=complex)
        for near, rank, which in groups:
            fine = near.refined(rank)
            ramps, weights = fine.stacked("ramp"), fine.stacked("weights")
            maps = np.concatenate([ramps, weights[:, None], (weights * fine.offsets)[:, None]], axis=1)
            maps *= np.exp(fine.log_tail - damping * fine.slots)[:, None]
            step = max(_NODES_AT_ONCE // fine.slots.size, 8)
            for part in np.split(which, range(step, which.size, step)):
                sums[:, part] = self._sums(fine, maps, weights, zeta[part], beyond[:, part])
        value, size = self._combine(zeta, sums)
        return value, 8 * EPSILON * size + left_out

    def _far_sums(self, mesh: Mesh, zeta: Array) -> tuple[Array, Array, Floats]:
        """Beyond some slot T the summand is linear in h_t, and sums in closed form.

        Returns the number of panels before T; then z^T s_T, z^T h_T, Σ h_t and Σ h_t (1 − a^t) over t ≥ T;
        then the size of what is not linear, and so is left out.
        """
        damping = zeta[0].real
        z, gap = np.exp(-zeta), -np.expm1(-zeta)
        slowest = self.rate * -math.expm1(-damping)  # −ln|a| is at least this
        if slowest * LAST_SLOT < 4 * _FADED:
            raise TooCostly
        mesh = mesh.before(4 * _FADED / slowest)
        s, h = tail_transforms(mesh, zeta)
        v = self.rate * gap * s[0]
        a_gap = np.expm1(-v) + gap
        # The closed form divides by a − z. Where that is small, go on until a^t has faded.
        close = np.abs(a_gap) < np.abs(gap) / 8
        edges = np.append(mesh.starts, mesh.end)
        # How much is left out beyond each edge. |w h_t| is near λ Ḡ(t)/|1 − z|, or more just before a kink.
        linear = 2 * self.rate * np.maximum(np.abs(gap * h), mesh.law.tail(edges)[:, None] / np.abs(gap))
        fading = np.where(close, v.real, v.real + damping)
        left_out = (close * linear + linear**2) * np.exp(-fading * edges[:, None]) / fading
        left_out = np.maximum.accumulate(left_out[::-1])[::-1]
        largest_h = (
            mesh.stacked("weights") * mesh.slots * np.exp(mesh.log_tail - damping * mesh.slots)
        ).sum()
        counts = (left_out > _TRUNCATION * self.rho * self.rate * largest_h).sum(axis=0).clip(1, len(mesh))
        at, cut = (counts, np.arange(zeta.size)), edges[counts]
        s, h = s[at], h[at]

        def weighted_sum(x: Array | float, s_at_x: Array, x_gap: Array) -> Array:
            """Σ h_(T+j) x^j, a divided difference of x·s_T(x) at z, z and x."""
            return z * (x * (s_at_x - s) / x_gap - h) / x_gap

        inside = counts < len(mesh)
        plain = weighted_sum(1.0, self.duration.tail_sum(cut), gap) * inside
        faded = weighted_sum(np.exp(-v), tail_transforms(mesh, v)[0][at], np.where(close, 1, a_gap))
        faded *= np.exp(-v * cut) * (inside & ~close)
        shift = np.exp(-zeta * cut)
        return counts, np.stack([s * shift, h * shift, plain, plain - faded]), left_out[at]

    def _sums(self, mesh: Mesh, maps: Floats, weights: Floats, zeta: Array, beyond: Array) -> Array:
        """s_0, h_0, Σ h_t, Σ h_t (1 − a^t) and Σ (a/z)^t E₂(−w h_t z^t). Axes: panel, node, point."""
        first, which = mesh.kinds
        offsets, starts, lengths = mesh.offsets[first, :, None], mesh.starts[:, None], mesh.lengths[:, None]
        turns = np.exp(-1j * zeta.imag * offsets)
        local = real_product(maps, turns[which])
        shifts = np.exp(-1j * zeta.imag * starts)
        local *= shifts[:, None]
        s = _sums_from(local[:, -2], beyond[0])
        h = _sums_from(local[:, -1] + lengths * s[1:], beyond[1])
        ramp = (lengths - mesh.offsets)[:, :, None] * s[1:, None]  # to become z^t h_t at the nodes
        ramp += h[1:, None]
        ramp += local[:, :NODES]

        w = self.rate * -np.expm1(-zeta)
        v = w * s[0]
        inverse, ratio, difference = _powers(zeta, v, starts, shifts)
        in_panel = [power * weights[first, :, None] for power in _powers(zeta, v, offsets, turns)]

        def total(values: Array, factors: Array) -> Array:
            return (values * (factors if first.size == 1 else factors[which])).sum(axis=1)

        plain = total(ramp, in_panel[0])
        faded = difference * plain + ratio * total(ramp, in_panel[2])
        ramp *= -w
        curved = ratio * total(exp_remainder(ramp), in_panel[1])
        plain *= inverse
        return np.stack([s[0], h[0], plain.sum(0) + beyond[2], faded.sum(0) + beyond[3], curved.sum(0)])

    def _combine(self, zeta: Array, sums: Array) -> tuple[Array, Floats]:
        """G, and the size of the terms that were added to get it."""
        s, h, plain, faded, curved = sums
        rho, idle = self.rho, 1 - self.rho
        z, gap = np.exp(-zeta), -np.expm1(-zeta)
        w = self.rate * gap
        shortfall = w * (h + gap * plain / z)  # ρ − λ s_0, without the cancellation
        bend = exp_remainder(-w * s) / gap
        kappa = self.rate * s - bend  # (1 − a)/(1 − z)
        slack = idle + shortfall + bend  # 1 − κ, which is 0 at the pole of a light tail
        growth = idle * np.expm1(w * h)
        pole = -z / gap * kappa * (growth - shortfall - bend) / slack
        terms = [
            pole,
            -z / gap * idle * exp_remainder(w * h),
            z * rho * self.rate * h,
            z / gap * bend,
            idle * np.exp(w * h) * curved,
            (rho - growth) * w * (plain - faded),
            w * faded,
        ]
        size = np.abs(terms).sum(axis=0) + np.abs(pole / slack) * (idle + np.abs(shortfall) + np.abs(bend))
        return np.sum(terms, axis=0), size * (1 + np.abs(w * h)) + np.abs(w * plain) * rho


def _sums_from(terms: Array, rest: Array) -> Array:
    """Row i is the sum of the terms from i on, and of the rest."""
    return np.cumsum(np.concatenate([rest[None], terms[::-1]]), axis=0)[::-1]


def _powers(zeta: Array, v: Array, t: Floats, turns: Array) -> tuple[Array, Array, Array]:
    """z^−t, (a/z)^t and their difference, for a = e^−v. `turns` is (z/|z|)^t, and all z share one |z|."""
    inverse, exponent = turns.conj() * np.exp(zeta[0].real * t), -v * t
    ratio = np.exp((zeta - v) * t)
    difference = inverse - ratio
    small = np.abs(exponent) < 0.25
    difference[small] = -inverse[small] * np.expm1(exponent[small])
    return inverse, ratio, difference
