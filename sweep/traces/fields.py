"""From a column's fields to numbers and times. What is ambiguous is refused, with the remedy."""

import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from sweep.common.delimited import MISSING, read_figure
from sweep.common.errors import SpecError
from sweep.common.units import SIZE, TIME, Dimension
from sweep.numerics.floats import Floats
from sweep.traces.formats import quoted

_CLOCK = r"(\d{1,4}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([AP]M)?"
_ZONE = r" ?(?:Z|UTC|GMT)? ?([-+]\d\d(?::?\d\d)?)?"
_STAMP = re.compile(rf"(?:(.*?)[T ,_:]+)??{_CLOCK}{_ZONE}", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SCALED = re.compile(r"([\d.,]+) ?([KMGT])")


def texts(column: pd.Series) -> list[str]:
    """The distinct fields that have a value."""
    return [text for field in column.dropna().unique() if (text := str(field).strip()) not in MISSING]


def is_missing(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.isna().to_numpy()
    return (column.isna() | column.astype(str).str.strip().isin(MISSING)).to_numpy()


def _each(column: pd.Series, read: Callable[[str], object], missing: object) -> np.ndarray:
    codes, distinct = pd.factorize(column)
    return np.array([*(read(str(field).strip()) for field in distinct), missing])[codes]


def numbers(column: pd.Series, decimal: str, dimension: Dimension, unit: float) -> Floats:
    """In the column's unit, with NaN where a field cannot be read. A field may have a unit of its own."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)

    def read(text: str) -> float:
        if not np.isnan(figure := read_figure(text, decimal)):
            return figure
        if dimension is TIME and (
            clock := re.fullmatch(r"(?:(\d+)(?: days?|d) )?(\d+):(\d\d):([\d.,]+)", text)
        ):
            days, hours, minutes = (float(part or 0) for part in clock.groups()[:3])
            return (
                86400 * days + 3600 * hours + 60 * minutes + read_figure(clock[4].replace(",", "."), ".")
            ) / unit
        if dimension is SIZE and _SCALED.fullmatch(text):  # as nfdump prints a million bytes or more
            text += "B"
        try:
            return dimension.read(text.replace(decimal, ".")) / unit
        except SpecError:
            return np.nan

    return _each(column, read, np.nan)


def microseconds(values: Floats, seconds: float) -> Floats:
    """Whole ones. The fraction is scaled apart, since an epoch time has no digits to spare."""
    with np.errstate(invalid="ignore", over="ignore"):
        if seconds < 1e-6:
            return np.rint(values / round(1e-6 / seconds))
        whole, factor = np.floor(values), round(seconds * 1e6)
        return whole * factor + np.rint((values - whole) * factor)


def is_clock(text: str) -> bool:
    """A time of day, with no date."""
    return bool((found := _STAMP.fullmatch(text)) and not found[1] and found[4])


def date_order(stamps: list[str], label: str) -> str:
    """`dmy` or `mdy`, for dates that do not start with the year."""
    found = [match for stamp in stamps if (match := _NUMERIC_DATE.match(stamp))]
    if len(found) <= len(stamps) / 2 or found[0][2] == ".":  # nobody writes month.day.year
        return "dmy"
    day_first, month_first = (any(int(match[i]) > 12 for match in found) for i in (1, 3))
    if day_first == month_first and any(match[1] != match[3] for match in found):
        raise SpecError(
            f"{label} has dates such as {quoted(found[0][0])}, in which the day or the month may come first. "
            "Give --dates dmy or --dates mdy."
        )
    return "mdy" if month_first else "dmy"


@lru_cache(maxsize=4096)
def _iso_date(text: str, order: str) -> str:
    words = re.findall(r"[a-z]+|\d+", text.lower())
    figures = [word for word in words if word.isdecimal()]
    months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    try:
        if months:
            day, year = figures if len(figures[0]) <= 2 else figures[::-1]
            month = str(months[0])
        elif len(figures[0]) == 4:
            year, month, day = figures
        else:
            day, month, year = figures if order == "dmy" else (figures[1], figures[0], *figures[2:])
        return date(int(year) + 2000 * (len(year) == 2), int(month), int(day)).isoformat()
    except (ValueError, IndexError, OverflowError):
        return "?"


def _iso(text: str, order: str, dated: bool) -> str:
    if not (found := _STAMP.fullmatch(text)) or bool(found[1]) != dated:
        return ""
    day, hour, minute, second, fraction, half, zone = found.groups()
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    day = _iso_date(day, order) if dated else "1970-01-01"
    return f"{day}T{hours:02}:{minute}:{second or '00'}.{(fraction or '0')[:9]}{zone or 'Z'}"


def dates(column: pd.Series, order: str, dated: bool = True) -> Floats:
    """Microseconds since 1970, or NaN. A time with no zone is in UTC."""
    stamps = _from_iso(column)
    if (others := np.isnan(stamps) & column.notna().to_numpy()).any():
        stamps[others] = _from_iso(pd.Series(_each(column[others], lambda x: _iso(x, order, dated), "")))
    return stamps


def _from_iso(column: pd.Series) -> Floats:
    if column.dtype.kind != "M":
        # pandas would take a count such as 2024, or the word "now", for a date.
        fields = column.to_numpy(object)
        column = pd.Series([x if type(x) is not str or len(x) > 9 else None for x in fields], dtype=object)
    parsed = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce", cache=False)
    stamps = parsed.dt.tz_localize(None).dt.round("us").to_numpy("datetime64[us]")
    return np.where(np.isnat(stamps), np.nan, stamps.view(np.int64))
