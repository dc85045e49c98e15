"""Sums over very many slots from a few nodes.

A panel is a run of 32·2^rank slots that starts at a multiple of its length. A function that is smooth
across a panel is known from 32 nodes, those of Gauss's rule for sums. At rank 0 they are its slots.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Self

import numpy as np

from sweep.laws.duration import Duration
from sweep.numerics.floats import Array, Floats, Ints
from sweep.numerics.gauss import discrete_gauss_nodes

NODES = 32
"""They follow a wave of 16 radians to round-off."""
_RANKS = 250
"""The last slot's cube is still a float."""
LAST_SLOT = NODES * 2.0**_RANKS
_NEGLIGIBLE = -55.0
"""e^−55 is 1e-24, which is below round-off even beside a small sum."""


@dataclass(frozen=True)
class SumRule:
    """Linear maps from the values of f at one panel's nodes."""

    nodes: Floats
    weights: Floats
    """To Σ f(m)."""
    rest: Floats
    """To Σ f(m) over m ≥ t, at each node t."""
    ramp: Floats
    """To Σ (m − t) f(m) over m ≥ t, at each node t."""
    halves: Floats
    """To the values of f at the nodes of the panel's two halves."""


@cache
def sum_rule(rank: int) -> SumRule:
    if rank == 0:
        slots = np.arange(float(NODES))
        rest = np.triu(np.ones((NODES, NODES)))
        return SumRule(slots, np.ones(NODES), rest, rest * (slots - slots[:, None]), np.empty((0, NODES)))
    half, length = sum_rule(rank - 1), NODES * 2.0**rank
    nodes = discrete_gauss_nodes(np.array([length]), NODES)[0][0]

    finer = np.concatenate([half.nodes, half.nodes + length / 2])
    others = [np.delete(nodes, j) for j in range(NODES)]
    halves = np.stack(
        [
            ((finer[:, None] - rest) / (node - rest)).prod(axis=1)
            for node, rest in zip(nodes, others, strict=True)
        ],
        axis=1,
    )
    finer_weights = np.tile(half.weights, 2)
    weights = finer_weights @ halves
    across = half.weights * (finer[NODES:] - half.nodes[:, None])
    finer_ramp = np.block([[half.ramp, across], [np.zeros_like(across), half.ramp]])
    finer_rest = np.block(
        [[half.rest, np.tile(half.weights, (NODES, 1))], [np.zeros_like(across), half.rest]]
    )
    # Projecting back is well conditioned, where interpolating between slots would not be.
    project = halves.T * finer_weights / weights[:, None]
    return SumRule(nodes, weights, project @ finer_rest @ halves, project @ finer_ramp @ halves, halves)


@dataclass(frozen=True)
class Mesh:
    """Adjoining panels from slot 0 on, across each of which a law's tail Ḡ is smooth."""

    law: Duration
    starts: Floats
    ranks: Ints

    def __len__(self) -> int:
        return self.starts.size

    @cached_property
    def lengths(self) -> Floats:
        return NODES * 2.0**self.ranks

    @property
    def end(self) -> float:
        return float(self.starts[-1] + self.lengths[-1])

    @cached_property
    def kinds(self) -> tuple[Ints, Ints]:
        """The first panel of each rank that occurs, and which of those each panel is like."""
        return np.unique(self.ranks, return_index=True, return_inverse=True)[1:]

    def stacked(self, part: str) -> Floats:
        """One field of each panel's `SumRule`."""
        first, which = self.kinds
        return np.array([getattr(sum_rule(rank), part) for rank in self.ranks[first].tolist()])[which]

    @cached_property
    def offsets(self) -> Floats:
        """The nodes, counted from each panel's start."""
        return self.stacked("nodes")

    @cached_property
    def slots(self) -> Floats:
        return self.starts[:, None] + self.offsets

    @cached_property
    def log_tail(self) -> Floats:
        return self.law.log_tail(self.slots)

    def first(self, count: int) -> Self:
        return type(self)(self.law, self.starts[:count], self.ranks[:count])

    def before(self, slot: float) -> Self:
        """The panels that start before the slot."""
        return self.first(int(np.searchsorted(self.starts, slot)))

    def significant(self, tilt: float) -> Self:
        """Without the last panels, where t² Ḡ(t) e^(tilt·t) adds nothing to a sum."""
        size = self.law.log_tail(self.starts) + tilt * self.starts + 3 * np.log1p(self.starts)
        return self.first(int(np.flatnonzero(size > _NEGLIGIBLE)[-1]) + 1)

    @property
    def largest_tilt(self) -> float:
        """The tilt up to which nothing significant lies beyond the mesh, if ln Ḡ is concave."""
        return float(_NEGLIGIBLE - self.law.log_tail(self.end) - 3 * np.log1p(self.end)) / self.end

    def pieces(self, rank: int | Ints) -> Floats:
        """Into how many panels of at most that rank each panel splits."""
        return 2.0 ** np.maximum(self.ranks - rank, 0)

    def refined(self, rank: int | Ints) -> Self:
        ranks = np.repeat(np.minimum(self.ranks, rank), self.pieces(rank).astype(int))
        lengths = NODES * 2.0**ranks
        return type(self)(self.law, np.cumsum(lengths) - lengths, ranks)


