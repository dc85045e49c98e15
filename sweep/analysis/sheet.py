"""A part of a comparison that is small enough to draw, with what each cell should look like."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from sweep.analysis import cubes, measures
from sweep.analysis.comparison import Comparison
from sweep.common.errors import SpecError
from sweep.common.status import Status
from sweep.numerics.floats import Array, Bools, Floats, Ints


class Look(IntEnum):
    ERROR = 0
    NO_REFERENCE = 1
    NO_VALUE = 2
    BROKEN = 3
    UNCONVERGED = 4


LOOK_NAMES = {
    Look.NO_REFERENCE: "no reference, or zero",
    Look.NO_VALUE: "does not apply, or pending",
    Look.BROKEN: "negative, or failed",
    Look.UNCONVERGED: "unconverged",
}

_MOST_POINTS = 3000
"""More dots hide each other."""


def thin(sizes: dict[str, int], most: int, longest: int) -> dict[str, Ints]:
    """Evenly spread positions, ends included, for each axis that must be cut to leave `most` cells."""
    kept = {axis: min(size, _MOST_POINTS if axis == cubes.POINT else longest) for axis, size in sizes.items()}
    while math.prod(kept.values()) > max(most, 1):
        axis = max(kept, key=kept.__getitem__)
        kept[axis] = int(kept[axis] * 0.9)
    return {
        axis: np.linspace(0, size - 1, kept[axis]).round().astype(int)
        for axis, size in sizes.items()
        if kept[axis] < size
    }


def has_scale(values: Array) -> bool:
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


def in_turn(values: Array) -> tuple[list[Any], Floats]:
    """For values that no scale has a place for: the distinct ones, and the place of each among those."""
    distinct = list(dict.fromkeys((np.sort(values) if values.dtype.kind == "f" else values).tolist()))
    places = {value: at for at, value in enumerate(distinct)}
    return distinct, np.array([places.get(value, np.nan) for value in values.tolist()], dtype=float)


def spans_decades(values: Array) -> bool:
    """Whether a linear scale would crowd most of the values at its foot."""
    positive = values[values > 0]
    return positive.size > 2 and positive.max() >= max(20 * positive.min(), 4 * np.median(positive))


def directions(comparison: Comparison) -> dict[str, str]:
    """What a picture can run along, each with its axis: the axes themselves, and the paired keys."""
    paired = dict.fromkeys(cubes.paired(comparison.data), cubes.POINT)
    return {axis: axis for axis in comparison.axes} | paired


def default_axes(comparison: Comparison, x: str | None = None, y: str | None = None) -> list[str]:
    """Up to two directions: those given, then the level and the load, then those with the most values."""
    known, data = directions(comparison), comparison.data
    for given in filter(None, (x, y)):
        if given not in known:
            axes = ", ".join(known) or "none"
            raise SpecError(f"{comparison.metric} has no axis `{given}` here. Its axes are: {axes}.")
    if x and x == y:
        raise SpecError(f"Both axes of the picture are `{x}`. Choose two from {', '.join(known)}.")
    paired = cubes.paired(data)

    def interest(name: str) -> tuple[Any, ...]:
        size = len(set(data[name].values.tolist()))
        return size > 1, size > 2, name in paired, name == cubes.level(data), name == "rho", size, name

    rest = sorted(set(known) - {x, y, cubes.POINT if paired else None}, key=interest)
    return [name for asked in (x, y) if (name := asked or (rest.pop() if rest else None))]


@dataclass(frozen=True)
class Sheet:
    """Arrays over the comparison's axes; all but `reference` and `winner` have the contenders first."""

    comparison: Comparison
    contenders: list[str]
    thinned: dict[str, int]
    """The full length of each axis of which only some values are kept."""
    reference: Floats
    value: Floats
    look: Array
    unresolved: Bools
    winner: Ints

    @classmethod
    def of(cls, whole: Comparison, contenders: Sequence[str], most: int, longest: int) -> Self:
        names, kept = list(contenders), thin(whole.sizes, most, longest)
        part = whole.isel(kept).load(names)
        reference, value = part.reference["value"].values, part.estimates["value"].sel(estimator=names).values
        status = part.data["status"].sel(estimator=names).values
        cases = {
            Look.NO_REFERENCE: ~measures.measurable(reference) | part.is_reference(names).values,
            Look.UNCONVERGED: status == Status.UNCONVERGED,
            Look.BROKEN: (status == Status.FAILED) | measures.wrong_sign(value, reference),
            Look.NO_VALUE: np.isnan(value),
        }
        look = np.select(list(cases.values()), list(cases), Look.ERROR)
        unresolved = part.unresolved().sel(estimator=names).values & (look == Look.ERROR)
        thinned = {axis: whole.sizes[axis] for axis in kept}
        return cls(part, names, thinned, reference, value, look, unresolved, part.winner(names).values)

    def coordinate(self, axis: str) -> Array:
        return self.comparison.data[axis].values

    @property
    def judged(self) -> Bools:
        return (self.look != Look.NO_REFERENCE) & (self.look != Look.NO_VALUE)

    def within(self, tolerance: float) -> Bools:
        return measures.within(self.value, self.reference, tolerance) & (self.look == Look.ERROR)

    def served(self, tolerance: float) -> Bools:
        """Where the winner is within the tolerance."""
        rows = np.arange(len(self.contenders)).reshape(-1, *[1] * self.winner.ndim)
        return (self.within(tolerance) & (rows == self.winner)).any(axis=0)

    def fullest_slice(self, free: Sequence[str]) -> dict[str, int]:
        """Positions on the other axes at which the most can be judged; of equals, the most central."""
        axes = self.comparison.axes
        free = list({directions(self.comparison)[name] for name in free})
        held = [axis for axis in axes if axis not in free]
        summed = (0, *(1 + axes.index(axis) for axis in free))
        score = self.judged.sum(summed) * (self.value.size + 1.0) + (~np.isnan(self.value)).sum(summed)
        places = np.argwhere(np.atleast_1d(score == score.max()))
        centre = (np.array(np.shape(score) or (1,)) - 1) / 2
        best = places[np.abs(places - centre).sum(axis=1).argmin()]
        return {axis: int(at) for axis, at in zip(held, best, strict=False)}
