"""The grid of one duration law, and its division into blocks of points."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sweep.models.model import Model
from sweep.models.points import Points
from sweep.numerics.floats import Array, Floats, Ints

Block = tuple[range, ...]
"""A box of points: a range of positions on each axis but the level. It is one chunk of a stored array."""

POINT = "point"
"""The axis along which paired keys vary together. Its values are 0, 1, …."""
_ROWS_WITH_OWN_LEVELS = 256
"""In a block. Each level is planned by itself and reads the whole block, so blocks must be short."""
_BLOCK_CELLS = 1 << 18
"""A chunk of 2 MB, which outweighs the cost of a file or a request."""
_THINNED_POINTS = 2000
"""They are checked in a moment."""


class Part(NamedTuple):
    """Points of a block that share their levels, and their choices, on which an estimator may branch."""

    rows: Ints
    points: Points
    levels: Floats


def row_codes(columns: Sequence[Array]) -> Ints:
    """The same number for equal rows, counting up from 0 in the order in which they first appear."""
    codes = np.zeros(columns[0].size, dtype=np.int64)
    for column in columns:
        own, kinds = pd.factorize(column)
        if kinds.size == codes.size:  # as in most designs: one column tells all rows apart
            return own
        codes = pd.factorize(codes * kinds.size + own)[0]
    return codes


@dataclass(frozen=True, eq=False)
class Grid:
    model: Model
    values: Mapping[str, Array]
    """Each parameter that is in use, in the model's order. A fixed one has a single value."""
    axes: tuple[str, ...]
    paired: tuple[str, ...] = ()
    """The keys that have a value for each position on the axis `point`. `values` then holds that axis too."""
    labels: Mapping[str, Array] = field(default_factory=dict)
    """Further columns along that axis, which no result depends on."""
    stored_block: Mapping[str, int] = field(default_factory=dict)
    """The size of a store's blocks along each axis, if the grid is that store's or has grown from it."""

    def axis_of(self, name: str) -> str:
        return POINT if name in self.paired else name

    def is_choice(self, name: str) -> bool:
        return name != POINT and bool(self.model.parameter(name).choices)

    @property
    def columns(self) -> dict[str, Array]:
        return {name: self.values[name] for name in self.paired} | dict(self.labels)

    def with_columns(self, columns: Mapping[str, Array]) -> Self:
        """With other paired points."""
        values = {name: columns[name] for name in self.paired} | {
            POINT: np.arange(columns[self.paired[0]].size)
        }
        labels = {name: column for name, column in columns.items() if name not in values}
        return replace(self, values={**self.values, **values}, labels=labels)

    @property
    def law(self) -> str:
        return str(self.values["duration"][0])

    @property
    def point_axes(self) -> tuple[str, ...]:
        return tuple(axis for axis in self.axes if axis != self.model.level)

    @property
    def point_count(self) -> int:
        return math.prod(self.values[axis].size for axis in self.point_axes)

    @property
    def levels(self) -> Floats:
        """Those of every point. Where each has its own, a `Part` gives them, and this only their number."""
        name = self.model.level or ""
        return self.values[name] if name in self.values and name not in self.paired else np.zeros(1)

    def width(self, metric: str) -> int:
        """The metric's cells at each point."""
        return self.levels.size if self.model.metric(metric).has_level else 1

    def without_levels(self) -> Self:
        """The same points, in the fewest blocks."""
        values = {name: values for name, values in self.values.items() if name != self.model.level}
        paired = tuple(name for name in self.paired if name in values)
        return replace(self, values=values, axes=self.point_axes, paired=paired)

    def thinned(self, keep: str = "") -> Self:
        """Few points, spread from end to end of each axis, with every choice and every value of `keep`."""
        values = dict(self.values)
        numeric = [axis for axis in self.point_axes if not self.is_choice(axis)]
        keep = self.axis_of(keep)
        long = sorted(set(numeric) - {keep}, key=lambda axis: (values[axis].size, axis))
        room = _THINNED_POINTS / (values[keep].size if keep in numeric else 1)
        for left, axis in zip(range(len(long), 0, -1), long, strict=True):
            count = min(max(int(room ** (1 / left)), 2 if room >= 2 else 1), values[axis].size)
            kept = np.linspace(0, values[axis].size - 1, count).astype(int)
            values |= {name: values[name][kept] for name in values if self.axis_of(name) == axis}
            room /= count
        return replace(self, values=values)

    @property
    def keeps_blocks(self) -> bool:
        """Whether the store's blocks still have about the right size, so that its chunks can stay."""
        sizes = {axis: self.stored_block.get(axis, 1) for axis in self.point_axes}
        mixed = any(size > 1 and self.is_choice(axis) for axis, size in sizes.items())
        fits = _BLOCK_CELLS / 4 <= math.prod(sizes.values()) * self.levels.size <= 2 * _BLOCK_CELLS
        return bool(self.stored_block) and fits and not mixed and self.model.level not in self.paired

    @cached_property
    def block_shape(self) -> tuple[int, ...]:
        if self.keeps_blocks:
            return tuple(self.stored_block.get(axis, 1) for axis in self.point_axes)
        room = max(_BLOCK_CELLS // self.levels.size, 1)
        shape = []
        for axis in reversed(self.point_axes):
            size = self.values[axis].size
            most = min(room, _ROWS_WITH_OWN_LEVELS) if self.model.level in self.paired else room
            parts = size if self.is_choice(axis) else math.ceil(size / most)
            shape.append(math.ceil(size / parts))
            room = max(most // shape[-1], 1)
        return tuple(reversed(shape))

    def blocks(self) -> Iterator[Block]:
        sizes = (self.values[axis].size for axis in self.point_axes)
        return itertools.product(
            *(
                [range(start, min(start + step, size)) for start in range(0, size, step)]
                for size, step in zip(sizes, self.block_shape, strict=True)
            )
        )

    def spread(self, block: Block, axis: str, along: Array) -> Array:
        """Repeat what is known along one axis for every point of the block, in C order."""
        shape, axis = [len(positions) for positions in block], self.axis_of(axis)
        if axis not in self.point_axes:
            return np.broadcast_to(along[0], math.prod(shape))
        at = self.point_axes.index(axis)
        part = along[block[at].start : block[at].stop]
        return np.broadcast_to(part.reshape([-1] + [1] * (len(shape) - at - 1)), shape).ravel()

    def points(self, block: Block, row: int = 0) -> Points:
        """All the points of the block, with the choices of the one in that row."""
        numbers, choices = {}, {}
        place = np.unravel_index(row, [len(positions) for positions in block])
        at = {axis: positions[i] for axis, positions, i in zip(self.point_axes, block, place, strict=True)}
        for name, values in self.values.items():
            if self.is_choice(name):
                choices[name] = str(values[at.get(self.axis_of(name), 0)])
            elif name not in (self.model.level, POINT):
                numbers[name] = self.spread(block, name, values.astype(float, copy=False))
        return self.model.points(numbers, choices)

    def parts(self, block: Block, rows: Ints | None = None) -> Iterator[Part]:
        """Of the points in these rows of the block. There is one, unless choices or the level are paired."""
        count = math.prod(map(len, block))
        rows = np.arange(count) if rows is None else rows
        dividing = [name for name in self.paired if self.is_choice(name) or name == self.model.level]
        columns = {name: self.spread(block, name, self.values[name]) for name in dividing}
        groups = [rows]
        if columns:
            codes = row_codes([column[rows] for column in columns.values()])
            groups = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
        for group in groups:
            points, own = self.points(block, group[0]), columns.get(self.model.level or "")
            levels = self.levels if own is None else own[group[:1]]
            yield Part(group, points if group.size == count else points.take(group), levels)
