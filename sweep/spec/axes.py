"""One grid key's values: a single value, a list or a range."""

import math
from collections.abc import Iterator, Mapping, Sized
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from sweep.common.errors import suggest
from sweep.models.duration_keys import other_name
from sweep.models.parameter import Parameter
from sweep.numerics.floats import (
    RANGE_DIGITS,
    Array,
    Bools,
    Floats,
    alike,
    are_near,
    has_digits,
    nearest_short_decimals,
    round_significant,
)
from sweep.spec.spec import MAX_AXIS_LENGTH
from sweep.spec.text import DECIMAL_COMMA
from sweep.spec.values import BadValue, in_order, is_list, read_number, word

_RANGE_KEYS = ("from", "to", "step", "num", "log", "round")
_MOST_FAULTS = 3
"""In one column. A whole column that is wrong needs no more."""
_LARGEST_DENOMINATOR = 10_000
"""Fractions this simple lie so far apart that no other number is taken for one."""


def read_values(parameter: Parameter, given: Any) -> tuple[Array, bool]:
    """The distinct values, with numbers sorted, and whether they make an axis."""
    is_axis = is_list(given) or (isinstance(given, Mapping) and not parameter.choices)
    if is_axis and parameter.single:
        raise BadValue("takes a single value. Use one store for each.", given)
    if getattr(given, "ndim", 1) not in (0, 1):
        raise BadValue("has several dimensions. Give one row or column.", given)
    if parameter.choices:
        items = _items(given) if is_axis else [given]
        return np.array(list(dict.fromkeys(_read_choice(parameter, item) for item in items))), is_axis
    if isinstance(given, Mapping):
        values = _read_range(given)
    else:
        values = _read_numbers(given) if is_axis else np.array([read_number(given)])
    if parameter.at_least == 0:
        values = np.where(_is_residue(values), 0.0, values)
    _check_bounds(parameter, values, given)
    return distinct(values).astype(number_type(parameter)), is_axis


def _is_residue(values: Floats) -> Bools:
    """What 0.1 + 0.2 − 0.3 leaves of 0: a few of the last bits of its terms. A typed 1e-17 has many more."""
    return (np.abs(values) < 2.0**-44) & (np.clip(values, -1, 1) * 2.0**64 % 1 == 0)


def _check_length(length: float, given: Any) -> None:
    if length > MAX_AXIS_LENGTH:
        raise BadValue(
            f"has more than the limit of {MAX_AXIS_LENGTH:,} values on an axis. Give fewer.", given
        )


