"""Tells how far a long pass over a grid has got. A short one says nothing."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_FIRST_SECONDS = 5.0
"""About when a user begins to wonder."""
_LEAST_SIZE = 10_000
"""A smaller pass is slow only while the first imports last."""


@dataclass
class Count:
    done: int = 0


@contextmanager
def announced(doing: str, size: int, unit: str) -> Iterator[Count]:
    """The log's warnings go to standard error, unless the user has set up logging."""
    count, over, started = Count(), threading.Event(), time.monotonic()

    def tell() -> None:
        pause = _FIRST_SECONDS
        while not over.wait(pause):
            share, seconds = min(count.done / size, 1), time.monotonic() - started
            logging.getLogger("sweep").warning(
                "%s %s %s: %.0f%% after %.0f s", doing, f"{size:,}", unit, 100 * share, seconds
            )
            pause *= 2

    if size >= _LEAST_SIZE:
        threading.Thread(target=tell, name="sweep-waiting", daemon=True).start()
    try:
        yield count
    finally:
        over.set()
