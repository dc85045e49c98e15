"""Passes over arrays inside kernels: a search, and running sums and minima in vector registers.

Each element of a scan depends on the one before, so no compiler vectorises it unasked. These spell out the
Hillis–Steele scan of 16 integers in LLVM's portable vector types, which any processor can run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Array

LANES = 16
"""Arrays are read and written in whole vectors, so their length must be a multiple of this."""


def _lanes(indices: list[int]) -> ir.Constant:
    return ir.Constant(ir.VectorType(ir.IntType(32), LANES), indices)


def _vector_scan(combine: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> Any:
    """For a `combine` that leaves a value alone when the other is 0, or that takes 0 in anyway."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        source, target, first, carry = arguments
        vector = ir.VectorType(carry.type, LANES)
        zeros = ir.Constant(vector, None)

        def address(array: ir.Value) -> ir.Value:
            data = context.make_array(signature.args[0])(context, builder, array).data
            return builder.bitcast(builder.gep(data, [first]), vector.as_pointer())

        values = builder.load(address(source), align=4)
        for shift in (1, 2, 4, 8):
            earlier = builder.shuffle_vector(
                zeros, values, _lanes(list(range(LANES - shift, 2 * LANES - shift)))
            )
            values = combine(builder, values, earlier)
        carries = builder.insert_element(zeros, carry, ir.IntType(32)(0))
        carries = builder.shuffle_vector(carries, zeros, _lanes([0] * LANES))
        builder.store(combine(builder, values, carries), address(target), align=4)
        return combine(builder, carry, builder.extract_element(values, ir.IntType(32)(LANES - 1)))

    @intrinsic
    def scan(typing_context: Any, source: Any, target: Any, first: Any, carry: Any) -> Any:
        return source.dtype(source, source, first, source.dtype), generate

    return scan


_sum = _vector_scan(lambda builder, a, b: builder.add(a, b))
_least = _vector_scan(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))


@kernel
def running_sum(values: Array, count: int, start: int) -> None:
    """In place: `start` plus the sum of the values so far."""
    carry = values.dtype.type(start)
    for first in range(0, count, LANES):
        carry = _sum(values, values, first, carry)


@kernel
def running_floor(values: Array, count: int, out: Array) -> None:
    """The least of 0 and the values so far."""
    carry = values.dtype.type(0)
    for first in range(0, count, LANES):
        carry = _least(values, out, first, carry)


@kernel
def count_below(levels: Array, value: float) -> int:
    """How many of the rising `levels` are below the value: a binary search with no branch to mispredict."""
    low, size = np.uint64(0), np.uint64(levels.size)
    while size > 1:
        half = size >> np.uint64(1)
        low += half * np.uint64(levels[low + half] < value)
        size -= half
    return int(np.int64(low)) + int(levels.size > 0 and levels[low] < value)
