"""The parameters along an axis, in steps between which a box of the grid may end."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from sweep.analysis import cubes, wording
from sweep.numerics.floats import Array, Bools, Ints

_MOST_RANGES = 32
"""Of a paired key. Their ends then have about two digits, and finer limits would only fit the design."""


@dataclass(frozen=True)
class Coordinate:
    """A parameter that varies along one axis. Its steps are groups of neighbouring values."""

    name: str
    axis: str
    values: Array
    ranks: Ints
    """At each position on the axis, its place in `values`."""
    steps: int
    tops: Array | None = None
    """If each value stands for all from it up to the next: the greatest of those."""

    @classmethod
    def of(cls, data: xr.Dataset, name: str) -> Self:
        """With its distinct values in ascending order. Those of a design are cut at round numbers."""
        given, axis = data[name].values, str(data[name].dims[0])
        numeric = given.dtype.kind in "iuf"
        values, ranks = np.unique(given if numeric else list(map(str, given.tolist())), return_inverse=True)
        if numeric and name in cubes.paired(data) and not _look_typed(values):
            marks = values[np.linspace(0, values.size - 1, min(values.size, _MOST_RANGES)).astype(int)]
            starts = np.array([values[0], *itertools.starmap(_roundest, itertools.pairwise(marks.tolist()))])
            tops = np.append(values[np.searchsorted(values, starts[1:]) - 1], values[-1])
            return cls(name, axis, starts, np.searchsorted(starts, given, "right") - 1, starts.size, tops)
        return cls(name, axis, values, ranks, values.size)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    def step(self, ranks: Ints) -> Ints:
        return ranks * self.steps // self.values.size

    def coarser(self) -> Self:
        return replace(self, steps=self.steps * 4 // 5)

    def words(self, kept: Bools, name: str) -> str:
        """Of the steps that are kept."""
        inside = np.flatnonzero(kept[self.step(np.arange(self.values.size))])
        if self.tops is None or self.tops[inside[-1]] == self.values[inside[0]]:
            return wording.limit(name, self.values[inside], self.values)
        low = wording.value(self.values[inside[0]])
        if inside[-1] + 1 == self.values.size:
            return f"{name} ≥ {low}"
        return f"{low} ≤ " * bool(inside[0]) + f"{name} < {wording.value(self.values[inside[-1] + 1])}"


def along(data: xr.Dataset, axis: str) -> list[Coordinate]:
    """An axis that only counts, as that of paired points does, gives way to the parameters along it."""
    names = cubes.keys_along(data, axis)
    return [Coordinate.of(data, x) for x in names + [axis] * (not names or axis in cubes.parameters(data))]


def _look_typed(values: Array) -> bool:
    return values.size <= _MOST_RANGES and all(float(f"{x:.5g}") == x for x in values.tolist())


def _roundest(low: Any, high: Any) -> float:
    """The number with the fewest digits above `low` and up to `high`. A last digit of 5 counts as half."""
    if math.isfinite(high - low):
        largest = math.ceil(math.log10(max(abs(low), abs(high))))
        for power, digit in itertools.product(range(largest, largest - 14, -1), (5, 1)):
            step = float(f"{digit}e{power}")
            if step and low < (x := float(f"{math.floor(high / step + 1e-9) * step:.15g}")) <= high:
                return x
    return float(high)
