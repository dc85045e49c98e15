"""The kinds of value that a profile holds. Each reader raises `BadValue`."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import time
from typing import Any

from sweep.spec.values import BadValue, is_list, read_count

MOST_WORKERS = 100_000
"""Far more than one scheduler can feed, so a larger number is a slip."""

_ADDRESS = re.compile(r"(?:(tcp|tls)://)?([\w.-]+|\[[\da-f:.]+\]):(\d{1,5})/?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_QUANTITY = re.compile(r"(\d+(?:\.\d+)?)\s*([a-z]+)")
_SECONDS = {"s sec second seconds": 1, "m min minute minutes": 60, "h hour hours": 3600, "d day days": 86400}


def count(value: Any) -> int:
    return read_count(value, 1, MOST_WORKERS)


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise BadValue("must be true or false, without quotes.", value)
    return value


def text(value: Any) -> str:
    if (
        isinstance(value, bool | Mapping)
        or is_list(value)
        or not re.fullmatch(r"[^\n\0]+", str(value).strip())
    ):
        raise BadValue("must be one line of text, in quotes.", value)
    return str(value).strip()


def name(value: Any) -> str:
    if not re.fullmatch(r"[\w.,:@+/-]+", text(value)):
        raise BadValue("must be a name without spaces.", value)
    return text(value)


def lines(value: Any) -> tuple[str, ...]:
    items = list(value) if is_list(value) and not isinstance(value, Mapping) else [value]
    if not all(isinstance(item, str) and "\0" not in item for item in items):
        raise BadValue('must be a list of lines, as in ["first", "second"].', value)
    return tuple(line for item in items for line in item.splitlines() if line.strip())


def is_address(value: str) -> bool:
    return "://" in value or bool(_ADDRESS.fullmatch(value))


def address(value: Any) -> str:
    found = _ADDRESS.fullmatch(text(value))
    if not found or not 0 < int(found[3]) < 65536:
        raise BadValue("is no scheduler's address. Write tcp://HOST:PORT, or tls://HOST:PORT.", value)
    return f"{found[1].lower() + '://' if found[1] else ''}{found[2]}:{found[3]}"


def seconds(value: Any) -> int:
    """A bare number or "10:30" is refused, since Slurm and PBS read those differently."""
    given, total = str(value).strip().lower(), 0.0
    if isinstance(value, str | time) and (clock := _CLOCK.fullmatch(given)):
        total = sum(
            int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    elif found := _QUANTITY.fullmatch(given):
        total = sum(float(found[1]) * unit for names, unit in _SECONDS.items() if found[2] in names.split())
    if not 1 <= total <= 366 * 86400:
        raise BadValue(
            'must be a time such as "02:00:00", "1-12:00:00" or "90 min", of a year at most.', value
        )
    return round(total)


def memory(value: Any) -> int:
    """As batch systems count: a gigabyte is 2³⁰ bytes."""
    found = _QUANTITY.fullmatch(str(value).strip().lower())
    if found and re.fullmatch(r"[mgt](i?b)?", found[2]):
        with suppress(OverflowError):
            if 2**27 <= (size := int(float(found[1]) * 1024 ** (2 + "mgt".index(found[2][0])))) <= 2**50:
                return size
    raise BadValue('must be a size such as "8 GB" or "500 MB", of at least 128 MB.', value)
