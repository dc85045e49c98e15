"""Array types, and the rounding that recovers the numbers a user meant."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

EPSILON, SMALLEST = float(np.finfo(float).eps), float(np.finfo(float).tiny)

_SHORT_DECIMALS = ((8, 1e-12), (12, 2e-15))
"""Digits, and by how much round-off may miss a decimal of so many."""
_TYPED_DIGITS = 14
"""Arithmetic seldom ends on a decimal as short as this, so such a value is taken as it was typed."""
RANGE_DIGITS = 12
"""What a logarithmic range keeps. Stored cubes may have the values of any range with `num` cut to these."""
_ROUND_OFF = 1e-13
"""What some hundreds of operations can add up to."""
_NEAR_ONE = 1e-6
"""Loads and probabilities count by their distance from 1, of which round-off is no more than this share."""


def snap(x: ArrayLike, rtol: float = 1e-13) -> Floats:
    """Make an integer of what only round-off keeps from being one, such as 100 × 0.29."""
    x = np.asarray(x, dtype=float)
    nearest = np.rint(x)
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(x - nearest) <= rtol * np.abs(x), nearest, x)


def is_integer(x: ArrayLike) -> Bools:
    snapped = snap(x)
    return snapped == np.rint(snapped)


def has_digits(x: float, digits: int) -> bool:
    """Whether so many significant digits write `x` in full."""
    return float(f"{x:.{digits}g}") == x


def _is_count(x: float) -> bool:
    return abs(x) < 2**53 and x % 1 == 0


def nearest_short_decimal(x: float) -> float:
    """The short decimal that `x` misses by round-off alone: 0.1 + 0.2 gives 0.3, and 1/3 stays as it is."""
    if has_digits(x, _TYPED_DIGITS) or _is_count(x):
        return x
    for digits, rtol in _SHORT_DECIMALS:
        short = float(f"{x:.{digits}g}")
        if abs(short - x) <= rtol * abs(x):
            return short
    return x


def nearest_short_decimals(x: Floats) -> Floats:
    """`nearest_short_decimal` of each value."""
    result, is_short = x.copy(), round_significant(x, _TYPED_DIGITS) == x
    with np.errstate(invalid="ignore"):
        for digits, rtol in reversed(_SHORT_DECIMALS):
            short = round_significant(x, digits)
            np.copyto(result, short, where=~is_short & (np.abs(short - x) <= rtol * np.abs(x)))
    # Rounding a whole array is exact only where the powers of ten are.
    rare = (np.abs(x) < 1e-8) | (np.abs(x) >= np.where(is_short, 1e14, 1e8))
    result[rare] = [nearest_short_decimal(value) for value in x[rare].tolist()]
    return result


def alike(x: float, y: float) -> bool:
    """Whether two values differ by round-off alone, or by the cut of one of them to a range's digits."""
    gap = abs(x - y)
    if x == y or not are_near(x, y) or (_is_count(x) and _is_count(y)):
        return x == y
    if gap > max(_NEAR_ONE * abs(x - 1), math.ulp(1)) and abs(x - 1) < 0.5:
        return False
    typed = has_digits(x, _TYPED_DIGITS) and has_digits(y, _TYPED_DIGITS)
    cuts = [value for value in (x, y) if has_digits(value, RANGE_DIGITS) or _is_count(value)]
    if len(cuts) == 1:  # a range is never cut before its decimal point
        cut = cuts[0]
        last_digit = min(10.0 ** (math.floor(math.log10(abs(cut))) + 1 - RANGE_DIGITS), 1)
        if gap <= 0.51 * last_digit and not (typed and has_digits(cut, 8)):
            return True
    return not typed and gap <= _ROUND_OFF * abs(x)


def are_near(x: ArrayLike, y: ArrayLike) -> Bools:
    """A quick test that all pairs pass that are `alike`, and few others."""
    with np.errstate(invalid="ignore"):
        return np.abs(np.subtract(x, y)) < 10.0 ** (1 - RANGE_DIGITS) * np.abs(x)


def without_round_off(x: float) -> float:
    """One value for those that are `alike`, unless they lie on either side of a rounding's edge."""
    cut = float(f"{x:.{RANGE_DIGITS}g}" if abs(x) < 10**RANGE_DIGITS else f"{x:.0f}")
    return cut if alike(x, cut) else x


def round_significant(x: Floats, digits: int) -> Floats:
    """Round to decimal digits, so that a computed 0.30000000000000004 is stored as 0.3."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        power = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(x))), 0, 22)
        return np.where(np.abs(x) > 1e-10, np.rint(x * power) / power, x)
