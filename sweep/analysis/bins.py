"""What the advice needs to know of every cell, summed over bins that are few enough to keep."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sweep.analysis import cubes, measures, wording
from sweep.analysis.comparison import Comparison
from sweep.analysis.coordinates import Coordinate, along
from sweep.analysis.tally import Judged
from sweep.numerics.floats import Array, Bools, Floats, Ints

_MOST_ENTRIES = 1 << 18
"""Bins times contenders. It keeps the search for boxes to about a second, and gives a cell of the atlas a bin
of its own."""
_LEAST_GAIN_OF_A_LIMIT = 0.03
"""A share of cells. A limit that tells less is not worth its words."""

Limits = dict[str, Bools]
"""A box: for each coordinate that it limits, which of that coordinate's steps it keeps."""


class Sums(NamedTuple):
    """As in `Bins`, for some of them."""

    bins: Ints
    cells: Ints
    judged: Ints
    lowest: Floats
    highest: Floats
    distance: Floats
    blurred: Ints
    unconverged: Ints


def _bins_along(axis: str, coordinates: Sequence[Coordinate]) -> Ints:
    """The bin of each position on an axis. Positions share one if all their coordinates share a step."""
    bins: Any = 0
    for x in coordinates:
        if x.axis == axis:
            bins = np.unique(bins * x.steps + x.step(x.ranks), return_inverse=True)[1]
    return bins


def _heaviest_range(weights: Array) -> Bools:
    totals = np.append(0, weights.cumsum())
    stop = 1 + (totals[1:] - np.minimum.accumulate(totals[:-1])).argmax()
    places = np.arange(weights.size)
    return (totals[:stop].argmin() <= places) & (places < stop)


class Bins:
    """A cell has a bin of its own unless the cube is large. Counts and extremes are exact either way."""

    def __init__(self, comparison: Comparison, contenders: Sequence[str]) -> None:
        self.comparison, self.contenders = comparison, list(contenders)
        coordinates = [x for axis in comparison.axes for x in along(comparison.data, axis)]
        self._along = {axis: _bins_along(axis, coordinates) for axis in comparison.axes}
        while math.prod(self._shape) * max(len(contenders), 1) > _MOST_ENTRIES:
            at = max(range(len(coordinates)), key=lambda at: coordinates[at].steps)
            coordinates[at] = coordinates[at].coarser()
            self._along[coordinates[at].axis] = _bins_along(coordinates[at].axis, coordinates)
        self.coordinates = {x.name: x for x in coordinates if x.steps > 1}
        count = math.prod(self._shape)
        self.steps = {name: self._steps(x) for name, x in self.coordinates.items()}
        """For each coordinate, the step of each bin."""
        self.cells, self.judged = np.zeros((2, count), int)
        self.lowest = np.full((len(contenders), count), np.inf)
        """Of estimate/reference. It is NaN where a judged cell lacks a value, and so is `highest`."""
        self.highest = -self.lowest
        self.distance = np.zeros_like(self.lowest)
        """In decades, summed."""
        self.blurred = np.zeros_like(self.lowest, int)
        """The cells in which sampling noise hides the error."""
        self.unconverged = np.zeros_like(self.blurred)

    @property
    def _shape(self) -> list[int]:
        return [int(bins.max(initial=-1)) + 1 for bins in self._along.values()]

    def _steps(self, x: Coordinate) -> Ints:
        at = list(self._along).index(x.axis)
        steps = np.zeros(self._shape[at], int)
        steps[self._along[x.axis]] = x.step(x.ranks)
        return steps[np.unravel_index(np.arange(math.prod(self._shape)), self._shape)[at]]

    def summed(self, block: cubes.Block, stable: Bools, judged: Judged) -> Sums:
        """Of one block. It changes nothing, so that blocks can be summed at the same time."""
        bins = flat = np.zeros(1, dtype=np.int64)
        for (axis, along_axis), size in zip(self._along.items(), self._shape, strict=True):
            met, local = np.unique(along_axis[block[axis]], return_inverse=True)
            bins, flat = (bins[:, None] * size + met).ravel(), (flat[:, None] * met.size + local).ravel()
        count = partial(np.bincount, minlength=bins.size)
        cells, flat = count(flat[stable]), flat[judged.position]
        lowest = np.full((len(self.contenders), bins.size), np.inf)
        highest, distance = -lowest, np.zeros_like(lowest)
        blurred, unconverged = np.zeros((2, *lowest.shape), int)
        # `at` is ten times as fast with NumPy's own dtype object as with the equal one that zarr gives.
        for row, ratio in enumerate(judged.ratio.view(np.float64)):
            with np.errstate(invalid="ignore"):
                np.minimum.at(lowest[row], flat, ratio)
                np.maximum.at(highest[row], flat, ratio)
            unconverged[row] = count(flat[judged.unconverged[row]])
            distance[row] = count(flat, np.minimum(judged.distance[row], measures.FARTHEST))
            blurred[row] = count(flat[judged.unresolved[row] & judged.sampled])
        return Sums(bins, cells, count(flat), lowest, highest, distance, blurred, unconverged)

    def add(self, sums: Sums) -> None:
        for name in ("cells", "judged", "distance", "blurred", "unconverged"):
            getattr(self, name)[..., sums.bins] += getattr(sums, name)
        self.lowest[:, sums.bins] = np.minimum(self.lowest[:, sums.bins], sums.lowest)
        self.highest[:, sums.bins] = np.maximum(self.highest[:, sums.bins], sums.highest)

    def unjudged_box(self) -> tuple[str, int]:
        """Where the unjudged cells gather, and how many are there.

        Each limit in turn is set so as to keep the largest share of them, less the share of the judged cells.
        """
        unjudged, inside = self.cells - self.judged, np.ones(self.cells.size, bool)
        weights = unjudged / max(unjudged.sum(), 1) - self.judged / max(self.judged.sum(), 1)
        limits: Limits = {}
        while True:
            gains = []
            for name in (name for name in self.coordinates if name not in limits):
                x = self.coordinates[name]
                sums = np.bincount(self.steps[name][inside], weights[inside], x.steps)
                kept = _heaviest_range(sums) if x.is_numeric else sums > 0
                gains.append((-sums[~kept].sum(), name, kept))
            if not gains or (best := max(gains, key=lambda item: item[0]))[0] < _LEAST_GAIN_OF_A_LIMIT:
                return self.words(limits), int(unjudged[inside].sum())
            _, name, limits[name] = best
            inside &= limits[name][self.steps[name]]

    def words(self, limits: Limits) -> str:
        limited = (x for name, x in self.coordinates.items() if name in limits)
        return ", ".join(x.words(limits[x.name], wording.symbol(x.name)) for x in limited)

    def selection(self, limits: Limits) -> dict[str, list[Any]]:
        """The box as an argument of `sel`."""
        kept: dict[str, Any] = {}
        for name, x in self.coordinates.items():
            if name in limits:
                kept[x.axis] = kept.get(x.axis, True) & limits[name][x.step(x.ranks)]
        return {axis: self.comparison.data[axis].values[mask].tolist() for axis, mask in kept.items()}
