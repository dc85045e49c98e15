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

from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Array

_LANES = 16
"""The 32-bit integers in a register of AVX-512. AVX2 takes two, whose steps then overlap in time."""
_LANE_BITS = [1 << bit for bit in range(_LANES.bit_length() - 1)]
_SEGMENT = 64
"""Long enough to hide the cost of joining, and short enough that a walk's heights cross few levels."""
WALK_STEPS = _LANES * _SEGMENT


class _Vectors:
    """Writes the code for vectors of one type of integer."""

    def __init__(self, builder: ir.IRBuilder, integer: ir.Type) -> None:
        self.builder, self.zeros = builder, ir.Constant(ir.VectorType(integer, _LANES), None)

    def at(self, data: ir.Value, index: ir.Value, offset: int = 0) -> ir.Value:
        element = self.builder.gep(data, [self.builder.add(index, index.type(offset))])
        return self.builder.bitcast(element, self.zeros.type.as_pointer())

    def pick(self, a: ir.Value, b: ir.Value, lanes: list[int]) -> ir.Value:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), _LANES), lanes))

    def spread(self, number: ir.Value) -> ir.Value:
        first = self.builder.insert_element(self.zeros, number, ir.IntType(32)(0))
        return self.pick(first, first, [0] * _LANES)

    def least(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self.builder.select(self.builder.icmp_signed("<", a, b), a, b)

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
def reflect(typing_context: Any, changes: Any, slope: Any, height: Any, heights: Any) -> Any:
    """The heights of a walk that is reflected at 0: its free path, less the least of 0 and that path so far.

    The walk starts at `height` with `slope`, and has `WALK_STEPS` `changes` of its slope. The `heights` come
    in another order than the steps, but the last is the last.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> None:
        array = context.make_array(signature.args[0])
        source, target = (array(context, builder, arguments[i]).data for i in (0, 3))
        v, add = _Vectors(builder, arguments[1].type), builder.add

        def every_vector(stop: int) -> Any:
            return cgutils.for_range_slice(builder, *map(cgutils.intp_t, (0, stop, _LANES)))

        # Each segment's path, as if it began at 0 with no slope.
        slopes, path = v.variable(v.zeros, add), v.variable(v.zeros, add)
        with every_vector(_SEGMENT) as (step, _):
            rows = [builder.load(v.at(source, step, lane * _SEGMENT), align=4) for lane in range(_LANES)]
            for i, column in enumerate(v.transposed(rows)):
                place = v.at(target, builder.mul(step, step.type(_LANES)), i * _LANES)
                builder.store(path(slopes(column)), place, align=4)
        first_slopes = add(v.before(slopes(v.zeros), add), v.spread(arguments[1]))
        rises = add(path(v.zeros), builder.mul(first_slopes, v.spread(arguments[1].type(_SEGMENT))))
        # The free path, and each segment's lowest point.
        line = v.variable(add(v.before(rises, add), v.spread(arguments[2])), add)
        lowest = v.variable(v.zeros, v.least)
        with every_vector(WALK_STEPS) as (step, _):
            free = add(builder.load(v.at(target, step), align=4), line(first_slopes))
            builder.store(free, v.at(target, step), align=4)
            lowest(free)
        floor = v.variable(v.before(lowest(v.zeros), v.least), v.least)
        with every_vector(WALK_STEPS) as (step, _):
            free = builder.load(v.at(target, step), align=4)
            builder.store(builder.sub(free, floor(free)), v.at(target, step), align=4)

    return types.void(changes, changes.dtype, changes.dtype, changes), generate


@kernel
def count_below(levels: Array, value: float) -> int:
    """How many of the rising `levels` are below the value: a binary search with no branch to mispredict."""
    low, size = np.uint64(0), np.uint64(levels.size)
    while size > 1:
        half = size >> np.uint64(1)
        low += half * np.uint64(levels[low + half] < value)
        size -= half
    return int(np.int64(low)) + int(levels.size > 0 and levels[low] < value)
