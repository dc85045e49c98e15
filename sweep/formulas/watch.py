"""Sees which files a user's code opens, through Python's audit events."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

MARK = "__sweep_own__"
"""A global of each module that holds the user's code."""
_MACHINERY = ("importlib", "_frozen_importlib", "zipimport", "numba", "llvmlite", "linecache", "sweep")
"""What these open on the way is code or a cache, and not the formula's data."""
_NO_DATA = ("/dev/", "/proc/", "/sys/")


@dataclass
class Opened:
    with_digests: bool
    read: dict[str, str] = field(default_factory=dict)
    """By the path as the code gave it, a digest of the file as it then was."""
    written: set[str] = field(default_factory=set)


_opened: ContextVar[Opened | None] = ContextVar("opened", default=None)


@contextmanager
def watching(with_digests: bool) -> Iterator[Opened]:
    _install()
    token = _opened.set(opened := Opened(with_digests))
    try:
        yield opened
    finally:
        _opened.reset(token)


@cache
def _install() -> None:
    sys.addaudithook(_on_event)  # it cannot be taken out again, so it idles outside `watching`


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (opened := _opened.get()) is None:
        return
    file, _, flags = arguments
    if isinstance(file, int) or not _comes_from_own_code(sys._getframe(1)):
        return
    path = os.fsdecode(file)
    if flags & (os.O_WRONLY | os.O_RDWR):
        opened.written.add(path)
    is_read = not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
    if is_read and path not in opened.read and not path.startswith(_NO_DATA):
        opened.read[path] = _digest(path) if opened.with_digests else ""


def _comes_from_own_code(frame: FrameType | None) -> bool:
    while frame and MARK not in frame.f_globals:
        module = str(frame.f_globals.get("__name__"))
        if module.partition(".")[0] in _MACHINERY and not module.startswith("importlib.resources"):
            return False
        frame = frame.f_back
    return frame is not None


def _digest(path: str) -> str:
    if Path(path).is_file():  # reading a pipe would use it up
        with suppress(OSError), Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return "unreadable"
