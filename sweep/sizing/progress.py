"""A line on standard error that says what is being done, once that takes long."""

import sys
import threading
import time
from typing import Self

_PATIENCE = 3.0
"""Seconds of silence that nobody minds."""
_LOG_INTERVAL = 10.0
"""Seconds between like lines where they cannot replace each other, as in a log."""


class Progress:
    def __init__(self, shown: bool) -> None:
        self.doing = "Starting"
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True) if shown and sys.stderr else None

    def __enter__(self) -> Self:
        if self._thread:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._thread:
            self._thread.join()

    def _show(self) -> None:
        began, on_terminal = time.monotonic(), sys.stderr.isatty()
        said, said_at, width = "", began, 0
        self._done.wait(_PATIENCE)
        while not self._done.is_set():
            now = time.monotonic()
            line = f"{self.doing} ({now - began:.0f} s)"
            if on_terminal:
                width = max(width, len(line))
                print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
            elif self.doing != said or now - said_at >= _LOG_INTERVAL:
                print(line, file=sys.stderr, flush=True)
                said, said_at = self.doing, now
            self._done.wait(1)
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
