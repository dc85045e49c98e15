"""Rates, sizes and times, as people type and read them. Inside they are bit/s, bytes and seconds."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal

from sweep.common.errors import SpecError

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.DOTALL)
_PREFIXES = {"": 1} | {
    prefix: base**power
    for power, names in enumerate(("k kilo ki kibi", "m mega mi mebi", "g giga gi gibi", "t tera ti tebi"), 1)
    for prefix, base in zip(names.split(), (1000, 1000, 1024, 1024), strict=True)
}
_DATA = re.compile(rf"({'|'.join(_PREFIXES)}) ?(bits?|bytes?|octets?|b)", re.IGNORECASE)
_PER_SECOND = re.compile(r"(.+?) ?(ps|(?:/ ?|per )s(?:ec(?:ond)?)?)", re.IGNORECASE)
_SECONDS = {
    name: Decimal(seconds)
    for seconds, names in {
        "1e-9": "ns nsec nanos nanosecond",
        "1e-6": "us μs usec μsec micros microsecond",
        "1e-3": "ms msec millis millisecond",
        "1": "s sec second",
        "60": "min minute",
        "3600": "h hr hour",
        "86400": "d day",
    }.items()
    for name in names.split()
}


class UnitError(SpecError):
    """What is wrong with a quantity, and the remedy. The caller says which quantity it is."""


def _seconds(unit: str) -> Decimal | None:
    unit = unit.lower()
    return _SECONDS.get(unit) or (
        _SECONDS.get(unit.removesuffix("s")) if len(unit) > 3 or unit == "hrs" else None
    )


def _bits(unit: str, b_is_bit: bool = False) -> Decimal | None:
    if not (found := _DATA.fullmatch(unit)):
        return None
    prefix, word = found.groups()
    # Who writes `mb` or `mB` does not mind the case, and `Mb` is as often a slip for `MB` as it is meant.
    if (word == "b" and not b_is_bit) or (word == "B" and prefix[:1] in ("m", "g", "t")):
        raise UnitError(f"could be bits or bytes. Write {prefix.capitalize()}bit or {prefix.capitalize()}B.")
    is_bit = word == "b" or word.lower().startswith("bit")
    return Decimal(_PREFIXES[prefix.lower()] * (1 if is_bit else 8))


def _bytes(unit: str) -> Decimal | None:
    return bits / 8 if (bits := _bits(unit)) else None


def _bits_a_second(unit: str) -> Decimal | None:
    if not (found := _PER_SECOND.fullmatch(unit)):
        return _bits(unit) if unit.lower().endswith("bit") else None  # as in "a 10 Gbit link"
    data, per = found.groups()
    prefix = data[:-1].capitalize()
    try:
        if per == "PS" and data.endswith("B"):
            raise UnitError
        return _bits(data, b_is_bit=per == "ps" or data[0] not in "mgt")
    except UnitError:
        raise UnitError(f"could be bits or bytes. Write {prefix}bit/s or {prefix}B/s.") from None


@dataclass(frozen=True, eq=False)
class Dimension:
    name: str
    examples: str
    factor: Callable[[str], Decimal | None]
    """What one of a unit comes to, or None if it is no unit of this dimension."""
    shown_in: Mapping[str, float]

    def knows(self, unit: str) -> bool:
        """An ambiguous unit counts. It is refused when it is read."""
        try:
            return self.factor(unicodedata.normalize("NFKC", unit)) is not None
        except UnitError:
            return True

    def read(self, value: object) -> float:
        text = unicodedata.normalize("NFKC", str(value)).strip()
        if re.search(r"\d, ?\d", text):
            raise UnitError("has a comma. Write a decimal mark as a point, and no thousands separator.")
        if not (found := _QUANTITY.fullmatch(text)):
            raise UnitError(f"is not a {self.name}. Write one such as {self.examples}.")
        number, unit = Decimal(found[1]), " ".join(found[2].split())
        if not unit and number:
            raise UnitError(f"has no unit. Write a {self.name} such as {self.examples}.")
        if (factor := self.factor(unit) if unit else Decimal(1)) is None:
            raise UnitError(f"does not have the unit of a {self.name}. Write one such as {self.examples}.")
        amount = float(number * factor)
        if number < 0 or not (number == 0 or 1e-30 < amount < 1e30):
            raise UnitError(f"is negative or out of range. Write a {self.name} such as {self.examples}.")
        return amount + 0.0

    def show(self, amount: float, rounding: str = ROUND_HALF_EVEN) -> str:
        """To four digits, in the largest unit that leaves a number of 1 or more."""
        if not math.isfinite(amount):
            return "unknown"
        fitting = [unit for unit, size in self.shown_in.items() if size <= amount * (1 + 1e-9)]
        unit = fitting[-1] if fitting else next(iter(self.shown_in))
        digits = Context(prec=4, rounding=rounding).create_decimal(f"{amount / self.shown_in[unit]:.9g}")
        return f"{float(digits):.10g} {unit}"


_THOUSANDS = {prefix: 1000.0**power for power, prefix in enumerate(("", *"kMGT"))}
RATE = Dimension(
    "rate", "1Gbit/s or 200Mbps", _bits_a_second, {f"{p}bit/s": size for p, size in _THOUSANDS.items()}
)
SIZE = Dimension("size", "1.5MB or 64KiB", _bytes, {f"{p}B": size for p, size in _THOUSANDS.items()})
TIME = Dimension(
    "time", "250ms or 2s", _seconds, {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "h": 3600, "d": 86400}
)


def has_unit(value: object, among: tuple[Dimension, ...] = (RATE, SIZE, TIME)) -> bool:
    """Whether it is a quantity of one of these dimensions, even an ambiguous one."""
    found = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
    return bool(found) and any(dimension.knows(found[2]) for dimension in among if found)
