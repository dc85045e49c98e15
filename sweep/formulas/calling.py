"""Calls a function on whole arrays where that gives the right result, and else cell by cell."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sweep.numeric import Floats

Arguments = Mapping[str, Floats | str]
Cell = tuple[int, ...]


def call_on_cells(
    function: Callable[..., Any], arguments: Arguments, shape: tuple[int, int]
) -> tuple[Floats, dict[Cell, Exception]]:
    """The values, and what each failing cell raised."""
    with np.errstate(all="ignore"):
        with suppress(Exception):
            values = _call(function, arguments, shape)
            if values.size == 1 or _is_cellwise(function, arguments, values):
                return values, {}
        values, errors = np.full(shape, np.nan), {}
        for cell in np.ndindex(shape):
            try:
                values[cell] = _call_on_one(function, _at(arguments, shape, cell))
            except Exception as error:
                errors[cell] = error.with_traceback(None)
    return values, errors


def _call(function: Callable[..., Any], arguments: Mapping[str, Any], shape: tuple[int, int]) -> Floats:
    copies = {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in arguments.items()}
    result = function(**copies)
    values = np.asarray(result)
    if np.ma.is_masked(result):  # what lies under a mask is no result
        values = np.where(result.mask, np.nan, values)
    if values.dtype.kind == "O" and result is not None:  # such as fractions, or mpmath's numbers
        values = values.astype(float)
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"the formula must return real numbers, not {'None' if result is None else values.dtype}"
        )
    return np.array(np.broadcast_to(values, shape), dtype=float)


def _at(arguments: Arguments, shape: tuple[int, ...], cell: Cell) -> dict[str, Any]:
    return {
        name: v if isinstance(v, str) else np.broadcast_to(v, shape)[cell] for name, v in arguments.items()
    }


def _call_on_one(function: Callable[..., Any], numbers: Mapping[str, Any]) -> float:
    try:
        return float(_call(function, numbers, (1, 1))[0, 0])
    except Exception as error:
        with suppress(Exception):  # it may need arrays
            arrays = {name: v if isinstance(v, str) else np.full((1, 1), v) for name, v in numbers.items()}
            return float(_call(function, arrays, (1, 1))[0, 0])
        raise error


def _is_cellwise(function: Callable[..., Any], arguments: Arguments, values: Floats) -> bool:
    """A sum or a maximum that was meant for one cell runs over all of them, with no error. This finds it."""
    rows, columns = values.shape
    cells = {(0, 0), (0, columns - 1), (rows // 2, columns // 2), (rows - 1, 0), (rows - 1, columns - 1)}
    alone = [_call_on_one(function, _at(arguments, values.shape, cell)) for cell in cells]
    return bool(np.allclose(alone, [values[cell] for cell in cells], rtol=1e-9, atol=0, equal_nan=True))
