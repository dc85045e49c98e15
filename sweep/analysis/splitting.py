"""Cuts a grid into a few boxes, in each of which one approximation has a small worst error.

A box costs what its line of advice leaves open: for each judged cell, the number of times that the tolerance
must double to hold the box's worst error. The search grows trees of cuts, and keeps the cheapest for each
number of boxes, as in the pruning of a regression tree.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.analysis import measures
from sweep.analysis.bins import Bins, Limits
from sweep.numerics.floats import Bools, Floats, Ints

MOST_BOXES = 10
"""As many lines as a reader takes in at a glance."""
_PRICE_OF_A_BOX = 0.08
"""As a mean over the law's stable cells: a line must halve the worst error of a twelfth of them."""
_LEAST_GAIN = 1.5
"""As a sum over cells. In a small grid it keeps a cell from getting a line for a slight gain."""
_PRICE_OF_A_MISS = 1.0
"""Added beyond the tolerance, so that meeting it is worth more than coming near."""
_USEFUL_DOUBLINGS, _PRICE_OF_FURTHER_ONES = 2.5, 0.25
"""Past about 70%, a formula gives only the order of magnitude, and a narrower range is worth less."""
_PRICE_OF_NO_ADVICE = 8.0
"""More than any error costs: `FARTHEST` decades are 15 doublings of the default tolerance."""
_PRICE_OF_A_GUESS = 2.0
"""For an unjudged cell in a box that has advice. It is worth a line to set many of those apart."""
_CUTS_TRIED = (3, 2, 1, 1, 1, 1)
"""At each depth. The best first cut often shows its worth only after the next, and later ones matter less."""


@dataclass(frozen=True)
class Division:
    cost: float
    """With the price of its boxes."""
    boxes: tuple[Any, ...]


def cheapest_joins(one: Sequence[Division], other: Sequence[Division], most: int) -> list[Division]:
    """The divisions of two parts together."""
    return _worthwhile([Division(a.cost + b.cost, a.boxes + b.boxes) for a in one for b in other], most)


def _worthwhile(divisions: Sequence[Division], most: int) -> list[Division]:
    """From the fewest boxes to the least cost. Each is cheaper than all that have fewer boxes."""
    kept: list[Division] = []
    for division in sorted(divisions, key=lambda x: (len(x.boxes), round(x.cost, 9))):
        if not kept or (len(division.boxes) <= most and division.cost < kept[-1].cost - 1e-9):
            kept.append(division)
    return kept


class Splitter:
    def __init__(self, bins: Bins, tolerance: float) -> None:
        self._bins = bins
        worst, within = measures.worst_of_range(bins.lowest, bins.highest, tolerance)
        within &= bins.unconverged == 0
        doublings = np.log2(np.maximum(np.minimum(worst, measures.FARTHEST) / np.log10(1 + tolerance), 1))
        doublings -= (1 - _PRICE_OF_FURTHER_ONES) * np.maximum(doublings - _USEFUL_DOUBLINGS, 0)
        prices = np.minimum(_PRICE_OF_A_MISS + doublings, _PRICE_OF_NO_ADVICE - 1)
        prices = np.where(within | (bins.judged == 0), 0, np.nan_to_num(prices, nan=_PRICE_OF_NO_ADVICE))
        nobody = np.where(bins.judged > 0, _PRICE_OF_NO_ADVICE, 0)
        self._prices = np.array([*prices, nobody])
        self._doubtful = np.flatnonzero(bins.unconverged.any(axis=1))
        self._counts = np.array([bins.judged, bins.cells, *bins.unconverged[self._doubtful]], float)
        self._cells = max(int(bins.cells.sum()), 1)
        self._price_of_a_box = max(_PRICE_OF_A_BOX, _LEAST_GAIN / self._cells)

    def divisions(self) -> list[Division]:
        """A box is a pair: its limits, and those of its bins that hold stable cells."""
        return self._divide({}, np.flatnonzero(self._bins.cells), 0)

    def _cost(self, prices: Floats, counts: Floats) -> Floats:
        """Of boxes, from each contender's highest price and the counts of cells, both on the last axis."""
        judged, cells = counts[..., 0], counts[..., 1]
        barred = np.zeros(prices.shape, bool)
        barred[..., self._doubtful] = measures.too_often_unconverged(counts[..., 2:], counts[..., :1])
        prices = np.where(barred, _PRICE_OF_NO_ADVICE, prices)
        advised = judged * prices.min(axis=-1) + _PRICE_OF_A_GUESS * (cells - judged)
        silent = judged * (_PRICE_OF_NO_ADVICE + _PRICE_OF_A_GUESS)
        return np.where(measures.mostly_unjudged(judged, cells), silent, advised) / self._cells

    def _divide(self, limits: Limits, inside: Ints, depth: int) -> list[Division]:
        prices, counts = self._prices.take(inside, axis=1), self._counts.take(inside, axis=1)
        cost = float(self._cost(prices.max(axis=1, initial=0), counts.sum(axis=1)))
        found = [Division(cost + self._price_of_a_box, ((limits, inside),))]
        if depth == len(_CUTS_TRIED) or cost <= self._price_of_a_box:
            return found
        cuts = sorted(self._cuts(inside, prices, counts), key=lambda cut: cut[0])
        for _, name, first in cuts[: _CUTS_TRIED[depth]]:
            one, other = (
                self._divide(
                    limits | {name: limits.get(name, True) & side},
                    inside[side[self._bins.steps[name][inside]]],
                    depth + 1,
                )
                for side in (first, ~first)
            )
            found += cheapest_joins(one, other, MOST_BOXES)
        return _worthwhile(found, MOST_BOXES)

    def _cuts(
        self, inside: Ints, own_prices: Floats, own_counts: Floats
    ) -> Iterator[tuple[float, str, Bools]]:
        """The best cut of each coordinate: its cost, and the steps on its first side."""
        for name, coordinate in self._bins.coordinates.items():
            own = self._bins.steps[name][inside]
            steps = np.flatnonzero(np.bincount(own))
            if steps.size < 2:
                continue
            highest = np.zeros((len(own_prices), coordinate.steps))
            for row, values in zip(highest, own_prices, strict=True):
                np.maximum.at(row, own, values)
            prices = highest.T[steps]
            counts = np.column_stack([np.bincount(own, row)[steps] for row in own_counts]).astype(float)
            total = counts.sum(axis=0)
            before, after = np.maximum.accumulate(prices), np.maximum.accumulate(prices[::-1])[::-1]
            if coordinate.is_numeric:
                prices, counts, rest = before[:-1], counts.cumsum(axis=0)[:-1], after[1:]
            else:  # words have no order, so one is set against the others
                nothing = np.zeros_like(prices[:1])
                rest = np.maximum(np.vstack([nothing, before[:-1]]), np.vstack([after[1:], nothing]))
            costs = (self._cost(prices, counts) + self._cost(rest, total - counts)).round(9)
            at = np.lexsort([np.abs(2 * counts[:, 1] - total[1]), costs])[0]  # of equals, the most even
            every = np.arange(coordinate.steps)
            yield (
                float(costs[at]),
                name,
                every < steps[at + 1] if coordinate.is_numeric else every == steps[at],
            )
