"""The generating function G(z) = Σ P[J > j] z^(j+1) of the backlog J = m·Q, from Beneš's formula.

With y = z^m, s_t = Σ_j Ḡ(t+j) y^j, h_t = Σ_j j Ḡ(t+j) y^j, w = λ(1−y) and L = `Queue.log_starts`, let
a = exp L(−w s_0), f = w/(1 + κ w s_0) and H_t = Σ_(k>t) L(f y^k s_k). For Poisson starts H_t = w h_t y^t.

    G(z) = z/(1−z) + (1−ρ) e^(H_0) [ 1/(1 − a/z) + Σ_t (a/z)^t (exp(−H_t) − 1) ].

At m = 1 it takes two sessions to build a queue, so the terms of order 0 and 1 in λ cancel. Here they are
cancelled on paper, which keeps the digits in light traffic. Points are given as ζ = −ln z and η = −ln y,
which keeps them near 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from sweep.models.slotted.capacity_one.panels import LAST_SLOT, NODES, Mesh, real_product, tail_transforms
from sweep.models.slotted.capacity_one.queue import Queue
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

    queue: Queue
    mesh: Mesh
    per_packet: bool = False
    """Whether to give, in place of G, Σ_k z^k·ρ·(the share of packets whose place is beyond k/m)."""

    def on_circle(
        self, damping: float, angles: Floats, most_nodes: float, linear_from: float | None = None
    ) -> tuple[Array, Floats]:
        """G at ζ = damping + i·angle, and its error from truncation and from cancelling terms.

        From the slot `linear_from` on, only the terms with one live session are kept, whatever the error.
        """
        zeta, damping = damping + 1j * angles, self.queue.m * damping
        eta = self.queue.m * zeta
        mesh = self.mesh.significant(max(-damping, 0.0))
        counts, beyond = np.full(eta.size, len(mesh)), np.zeros((4, eta.size), dtype=complex)
        left_out = np.zeros(eta.size)
        if linear_from is not None:
            counts, beyond, _ = self._far_sums(mesh, eta, len(mesh.before(linear_from)))
        elif damping > 0 and mesh.end * damping > _FADED:
            # The sums stop at the end of a panel, so where they are likely to, short panels save nodes.
            short = max(int(math.log2(_DAMPING_PER_STOP / damping / NODES)), 0)
            mesh = mesh.refined(np.where(mesh.starts * damping < _FADED, short, mesh.ranks))
            counts, beyond, left_out = self._far_sums(mesh, eta)
        # Unless the starts are Poisson, H_t is itself a sum of squares, which turn twice as fast.
        radians = _RADIANS_PER_PANEL / (2 if self.queue.spread else 1)
        longest = np.minimum(radians / np.abs(eta), _DAMPING_PER_PANEL / abs(damping))
        ranks = np.clip(np.log2(longest / NODES), 0, mesh.ranks.max()).astype(int)

        groups = [
            (mesh.first(count), rank, np.flatnonzero((counts == count) & (ranks == rank)))
            for count, rank in sorted(set(zip(counts.tolist(), ranks.tolist(), strict=True)))
        ]
        if NODES * sum(near.pieces(rank).sum() * which.size for near, rank, which in groups) > most_nodes:
            raise TooCostly
        sums = np.empty((6, eta.size), dtype=complex)
        for near, rank, which in groups:
            fine = near.refined(rank)
            weights = fine.stacked("weights")
            partial = [fine.stacked(part) for part in (("ramp", "rest") if self.queue.spread else ("ramp",))]
            maps = np.concatenate([*partial, weights[:, None], (weights * fine.offsets)[:, None]], axis=1)
            maps *= np.exp(fine.log_tail - damping * fine.slots)[:, None]
            step = max(_NODES_AT_ONCE // fine.slots.size, 8)
            for part in np.split(which, range(step, which.size, step)):
                sums[:, part] = self._sums(fine, maps, weights, eta[part], beyond[:, part])
        value, size = self._combine(zeta, sums)
        error = 8 * EPSILON * size + left_out
        return self._of_packets(zeta, value, error) if self.per_packet else (value, error)

    def _of_packets(self, zeta: Array, value: Array, error: Floats) -> tuple[Array, Floats]:
        """Work comes to place k as often as the content is k, and each packet brings m adjoining places."""
        m, gap, shift = self.queue.m, -np.expm1(-zeta), np.exp(-(self.queue.m - 1) * zeta)
        mu, lack = _packet_sum(zeta, m)
        low = self.queue.rho * np.array([m * shift, -m * np.expm1(-(m - 1) * zeta) / gap, -lack / gap])
        error = m * np.abs(shift) * error + 8 * EPSILON * np.abs(low).sum(axis=0)
        return (m * shift * value + low.sum(axis=0)) / mu, error / np.abs(mu)

    def _factors(self, eta: Array, s: Array) -> tuple[Array, Array]:
        """f, and the v with e^−v = a·y/z, whose powers weigh the h_t. `s` is s_0."""
        queue, w = self.queue, self.queue.rate * -np.expm1(-eta)
        return w / (1 + queue.spread * w * s), (1 - 1 / queue.m) * eta - queue.log_starts(-w * s)

    def _far_sums(self, mesh: Mesh, eta: Array, count: int = 0) -> tuple[Array, Array, Floats]:
        """Beyond some slot T the summand is linear in h_t, and sums in closed form.

        Returns the number of panels before T, which is `count` if that is given; then y^T s_T, y^T h_T, Σ h_t
        and Σ h_t (1 − e^(−vt)) over t ≥ T; then the size of what is not linear, and so is left out.
        """
        queue, damping = self.queue, eta[0].real
        y, gap = np.exp(-eta), -np.expm1(-eta)
        if damping > 0:
            slowest = queue.rate * -math.expm1(-damping) + (1 - 1 / queue.m) * damping  # about the least v
            if slowest * LAST_SLOT < 4 * _FADED:
                raise TooCostly
            mesh = mesh.before(4 * _FADED / min(slowest, damping))
        s, h = tail_transforms(mesh, eta)
        v = self._factors(eta, s[0])[1]
        a_gap = np.expm1(-v) + gap
        # The closed form divides by e^−v − y. Where that is small, go on until e^(−vt) has faded.
        close = (np.abs(a_gap) < np.abs(gap) / 8) & (count == 0)
        edges = np.append(mesh.starts, mesh.end)
        # How much is left out beyond each edge. |w h_t| is near λ Ḡ(t)/|1 − y|, or more just before a kink.
        linear = 2 * queue.rate * np.maximum(np.abs(gap * h), mesh.law.tail(edges)[:, None] / np.abs(gap))
        square = linear**2 * (1 + abs(queue.spread) * np.abs(gap**2 * y / a_gap) if queue.spread else 1)
        fading = np.where(close, v.real, v.real + damping)
        left_out = (close * linear + square) * np.exp(-fading * edges[:, None]) / fading
        left_out = np.maximum.accumulate(left_out[::-1])[::-1]
        largest_h = (
            mesh.stacked("weights") * mesh.slots * np.exp(mesh.log_tail - damping * mesh.slots)
        ).sum()
        needed = (left_out > _TRUNCATION * queue.rho * queue.rate * largest_h).sum(axis=0)
        counts = (np.full(eta.size, count) if count else needed).clip(1, len(mesh))
        at, cut = (counts, np.arange(eta.size)), edges[counts]
        s, h = s[at], h[at]

        def weighted_sum(x: Array | float, s_at_x: Array, x_gap: Array) -> Array:
            """Σ h_(T+j) x^j, a divided difference of x·s_T(x) at y, y and x."""
            return y * (x * (s_at_x - s) / x_gap - h) / x_gap

        inside = counts < len(mesh)
        plain = weighted_sum(1.0, queue.duration.tail_sum(cut), gap) * inside
        faded = weighted_sum(np.exp(-v), tail_transforms(mesh, v)[0][at], np.where(close, 1, a_gap))
        faded *= np.exp(-v * cut) * (inside & ~close)
        shift = np.exp(-eta * cut)
        return counts, np.stack([s * shift, h * shift, plain, plain - faded]), left_out[at]

    def _sums(self, mesh: Mesh, maps: Floats, weights: Floats, eta: Array, beyond: Array) -> Array:
        """s_0, h_0, Σ h_t, Σ h_t (1 − e^(−vt)), Σ (a/z)^t (E₂(−H_t) − N_t) and N_0.

        N_t = H_t − f h_t y^t is what other starts than Poisson add. Axes: panel, node, point.
        """
        first, which = mesh.kinds
        offsets, starts, lengths = mesh.offsets[first, :, None], mesh.starts[:, None], mesh.lengths[:, None]
        turns = np.exp(-1j * eta.imag * offsets)
        local = real_product(maps, turns[which])
        shifts = np.exp(-1j * eta.imag * starts)
        local *= shifts[:, None]
        s = _sums_from(local[:, -2], beyond[0])
        h = _sums_from(local[:, -1] + lengths * s[1:], beyond[1])
        ramp = (lengths - mesh.offsets)[:, :, None] * s[1:, None]  # to become y^t h_t at the nodes
        ramp += h[1:, None]
        ramp += local[:, :NODES]

        f, v = self._factors(eta, s[0])
        inverse, ratio, difference = _powers(eta, v, starts, shifts)
        in_panel = [power * weights[first, :, None] for power in _powers(eta, v, offsets, turns)]

        def total(values: Array, factors: Array) -> Array:
            return (values * (factors if first.size == 1 else factors[which])).sum(axis=1)

        plain = total(ramp, in_panel[0])
        faded = difference * plain + ratio * total(ramp, in_panel[2])
        ramp *= -f
        if self.queue.spread:
            added = self.queue.beyond_poisson(f * (local[:, NODES:-2] + s[1:, None]))
            added[0, 0] = 0  # no sum has k = 0, and it could swamp the others
            later = real_product(mesh.stacked("rest") - np.eye(NODES), added)
            later += _sums_from((weights[:, :, None] * added).sum(axis=1), 0 * f)[1:, None]
            bent, at_zero = exp_remainder(ramp - later) - later, later[0, 0]
        else:
            bent, at_zero = exp_remainder(ramp), 0 * f
        curved = ratio * total(bent, in_panel[1])
        plain *= inverse
        totals = plain.sum(0) + beyond[2], faded.sum(0) + beyond[3], curved.sum(0)
        return np.stack([s[0], h[0], *totals, at_zero])

    def _combine(self, zeta: Array, sums: Array) -> tuple[Array, Floats]:
        """G, and the size of the terms that were added to get it."""
        s, h, plain, faded, curved, added = sums
        queue, rho, idle, eta = self.queue, self.queue.rho, 1 - self.queue.rho, self.queue.m * zeta
        z, gap, y, y_gap = np.exp(-zeta), -np.expm1(-zeta), np.exp(-eta), -np.expm1(-eta)
        mu, lack = _packet_sum(zeta, queue.m)
        w, f = queue.rate * y_gap, self._factors(eta, s)[0]
        thinning = queue.spread * w * s * f  # w − f
        shortfall = mu * w * (h + y_gap * plain / y)  # λμ(E[σ] − s_0), without the cancellation
        bend = (exp_remainder(queue.log_starts(-w * s)) + queue.beyond_poisson(-w * s)) / gap
        kappa = queue.rate * mu * s - bend  # (1 − a)/(1 − z)
        bend += rho * lack / queue.m
        slack = idle + shortfall + bend  # 1 − kappa, which is 0 at the pole of a light tail
        exponent = f * h + added
        growth = idle * np.expm1(exponent)
        pole = -z / gap * kappa * (growth - shortfall - bend) / slack
        terms = [
            pole,
            -z / gap * idle * exp_remainder(exponent),
            z * (mu - 1 + rho) * mu * queue.rate * h,
            z / gap * bend,
            idle * np.exp(exponent) * curved,
            ((rho - growth) * f + thinning) * (plain - faded),
            w * faded,
        ]
        if queue.spread:
            terms += [z / gap * idle * thinning * h, -z / gap * idle * added]
        if queue.m > 1:
            terms += [w * plain * mu**2 * z / y, -w * plain]
        size = np.abs(terms).sum(axis=0) + np.abs(pole / slack) * (idle + np.abs(shortfall) + np.abs(bend))
        size += np.abs(z / gap * (w * s) ** 2 / gap) * (queue.spread < 0)  # the halves of `bend` cancel
        return np.sum(terms, axis=0), size * (1 + np.abs(exponent)) + np.abs(w * plain) * rho


def _packet_sum(zeta: Array, m: float) -> tuple[Array, Array]:
    """μ = 1 + z + … + z^(m−1), and m − μ."""
    if m == 1:
        return np.ones(zeta.size), np.zeros(zeta.size)
    gap, y_gap = -np.expm1(-zeta), -np.expm1(-m * zeta)
    return y_gap / gap, (exp_remainder(-m * zeta) - m * exp_remainder(-zeta)) / gap


def _sums_from(terms: Array, rest: Array) -> Array:
    """Row i is the sum of the terms from i on, and of the rest."""
    return np.cumsum(np.concatenate([rest[None], terms[::-1]]), axis=0)[::-1]


def _powers(eta: Array, v: Array, t: Floats, turns: Array) -> tuple[Array, Array, Array]:
    """y^−t, (e^−v/y)^t and their difference. `turns` is (y/|y|)^t, and all y share one |y|."""
    inverse, exponent = turns.conj() * np.exp(eta[0].real * t), -v * t
    ratio = np.exp((eta - v) * t)
    difference = inverse - ratio
    small = np.abs(exponent) < 0.25
    difference[small] = -inverse[small] * np.expm1(exponent[small])
    return inverse, ratio, difference
