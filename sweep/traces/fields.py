"""From a column's fields to numbers and times. What is ambiguous is refused, with the remedy."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from sweep.common.delimited import MISSING, SHORT_BYTES, read_figure
from sweep.common.errors import SpecError
from sweep.common.units import SIZE, TIME, Dimension
from sweep.numerics.floats import Floats
from sweep.traces.formats import quoted

_CLOCK = r"(\d{1,4}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([AP]M)?"
_ZONE = r" ?(?:Z|UTC|GMT)? ?([-+]\d\d(?::?\d\d)?)?"
_STAMP = re.compile(rf"(?:(.*?)[T ,_:]+)??{_CLOCK}{_ZONE}", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NANOSECONDS = np.array([1e10, 1e9, 0, *10.0 ** np.arange(8, -1, -1)])
"""What each letter of SS.fffffffff counts."""
_SCALED = re.compile(r"([\d.,]+) ?([KMGT])")


def as_text(field: object) -> str:
    return (field.decode(errors="replace") if isinstance(field, bytes) else str(field)).strip()


def texts(column: pd.Series, most: int) -> list[str]:
    """Distinct fields that have a value, from all over the column."""
    distinct = column.dropna().unique()
    spread = distinct[:: len(distinct) // most + 1]
    return [text for field in spread if (text := str(field).strip()) not in MISSING]


def is_missing(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.isna().to_numpy()
    return (column.isna() | column.map(as_text).isin(MISSING)).to_numpy()


def _each(column: pd.Series, read: Callable[[str], object], missing: object) -> np.ndarray:
    codes, distinct = pd.factorize(column)
    return np.array([*(read(str(field).strip()) for field in distinct), missing])[codes]


def numbers(column: pd.Series, decimal: str, dimension: Dimension, unit: float) -> Floats:
    """In the column's unit, with NaN where a field cannot be read. A field may have a unit of its own."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)

    def read(text: str) -> float:
        if not np.isnan(figure := read_figure(unicodedata.normalize("NFKC", text), decimal)):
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


def date_order(stamps: list[str]) -> str:
    """`dmy` or `mdy`, if these dates show which. Those that start with the year do not."""
    found = [match for stamp in stamps if (match := _NUMERIC_DATE.match(stamp))]
    day_first, month_first = (sum(int(match[i]) > 12 for match in found) for i in (1, 3))
    return "dmy" if day_first > 10 * month_first else "mdy" if month_first > 10 * day_first else ""


def is_one_doubtful_day(stamps: list[str]) -> bool:
    days = {match.groups() for stamp in stamps if (match := _NUMERIC_DATE.match(stamp))}
    return len(days) == 1 and all(mark != "." and first != second for first, mark, second, _ in days)


def doubtful_date(text: str) -> SpecError:
    return SpecError(
        f"In the date {quoted(text)}, the day or the month may come first. Give --dates dmy or --dates mdy."
    )


def _is_day_first(text: str, first: int, second: int) -> bool:
    if "." in text or first == second or max(first, second) > 12:  # nobody writes month.day.year
        return "." in text or first >= second
    raise doubtful_date(text)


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
            day, month, year = figures
            if order == "mdy" or not (order or _is_day_first(text, int(day), int(month))):
                day, month = month, day
        return date(int(year) + 2000 * (len(year) == 2), int(month), int(day)).isoformat()
    except SpecError:
        raise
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
    if column.dtype.kind == "M":
        return _from_iso(column)
    minutes, microseconds = _without_seconds(column)
    codes, distinct = pd.factorize(minutes)
    texts = [as_text(field) for field in distinct]
    # pandas would take a count such as 2024, or the word "now", for a date.
    stamps = _from_texts([text if len(text) > 9 else "" for text in texts])
    others = np.flatnonzero(np.isnan(stamps))
    stamps[others] = _from_texts([_iso(texts[i], order, dated) for i in others])
    return stamps[codes] + microseconds


def _without_seconds(column: pd.Series) -> tuple[np.ndarray, Floats]:
    """The stamps with their seconds set to 0, and those in microseconds. Few distinct stamps are left."""
    try:
        stamps = column.to_numpy(object).astype(SHORT_BYTES)
    except UnicodeError:
        stamps = np.array([str(field).encode("ascii", "replace") for field in column], SHORT_BYTES)
    width = int(np.strings.str_len(stamps).max(initial=0)) + 8
    stamps = stamps.astype(f"S{width}")
    letters, microseconds = stamps.view(np.uint8).reshape(-1, width), np.zeros(stamps.size)
    places = np.strings.rfind(stamps, b":", 0, np.strings.find(stamps, b":") + 7)
    # In +01:00 after a clock with no seconds, the colon before is not three letters back.
    places[(places < 3) | (letters[np.arange(stamps.size), places - 3] != ord(":"))] = -1
    for place in np.unique(places[places > 0]).tolist():
        rows = np.flatnonzero(places == place)
        tail = letters[rows, place + 1 : place + 13].T.copy()
        digits = tail - np.uint8(ord("0"))
        taken = digits < 10
        taken[2] = (tail[2] == ord(".")) | (tail[2] == ord(","))
        taken = np.logical_and.accumulate(taken) & (digits[0] < 6) & taken[1]
        taken[2] = False
        microseconds[rows] = np.rint(_NANOSECONDS[: len(tail)] @ (digits * taken) / 1000)
        letters[rows, place + 1 : place + 13] = np.where(taken, ord("0"), tail).T
    return stamps.astype(object), microseconds


def _from_texts(texts: list[str]) -> Floats:
    """Those with an offset are read apart: pandas 2 would give a stamp without one the offset before it."""
    column, stamps = pd.Series(texts, dtype=object), np.empty(len(texts))
    offset = column.str.contains(r"\d[T ]\d.*[+-]", na=False).to_numpy(bool)
    for part in (offset, ~offset):
        stamps[part] = _from_iso(column[part])
    return stamps


def _from_iso(column: pd.Series) -> Floats:
    parsed = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce", cache=False)
    stamps = parsed.dt.tz_localize(None).dt.round("us").to_numpy("datetime64[us]")
    return np.where(np.isnat(stamps), np.nan, stamps.view(np.int64))
