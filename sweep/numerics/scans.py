"""Passes over arrays inside kernels: a search, and a reflected walk in vector registers.

Each step of a walk depends on the one before, so no compiler vectorises it unasked. Here each lane takes one
segment of the walk, and the segments are joined afterwards. It is written in LLVM's portable vector types,
which any processor can run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from sweep.numerics.compiled import kernel, leaf_kernel
from sweep.numerics.floats import Array

_LANES = 16
"""The 32-bit integers in a register of AVX-512. AVX2 takes two, whose steps then overlap in time."""
_LANE_BITS = [1 << bit for bit in range(_LANES.bit_length() - 1)]
_TILE = _LANES * _LANES
LONGEST_WALK = 8 * _TILE
"""Long enough to hide the cost of joining, and short enough that a walk's heights cross few levels."""


class _Vectors:
    """Writes the code for vectors of one type of integer."""

    def __init__(self, builder: ir.IRBuilder, integer: ir.Type) -> None:
        self.builder, self.zeros = builder, ir.Constant(ir.VectorType(integer, _LANES), None)

    def _at(self, data: ir.Value, index: ir.Value) -> ir.Value:
        vector = ir.VectorType(data.type.pointee, _LANES)
        return self.builder.bitcast(self.builder.gep(data, [index]), vector.as_pointer())

    def load(self, data: ir.Value, index: ir.Value) -> ir.Value:
        """The integers may be narrower than ours."""
        return self.builder.sext(self.builder.load(self._at(data, index), align=4), self.zeros.type)

    def store(self, values: ir.Value, data: ir.Value, index: ir.Value) -> None:
        self.builder.store(values, self._at(data, index), align=4)

    def pick(self, a: ir.Value, b: ir.Value, lanes: list[int]) -> ir.Value:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), _LANES), lanes))

    def spread(self, number: ir.Value) -> ir.Value:
        first = self.builder.insert_element(self.zeros, number, ir.IntType(32)(0))
        return self.pick(first, first, [0] * _LANES)

    def least(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self.builder.select(self.builder.icmp_signed("<", a, b), a, b)

    def most(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self.builder.select(self.builder.icmp_signed(">", a, b), a, b)

    def across(self, values: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
        """All lanes combined, in each lane."""
        for bit in _LANE_BITS:
            values = combine(values, self.pick(values, values, [lane ^ bit for lane in range(_LANES)]))
        return values

    def before(self, values: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
        """For each lane, 0 combined with all earlier lanes (Hillis and Steele's scan)."""

        def shifted(values: ir.Value, shift: int) -> ir.Value:
            return self.pick(self.zeros, values, list(range(_LANES - shift, 2 * _LANES - shift)))

        for shift in _LANE_BITS:
            values = combine(values, shifted(values, shift))
        return shifted(values, 1)

    def transposed(self, rows: list[ir.Value]) -> list[ir.Value]:
        """Each step swaps one bit of a row's number with that bit of a lane's."""
        for bit in reversed(_LANE_BITS):
            lower = [_LANES + i - bit if i & bit else i for i in range(_LANES)]
            upper = [_LANES + i if i & bit else i + bit for i in range(_LANES)]
            rows = [
                self.pick(rows[r & ~bit], rows[r | bit], upper if r & bit else lower) for r in range(_LANES)
            ]
        return rows

    def variable(self, first: ir.Value, combine: Callable[..., ir.Value]) -> Callable[[ir.Value], ir.Value]:
        """A running total. Calling it takes in one more vector, and gives the total."""
        place = cgutils.alloca_once_value(self.builder, first)

        def take_in(values: ir.Value) -> ir.Value:
            self.builder.store(total := combine(self.builder.load(place), values), place)
            return total

        return take_in


@intrinsic
def _walk_in_lanes(
    typing_context: Any,
    changes: Any,
    first: Any,
    count: Any,
    unit: Any,
    slope: Any,
    height: Any,
    heights: Any,
) -> Any:
    """As `walk`, for a whole number of tiles: the free path, less the least of 0 and that path so far."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        source, target = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 6)
        )
        first, count, unit, slope, height = arguments[1:6]
        v, add, index = _Vectors(builder, unit.type), builder.add, count.type
        segment = builder.udiv(count, index(_LANES))

        def every_vector(stop: ir.Value) -> Any:
            return cgutils.for_range_slice(builder, index(0), stop, index(_LANES))

        # Each segment's path, as if it began at 0 with no slope.
        slopes, path = v.variable(v.zeros, add), v.variable(v.zeros, add)
        lanes = [builder.gep(source, [add(first, builder.mul(segment, index(i)))]) for i in range(_LANES)]
        with every_vector(segment) as (step, _):
            for i, column in enumerate(v.transposed([v.load(lane, step) for lane in lanes])):
                place = add(builder.mul(step, index(_LANES)), index(i * _LANES))
                v.store(path(slopes(builder.mul(column, v.spread(unit)))), target, place)
        first_slopes = add(v.before(slopes(v.zeros), add), v.spread(slope))
        rises = add(path(v.zeros), builder.mul(first_slopes, v.spread(builder.trunc(segment, unit.type))))
        # The free path, and each segment's lowest point.
        line = v.variable(add(v.before(rises, add), v.spread(height)), add)
        depth = v.variable(v.zeros, v.least)
        with every_vector(count) as (step, _):
            v.store(free := add(v.load(target, step), line(first_slopes)), target, step)
            depth(free)
        floor = v.variable(v.before(depth(v.zeros), v.least), v.least)
        ceiling = v.spread(unit.type(2 ** (unit.type.width - 1) - 1))
        lowest, highest = v.variable(ceiling, v.least), v.variable(v.zeros, v.most)
        with every_vector(count) as (step, _):
            free = v.load(target, step)
            v.store(reflected := builder.sub(free, floor(free)), target, step)
            lowest(reflected)
            highest(reflected)
        ends = (
            add(first_slopes, slopes(v.zeros)),
            v.across(lowest(ceiling), v.least),
            v.across(highest(v.zeros), v.most),
        )
        last = [builder.extract_element(end, ir.IntType(32)(_LANES - 1)) for end in ends]
        return context.make_tuple(builder, signature.return_type, last)

    narrow = heights.dtype
    return types.UniTuple(narrow, 3)(
        changes, types.intp, types.intp, narrow, narrow, narrow, heights
    ), generate


@leaf_kernel
def walk(
    changes: Array, first: int, count: int, unit: int, slope: int, height: int, heights: Array
) -> tuple[int, int, int, int]:
    """A walk that is reflected at 0. At each of `count` steps its slope changes by so many of the `unit`.

    It fills `heights`, in another order than the steps. It gives the last height and slope, and the lowest
    and the highest height.
    """
    tiled, lowest, highest = count - count % _TILE, 1 << 62, 0
    if tiled:
        slope, lowest, highest = _walk_in_lanes(changes, first, tiled, unit, slope, height, heights)  # type: ignore[call-arg]
        height = heights[tiled - 1]
    for i in range(tiled, count):
        slope += changes[np.uint64(first + i)] * unit
        heights[np.uint64(i)] = height = max(height + slope, 0)
        lowest, highest = min(lowest, height), max(highest, height)
    return height, slope, lowest, highest


@kernel
def count_below(levels: Array, value: float) -> int:
    """How many of the rising `levels` are below the value: a binary search with no branch to mispredict."""
    low, size = np.uint64(0), np.uint64(levels.size)
    while size > 1:
        half = size >> np.uint64(1)
        low += half * np.uint64(levels[low + half] < value)
        size -= half
    return int(np.int64(low)) + int(levels.size > 0 and levels[low] < value)
