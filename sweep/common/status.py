"""What a result's status and reason mean. Both are part of the cube format."""

import zlib
from collections.abc import Mapping
from enum import IntEnum

SHARED_CODE = "unknown: two reasons have the same key"


class Status(IntEnum):
    PENDING = 0
    OK = 1
    NOT_APPLICABLE = 2
    UNSTABLE = 3
    UNCONVERGED = 4
    FAILED = 5


def reason_code(text: str) -> int:
    """The integer that stands for a reason in a cube; 0 means that there is none.

    It is a checksum and not a running number, so it does not depend on the order in which results finish.
    """
    return (zlib.crc32(text.encode()) & 0x7FFFFFFF or 1) if text else 0


def note_reasons(known: dict[int, str], new: Mapping[int, str]) -> None:
    """Add texts by code. Where two have one checksum, neither may stand for the other's results."""
    for code, text in new.items():
        known[code] = text if known.get(code, text) == text else SHARED_CODE