def _check_size(given: Any) -> None:
    if isinstance(given, range):  # whose `len` may overflow
        _check_length((given.stop - given.start) // given.step, given)
    elif isinstance(given, Sized):
        _check_length(len(given), given)


def _items(given: Any) -> list[Any]:
    _check_size(given)
    items = in_order(islice(given, MAX_AXIS_LENGTH + 1) if isinstance(given, Iterator) else given)
    _check_length(len(items), given)
    if not items:
        raise BadValue("is empty. Give at least one value.", given)
    return items


def _read_numbers(given: Any) -> Floats:
    """Plain numbers are read as a whole, so that even the longest axis takes no time."""
    _check_size(given)
    if not hasattr(given, "dtype") or np.ma.is_masked(given) or not len(given):
        given = _items(given)
    if not isinstance(given, list) or set(map(type, given)) <= {int, float}:
        array = np.asarray(given)
        if (array.dtype.kind in "iu" or array.dtype == float) and not np.isnan(array).any():
            return nearest_short_decimals(array.astype(float)) + 0.0
    return np.array([read_number(item) for item in given])


def _read_choice(parameter: Parameter, item: Any) -> str:
    name = word(item)
    if name in parameter.choices:
        return name
    twin = other_name(name)
    if twin in parameter.choices:
        raise BadValue(f"is called `{twin}` in this model. Write that.", item)
    raise BadValue(f"is unknown. {suggest(name, parameter.choices)}", item)


def read_column(parameter: Parameter, items: Array) -> tuple[Array, dict[int, BadValue]]:
    """Values in their order, with NaN or "" where one is blank or bad, and the first faults by position."""
    faults: dict[int, BadValue] = {}
    if parameter.choices or (items.dtype.kind not in "iu" and items.dtype != float):
        codes, kinds = pd.factorize(items.astype(str if items.dtype.kind == "f" else object).astype(object))
        read: list[Any] = ["" if parameter.choices else math.nan] * (kinds.size + 1)  # the last is for blanks
        for at, item in enumerate(kinds):
            try:
                if not (isinstance(item, str) and not item.strip()):
                    read[at] = _read_choice(parameter, item) if parameter.choices else read_number(item)
            except BadValue as bad:
                if len(faults) < _MOST_FAULTS:
                    faults[int(np.argmax(codes == at))] = bad
        values = np.array(read)[codes]
    else:
        values = nearest_short_decimals(items.astype(float)) + 0.0
    if not parameter.choices:
        for at in np.flatnonzero(~_is_allowed(parameter, values) & ~np.isnan(values))[:_MOST_FAULTS].tolist():
            faults[at] = BadValue(f"must be {parameter.allowed}.", float(values[at]))
    return values, faults


def number_type(parameter: Parameter) -> type:
    return np.int64 if parameter.integer and parameter.default != math.inf else float  # "no limit" is a float


def _is_allowed(parameter: Parameter, values: Floats) -> Bools:
    good = (values > parameter.above) & (values >= parameter.at_least)
    good &= (values < parameter.below) & (values <= parameter.at_most)
    if parameter.default == math.inf:
        good |= values == math.inf
    return good & (values == np.rint(values)) if parameter.integer else good


def _check_bounds(parameter: Parameter, values: Floats, given: Any) -> None:
    if (good := _is_allowed(parameter, values)).all():
        return
    remedy = f"must be {parameter.allowed}."
    if isinstance(given, Mapping) and parameter.integer and (values != np.rint(values)).any():
        remedy += " Add `round = true` to the range."
    elif isinstance(given, list) and len(given) > 1 and not parameter.integer and _could_be_digits(values):
        remedy += f" {DECIMAL_COMMA}"
    bad = values[~good].tolist()
    raise BadValue(remedy, bad[0] if len(bad) == 1 else bad)


def _could_be_digits(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and (values % 1 == 0).all())


def _read_range(given: Mapping[str, Any]) -> Floats:
    keys = {word(key): value for key, value in given.items()}
    if len(keys) < len(given):
        raise BadValue("has a key twice. Keep one.", given)
    for key, value in keys.items():
        if key not in _RANGE_KEYS:
            raise BadValue(f"has the unknown key `{key}`. {suggest(key, _RANGE_KEYS)}", given)
        if key in ("log", "round") and not isinstance(value, bool | np.bool_):
            raise BadValue(f"needs `{key} = true` or `{key} = false`.", given)
    if not {"from", "to"} <= keys.keys() or ("step" in keys) == ("num" in keys):
        raise BadValue("needs `from`, `to`, and either `step` or `num`.", given)
    start, end = read_number(keys["from"]), read_number(keys["to"])
    if not math.isfinite(end - start):
        raise BadValue("needs finite ends.", given)
    if end < start:
        raise BadValue("runs backward. Swap `from` and `to`.", given)
    if keys.get("log") and ("step" in keys or start <= 0):
        raise BadValue("is logarithmic, so it needs `num`, and a `from` above 0.", given)
    if "step" in keys:
        values = _stepped(start, end, read_number(keys["step"]), given)
    else:
        num = read_number(keys["num"])
        _check_length(num, given)
        if num % 1 != 0 or num < (1 if start == end else 2):
            raise BadValue("needs a whole `num` of at least 2, since both ends are included.", given)
        values = (_geometric if keys.get("log") else _linear)(start, end, int(num))
    return np.floor(values + 0.5) if keys.get("round") else values


def _geometric(start: float, end: float, num: int) -> Floats:
    """Cut short, so that ranges with more points, and other processors, give the same values."""
    values = np.geomspace(start, end, num)
    cut = round_significant(values, RANGE_DIGITS)
    cut[[0, -1]] = start, end
    return cut if (np.diff(cut) > 0).all() else nearest_short_decimals(values)


def _linear(start: float, end: float, num: int) -> Floats:
    first = _as_written(start)
    return _progression(first, (_as_written(end) - first) / max(num - 1, 1), num)


def _stepped(start: float, end: float, step: float, given: Any) -> Floats:
    if not 0 < step < math.inf:
        raise BadValue("needs a `step` above 0.", given)
    _check_length((end - start) / step, given)
    first, stride = _as_written(start), _as_written(step)
    count = math.floor((_as_written(end) - first) / stride + Fraction(1, 10**9)) + 1
    _check_length(count, given)
    return _progression(first, stride, count)


def _as_written(value: float) -> Fraction:
    """0.1 as 1/10, and 0.3333333333333333 as 1/3."""
    decimal = Fraction(repr(value))
    simple = decimal.limit_denominator(_LARGEST_DENOMINATOR)
    return simple if float(simple) == value and value < _LARGEST_DENOMINATOR else decimal


def _progression(first: Fraction, stride: Fraction, count: int) -> Floats:
    """In exact arithmetic, so that three steps of 0.1 are 0.3, and a finer range holds a coarser one."""
    scale = math.lcm(first.denominator, stride.denominator)
    start, step = int(first * scale), int(stride * scale)
    if max(abs(start) + count * step, scale) < 2**53:  # then floats are exact
        return nearest_short_decimals((start + step * np.arange(count)) / scale)
    return nearest_short_decimals(np.array([(start + step * i) / scale for i in range(count)]))


def distinct(values: Floats) -> Floats:
    """Sorted, with one value for each coordinate, whatever the order in which they were given."""
    values = np.unique(values)
    keep, kept = np.ones(values.size, dtype=bool), 0
    for at in (np.flatnonzero(are_near(values[:-1], values[1:])) + 1).tolist():
        kept = at - 1 if keep[at - 1] else kept
        if alike(float(values[kept]), float(values[at])):
            kept, dropped = sorted((kept, at), key=lambda i: _noise(float(values[i])))
            keep[dropped] = False
    return values[keep]


def _noise(value: float) -> tuple[bool, int]:
    """1/3 is better than 0.333333333333, which was cut, and than 1 − 2/3, which prints longer."""
    return (has_digits(value, RANGE_DIGITS) or value % 1 == 0) and not has_digits(value, 8), len(repr(value))


def as_stored(asked: Array, stored: Array) -> Array:
    """`asked`, with the stored value in place of each that is the same coordinate. `stored` is sorted."""
    if asked.dtype.kind != "f" or stored.dtype.kind != "f":
        return asked
    result, new = asked.copy(), np.flatnonzero(~np.isin(asked, stored))
    above = np.searchsorted(stored, asked[new])
    below, above = stored[np.maximum(above - 1, 0)], stored[np.minimum(above, stored.size - 1)]
    with np.errstate(invalid="ignore"):
        nearest = np.where(asked[new] - below <= above - asked[new], below, above)
    near = are_near(asked[new], nearest)
    for at, value in zip(new[near].tolist(), nearest[near].tolist(), strict=True):
        if alike(float(asked[at]), value):
            result[at] = value
    return result