@lru_cache(maxsize=64)
def tail_mesh(law: Duration, depth: float) -> Mesh:
    """The mesh that follows Ḡ down to e^−depth."""
    ranks = np.concatenate([[0], np.arange(_RANKS)])
    starts = np.concatenate([[0.0], NODES * 2.0 ** ranks[1:]])
    done: list[tuple[Floats, Array]] = []
    while starts.size:
        lengths = NODES * 2.0**ranks
        first, last = -law.log_tail(starts), -law.log_tail(starts + lengths - 1)
        # A jump or a kink in Ḡ, or a steep stretch, shows as a sudden rise of −ln Ḡ.
        rough = (ranks > 0) & (last > 1e-17) & ((last > first + 4) | (last / 8 > first))
        keep, split = (first < depth) & ~rough, (first < depth) & rough
        done.append((starts[keep], ranks[keep]))
        starts = np.concatenate([starts[split], (starts + lengths / 2)[split]])
        ranks = np.tile(ranks[split] - 1, 2)
    starts, ranks = (np.concatenate(parts) for parts in zip(*done, strict=True))
    order = np.argsort(starts)
    return Mesh(law, starts[order], ranks[order])


def tail_transforms(mesh: Mesh, zeta: Array) -> tuple[Array, Array]:
    """Σ z^j Ḡ(t + j) and Σ j z^j Ḡ(t + j) over j ≥ 0, for z = e^−ζ at which they converge.

    Row i is for the start t of panel i, and a last row of zeros for the mesh's end. However fast z^j turns,
    it is summed exactly against the polynomial through Ḡ, as in Filon's rule.
    """
    powers = np.exp(-np.outer(NODES * 2.0 ** np.arange(mesh.ranks.max() + 1), zeta))
    tail = np.exp(mesh.log_tail)
    integrands = np.stack([tail, tail * mesh.offsets])
    s, h = sums = np.zeros((2, len(mesh) + 1, zeta.size), dtype=complex)
    # A panel's weights come from those of its halves. One buffer serves every rank, and stays in the cache.
    both = np.empty((2 * NODES, zeta.size), dtype=complex)
    weights = np.exp(-np.outer(sum_rule(0).nodes, zeta))
    for rank, power in enumerate(powers):
        if rank:
            weights = real_product(sum_rule(rank).halves.T, both)
        panels = np.flatnonzero(mesh.ranks == rank)
        own = real_product(integrands[:, panels].reshape(-1, NODES), weights)
        sums[:, panels] = own.reshape(2, panels.size, zeta.size)
        both[:NODES] = weights
        np.multiply(weights, power, out=both[NODES:])
    for i, rank in reversed(list(enumerate(mesh.ranks))):
        s[i] += powers[rank] * s[i + 1]
        h[i] += powers[rank] * (h[i + 1] + mesh.lengths[i] * s[i + 1])
    return s, h


def real_product(matrix: Floats, values: Array) -> Array:
    """A real matrix times a complex one, at half the cost of a complex product."""
    return (matrix @ np.ascontiguousarray(values).view(float)).view(complex)
