"""Words, numbers and counts, in whatever form a file or a dict gives them."""

import math
import os
import re
from collections.abc import Iterable, KeysView, Mapping, Set
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from sweep.common.names import folded
from sweep.numerics.floats import nearest_short_decimal
from sweep.spec.mistakes import shown
from sweep.spec.text import DECIMAL_COMMA


class BadValue(Exception):
    """A remedy, and the value that needs it."""

    def __init__(self, remedy: str, value: Any) -> None:
        self.remedy, self.value = remedy, value


def _single(value: Any) -> Any:
    """What an array of no dimensions holds. A masked value is missing."""
    if value is np.ma.masked:
        return math.nan
    return np.asarray(value)[()] if getattr(value, "ndim", None) == 0 else value


def word(value: Any) -> str:
    """A name as it is compared."""
    value = _single(value)
    return folded(str(value) if isinstance(value, str | os.PathLike) else shown(value))


def is_list(value: Any) -> bool:
    """A table is none: iterating over it would give its labels."""
    is_other = isinstance(value, str | bytes | bytearray | Mapping)
    return isinstance(value, Iterable) and not is_other and getattr(value, "ndim", 1) == 1


def in_order(given: Iterable[Any]) -> list[Any]:
    """A list's items. A set's own order changes from one process to the next."""
    return (
        sorted(given, key=word) if isinstance(given, Set) and not isinstance(given, KeysView) else list(given)
    )


def read_number(value: Any) -> float:
    value = _single(value)
    if isinstance(value, str) and re.search(r"\d,\d", value):
        raise BadValue(f"is not a number. {DECIMAL_COMMA}", value)
    if isinstance(value, bool | np.bool_ | np.timedelta64) or not isinstance(value, Real | Decimal | str):
        raise BadValue("is not a number. Write one such as 0.5 or 1e7.", value)
    try:
        # Through its text, a float32 0.3 becomes the float64 0.3.
        number = float(str(value) if isinstance(value, np.floating) else value)
    except OverflowError:
        raise BadValue("is far too large. Give a smaller number.", value) from None
    except ValueError:
        raise BadValue("is not a number. Write one such as 0.5 or 1e7.", value) from None
    if math.isnan(number):
        raise BadValue("is not a number (NaN). Give a real value.", number)
    return nearest_short_decimal(number) + 0.0  # −0.0 is 0.0


def read_count(value: Any, least: float, most: float) -> int:
    number: float = read_number(value)
    if isinstance(whole := _single(value), Integral | str) and re.fullmatch(r"\d{1,30}", str(whole)):
        number = int(whole)  # a float would lose the last digits of a long seed
    if not least <= number <= most or number != int(number):
        raise BadValue(f"must be a whole number from {least:,} to {most:,}.", value)
    return int(number)
