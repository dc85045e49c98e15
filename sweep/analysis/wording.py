"""Numbers and places as people read them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep.common.names import GREEK
from sweep.numerics.floats import Array

ROUND_OFF = 1e-13
"""A smaller error says nothing of the formula, so it is printed as 0."""
FACTOR_FROM = 2
"""A percentage hides how far too low a value is, so from this factor on errors are shown as factors."""
_SYMBOLS = {name: letter for letter, name in GREEK.items() if name != "rate"}  # λ is other things too


def value(x: Any) -> str:
    """A coordinate, with the digits needed to select it."""
    if isinstance(x, float | np.floating):
        return f"{x:.15g}"
    return str(x)


def short_value(x: Any, digits: int = 6) -> str:
    """A computed coordinate is rounded. One that was typed is not, nor one that would then read as 1 or 2."""
    if not isinstance(x, float | np.floating):
        return str(x)
    rounded = f"{x:.{digits}g}"
    return value(x) if float(f"{x:.9g}") == x or rounded in ("1", "2") else rounded


def symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


def limit(name: str, inside: Array, values: Array) -> str:
    """A part of a parameter's values, which for ascending numbers is a range."""
    if values.dtype.kind not in "iuf" or inside.size == 1 or (values[1:] < values[:-1]).any():
        return f"{name} = {' or '.join(map(short_value, inside))}"
    low, high = short_value(inside[0]), short_value(inside[-1])
    if inside[0] == values[0]:
        return f"{name} ≤ {high}"
    return f"{name} ≥ {low}" if inside[-1] == values[-1] else f"{low} ≤ {name} ≤ {high}"


def place(point: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={short_value(x)}" for name, x in point.items())


def listing(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _two_digits(x: float) -> str:
    if 10 <= x < 999.5:
        return f"{x:.0f}"
    if 0.01 <= x < 10:
        return f"{x:#.2g}".rstrip(".")
    if 0.001 <= x < 0.01:
        return f"{x:.1g}"
    mantissa, exponent = f"{x:.0e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def percent(fraction: float) -> str:
    if math.isinf(fraction):
        return "∞"
    return "0%" if fraction < ROUND_OFF else f"{_two_digits(100 * fraction)}%"


def tolerance(fraction: float) -> str:
    return f"{100 * fraction:.6g}%"


def share(fraction: float) -> str:
    """0% and 100% mean none and all."""
    if math.isnan(fraction):
        return "–"
    return "<1%" if 0 < fraction < 0.01 else ">99%" if 0.99 < fraction < 1 else f"{fraction:.0%}"


def factor(ratio: float) -> str:
    return "∞" if math.isinf(ratio) else _two_digits(ratio)


def size(relative: float, ratio: float) -> str:
    """An unsigned error, given as a relative error and as a factor."""
    if math.isnan(relative):
        return "–"
    return percent(relative) if ratio < FACTOR_FROM else "∞" if math.isinf(ratio) else f"×{factor(ratio)}"


def signed(estimate: float, reference: float) -> str:
    """One cell's error: +12%, ×35 too high, ÷35 too low, or what else went wrong."""
    if math.isnan(estimate):
        return "failed"
    if estimate == reference:
        return "0%"
    if estimate < 0 <= reference or reference < 0 < estimate:
        return "negative" if estimate < 0 else "positive"
    if estimate == 0:
        return "zero"
    if reference == 0 or abs(estimate) >= FACTOR_FROM * abs(reference):
        return f"×{factor(estimate / reference if reference else math.inf)}"
    if abs(reference) >= FACTOR_FROM * abs(estimate):
        return f"÷{factor(reference / estimate)}"
    error = estimate / reference - 1
    return "0%" if abs(error) < ROUND_OFF else f"{'+' if error > 0 else '−'}{percent(abs(error))}"


def ratio(x: float) -> str:
    """An error that is given as estimate/reference."""
    return "–" if math.isnan(x) else "÷∞" if x == 0 else signed(x, 1.0)


def printable(text: str) -> str:
    """Without control characters, which could steer a terminal or break a picture's file."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula: a leading apostrophe marks it as text."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
