"""Which approximation to use where: a few boxes that split the grid, and what holds in each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from sweep.analysis import measures
from sweep.analysis.bins import Bins, Limits
from sweep.analysis.splitting import MOST_BOXES, Division, Splitter, cheapest_joins
from sweep.numerics.floats import Ints

COLUMNS = (
    "box",
    "use",
    "lowest",
    "highest",
    "within",
    "where",
    "tied",
    "unconverged",
    "cautious",
    "judged",
    "cells",
)
"""The wide ones are in the middle, which pandas leaves out of a narrow print."""
EVERYWHERE = "everywhere"


@dataclass(frozen=True)
class Advice:
    """For one box. Ratios are estimate/reference, over its judged cells."""

    where: dict[str, list[Any]]
    box: str
    """`where`, in words."""
    judged: int
    cells: int
    keys: tuple[str, ...]
    """The parameters that limit it."""
    use: str = ""
    lowest: float = np.nan
    highest: float = np.nan
    within: bool = False
    tied: tuple[str, ...] = ()
    """The others that are as close as `use`."""
    blurred: float = 0.0
    """The share of the judged cells in which sampling noise hides the error of `use`."""
    unconverged: int = 0
    """The judged cells in which `use` is."""
    cautious: str = ""
    margin: float = np.nan
    """The ratio of `cautious` that is farthest from 1."""

    @property
    def mostly_unjudged(self) -> bool:
        return bool(measures.mostly_unjudged(self.judged, self.cells))


def divisions(bins: Bins, tolerance: float) -> list[Division]:
    """The ways to advise on one law, from the fewest boxes to the most that are worth their lines."""
    return [
        Division(x.cost, tuple(_advise(bins, limits, inside, tolerance) for limits, inside in x.boxes))
        for x in Splitter(bins, tolerance).divisions()
    ]


def share_out(laws: Sequence[Sequence[Division]]) -> list[tuple[Advice, ...]]:
    """Each law's boxes. The laws of a metric share `MOST_BOXES`, but each has one at least."""
    numbered = [
        [Division(x.cost, tuple((at, box) for box in x.boxes)) for x in law] for at, law in enumerate(laws)
    ]
    best = reduce(partial(cheapest_joins, most=MOST_BOXES), numbered)[-1]
    return [tuple(box for law, box in best.boxes if law == at) for at in range(len(laws))]


def _advise(bins: Bins, limits: Limits, inside: Ints, tolerance: float) -> Advice:
    judged, cells = int(bins.judged[inside].sum()), int(bins.cells[inside].sum())
    words = bins.words(limits) or EVERYWHERE
    advice = partial(Advice, bins.selection(limits), words, judged, cells, tuple(limits))
    if not judged:
        return advice()
    lowest, highest = bins.lowest[:, inside].min(axis=1), bins.highest[:, inside].max(axis=1)
    worst, within = measures.worst_of_range(lowest, highest, tolerance)
    doubts = bins.unconverged[:, inside].sum(axis=1)
    within &= doubts == 0
    mean, blurred = (total[:, inside].sum(axis=1) / judged for total in (bins.distance, bins.blurred))
    merits = [
        (not a, round(b, 12), c, round(d, 12)) for a, b, c, d in zip(within, worst, doubts, mean, strict=True)
    ]
    barred = np.isnan(lowest) | measures.too_often_unconverged(doubts, judged)
    rows = sorted(np.flatnonzero(~barred), key=merits.__getitem__)
    if not rows:
        return advice()
    (use, *others), names, side = rows, bins.contenders, bins.comparison.safe_side
    safe = np.logical_and(*measures.on_safe_side(np.array([lowest, highest]), np.ones(1), side))
    cautious = next((row for row in rows if safe[row] and not doubts[row]), None)
    tied = [row for row in others if merits[row] == merits[use] or blurred[row] == blurred[use] == 1]
    return advice(
        names[use],
        float(lowest[use]),
        float(highest[use]),
        bool(within[use]),
        tuple(names[row] for row in tied),
        float(blurred[use]),
        int(doubts[use]),
        "" if cautious is None else names[cautious],
        np.nan if cautious is None else float((highest if side == "above" else lowest)[cautious]),
    )
