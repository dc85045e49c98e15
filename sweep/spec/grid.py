"""The grid of one duration law, and its division into blocks of points."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sweep.models.model import Model
from sweep.models.points import Points
from sweep.numerics.floats import Array, Floats

Block = tuple[range, ...]
"""A box of points: a range of positions on each axis but the level. It is one chunk of a stored array."""

_BLOCK_CELLS = 1 << 18
"""A chunk of 2 MB, which outweighs the cost of a file or a request."""
_THINNED_POINTS = 2000
"""They are checked in a moment."""


@dataclass(frozen=True, eq=False)
class Grid:
    model: Model
    values: Mapping[str, Array]
    """Each parameter that is in use, in the model's order. A fixed one has a single value."""
    axes: tuple[str, ...]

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
        return self.values.get(self.model.level or "", np.zeros(1))

    def width(self, metric: str) -> int:
        """The metric's cells at each point."""
        return self.levels.size if self.model.metric(metric).has_level else 1

    def without_levels(self) -> Self:
        """The same points, in the fewest blocks."""
        values = {name: values for name, values in self.values.items() if name != self.model.level}
        return replace(self, values=values, axes=self.point_axes)

    def thinned(self, keep: str = "") -> Self:
        """Few points, spread from end to end of each axis, with every choice and every value of `keep`."""
        values = dict(self.values)
        numeric = [axis for axis in self.point_axes if not self.model.parameter(axis).choices]
        long = sorted(set(numeric) - {keep}, key=lambda axis: (values[axis].size, axis))
        room = _THINNED_POINTS / (values[keep].size if keep in numeric else 1)
        for left, axis in zip(range(len(long), 0, -1), long, strict=True):
            count = min(max(int(room ** (1 / left)), 2 if room >= 2 else 1), values[axis].size)
            values[axis] = values[axis][np.linspace(0, values[axis].size - 1, count).astype(int)]
            room /= count
        return replace(self, values=values)

    @cached_property
    def block_shape(self) -> tuple[int, ...]:
        room = max(_BLOCK_CELLS // self.levels.size, 1)
        shape = []
        for axis in reversed(self.point_axes):
            size = self.values[axis].size
            # The points of a block share their choices, so an estimator can branch on them.
            parts = size if self.model.parameter(axis).choices else math.ceil(size / room)
            shape.append(math.ceil(size / parts))
            room = max(room // shape[-1], 1)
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
        shape = [len(positions) for positions in block]
        if axis not in self.point_axes:
            return np.broadcast_to(along[0], math.prod(shape))
        at = self.point_axes.index(axis)
        part = along[block[at].start : block[at].stop]
        return np.broadcast_to(part.reshape([-1] + [1] * (len(shape) - at - 1)), shape).ravel()

    def points(self, block: Block) -> Points:
        numbers, choices = {}, {}
        for name, values in self.values.items():
            if self.model.parameter(name).choices:
                choices[name] = str(
                    values[block[self.point_axes.index(name)].start if name in self.axes else 0]
                )
            elif name != self.model.level:
                numbers[name] = self.spread(block, name, values.astype(float, copy=False))
        return self.model.points(numbers, choices)
