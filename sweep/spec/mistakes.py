"""Collects a file's mistakes, so that the user hears of them all at once."""

import reprlib
from typing import Any

from sweep.common.errors import SpecError

UNREADABLE = "\0unreadable"
"""Stands for a value whose line could not be parsed. Its mistake is already on the list."""

_NOTHING = object()


class Mistakes:
    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: list[str] = []

    def add(self, key: str, remedy: str, value: Any = _NOTHING) -> None:
        if isinstance(value, str) and value == UNREADABLE:
            return
        line = f"{key}: {remedy}" if value is _NOTHING else f"{key} = {shown(value)}: {remedy}"
        if line not in self.lines:
            self.lines.append(line)

    def raise_if_any(self) -> None:
        if self.lines:
            count = "a mistake" if len(self.lines) == 1 else f"{len(self.lines)} mistakes"
            raise SpecError("\n  - ".join([f"{self.source} has {count}:", *self.lines]))


def shown(value: Any) -> str:
    """Briefly, and as a spec would have it."""
    if isinstance(value, str):
        return f'"{value[:80]}"'
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {shown(item)}" for key, item in list(value.items())[:6]) + " }"
    try:
        return reprlib.repr(value)
    except ValueError:  # Python will not print thousands of digits
        return "a huge number"
