"""Array types, and the rounding that recovers the numbers a user meant."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

_SHORT_DECIMALS = ((8, 1e-12), (12, 2e-15))
"""Digits, and by how much round-off may miss a decimal of so many."""


def snap(x: ArrayLike, rtol: float = 1e-13) -> Floats:
    """Make an integer of what only round-off keeps from being one, such as 100 × 0.29."""
    x = np.asarray(x, dtype=float)
    nearest = np.rint(x)
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(x - nearest) <= rtol * np.abs(x), nearest, x)


def is_integer(x: ArrayLike) -> Bools:
    snapped = snap(x)
    return snapped == np.rint(snapped)


def meant(x: float) -> float:
    """The short decimal that `x` misses by round-off alone: 0.1 + 0.2 gives 0.3, and 1/3 stays as it is."""
    if float(f"{x:.14g}") == x:
        return x
    for digits, rtol in _SHORT_DECIMALS:
        short = float(f"{x:.{digits}g}")
        if abs(short - x) <= rtol * abs(x):
            return short
    return x


def meant_each(x: Floats) -> Floats:
    """`meant` of each value."""
    result, is_short = x.copy(), round_significant(x, 14) == x
    with np.errstate(invalid="ignore"):
        for digits, rtol in reversed(_SHORT_DECIMALS):
            short = round_significant(x, digits)
            np.copyto(result, short, where=~is_short & (np.abs(short - x) <= rtol * np.abs(x)))
    # Rounding a whole array is exact only where the powers of ten are.
    rare = (np.abs(x) < 1e-8) | (np.abs(x) >= np.where(is_short, 1e14, 1e8))
    result[rare] = [meant(value) for value in x[rare].tolist()]
    return result


def round_significant(x: Floats, digits: int) -> Floats:
    """Round to decimal digits, so that a computed 0.30000000000000004 is stored as 0.3."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        power = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(x))), 0, 22)
        return np.where(np.abs(x) > 1e-10, np.rint(x * power) / power, x)
