"""A box of the grid throughout which an approximation stays within the tolerance."""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from sweep.analysis import cubes
from sweep.analysis.coordinates import Coordinate
from sweep.numerics.floats import Array, Bools, Ints

EVERYWHERE = "any parameters"
_MOST_BINS = 1 << 16
"""It keeps the search for a box well under a second."""
_MOST_BINS_ON_AN_AXIS = 128
"""The search grows with its square."""

Box = list[slice]


@dataclass(frozen=True)
class Region:
    words: str
    cells: int


class RegionFinder:
    """Counts hits and misses on a grid that is coarse enough to keep. A bin with any miss is unusable."""

    def __init__(self, data: xr.Dataset, sizes: dict[str, int], contenders: int) -> None:
        sides = []
        for axis, size in sizes.items():
            keys = [Coordinate.of(data, name) for name in cubes.paired(data) if axis == cubes.POINT]
            sides += keys or [Coordinate(axis, axis, data[axis].values, np.arange(size), size)]
        shape = [min(x.steps, _MOST_BINS_ON_AN_AXIS) for x in sides]
        while math.prod(shape) > _MOST_BINS:
            shape[shape.index(max(shape))] = math.ceil(max(shape) * 0.8) - (max(shape) < 5)
        self._shape = tuple(shape)
        self._sides = [replace(x, steps=steps) for x, steps in zip(sides, shape, strict=True)]
        self._offsets = {axis: np.zeros(size, dtype=np.int64) for axis, size in sizes.items()}
        for at, x in enumerate(self._sides):
            self._offsets[x.axis] += x.step(x.ranks) * math.prod(shape[at + 1 :])
        self._counts = np.zeros((contenders, 2, math.prod(shape)), dtype=np.int64)

    def add(self, block: cubes.Block, positions: Ints, hit: Bools, missed: Bools) -> None:
        """Both have a row for each contender, and a column for each of these positions in the block."""
        flat = np.zeros(1, dtype=np.int64)
        for axis, offsets in self._offsets.items():
            flat = (flat[:, None] + offsets[block[axis]]).ravel()
        flat = flat[positions]
        for counts, *masks in zip(self._counts, hit, missed, strict=True):
            counts += [np.bincount(flat[mask], minlength=counts.shape[1]) for mask in masks]

    def region(self, contender: int) -> Region | None:
        hits, misses = (counts.reshape(self._shape) for counts in self._counts[contender])
        box = _clean_box(hits, misses) if hits.any() else None
        if box is None:
            return None
        limits = [self._limit(at, _span(hits, at, box)) for at in range(len(box))]
        return Region(", ".join(filter(None, limits)) or EVERYWHERE, int(hits[tuple(box)].sum()))

    def _limit(self, at: int, kept: slice) -> str:
        if kept == slice(0, self._shape[at]):
            return ""
        steps = np.arange(self._shape[at])
        return self._sides[at].words((kept.start <= steps) & (steps < kept.stop), self._sides[at].name)


def _margin(counts: Array, at: int) -> Ints:
    return counts.sum(axis=tuple(axis for axis in range(counts.ndim) if axis != at))


def _span(counts: Array, at: int, box: Box) -> slice:
    """From the first to the last position on an axis that has a count inside the box."""
    present = np.flatnonzero(_margin(counts[tuple(box)], at)) + box[at].start
    return slice(int(present[0]), int(present[-1]) + 1)


def _clean_box(hits: Array, misses: Array) -> Box | None:
    """A large box without a miss: peel faces off until none is left, then grow it where it can grow."""
    if not (clean := np.where(misses > 0, 0, hits)).any():
        return None
    box = [slice(0, size) for size in hits.shape]
    while misses[tuple(box)].any():
        box = [_span(clean, at, box) for at in range(len(box))]
        good, bad = clean[tuple(box)], misses[tuple(box)]
        faces = []
        for at, side in enumerate(box):
            if side.stop - side.start > 1:
                lost, gained = _margin(good, at), _margin(bad, at)
                for end, rest in (
                    (0, slice(side.start + 1, side.stop)),
                    (-1, slice(side.start, side.stop - 1)),
                ):
                    faces.append((gained[end] / lost[end], -lost[end], at, rest.start, rest.stop))
        if bad.any():  # peel the face that holds the most misses for each hit
            *_, at, start, stop = max(faces)
            box[at] = slice(start, stop)
    while wider := [grown for grown in _one_wider(box, hits.shape) if not misses[tuple(grown)].any()]:
        box = max(wider, key=lambda grown: hits[tuple(grown)].sum())
    return box


def _one_wider(box: Box, shape: tuple[int, ...]) -> list[Box]:
    return [
        [*box[:at], slice(start, stop), *box[at + 1 :]]
        for at, side in enumerate(box)
        for start, stop in ((side.start - 1, side.stop), (side.start, side.stop + 1))
        if start >= 0 and stop <= shape[at]
    ]
