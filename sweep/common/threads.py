"""Spreads a pass over a cube's blocks on threads. NumPy, zstd and the disk all work without Python's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_parallel(call: Callable[[_Item], _Result], items: Iterable[_Item], threads: int) -> Iterator[_Result]:
    """In order. Only a few items are under way, so memory is bounded, and an error or Ctrl-C ends it soon."""
    with ThreadPoolExecutor(threads) as pool:
        window: deque[Future[_Result]] = deque()
        for item in items:
            window.append(pool.submit(call, item))
            if len(window) > threads:
                yield window.popleft().result()
        yield from (future.result() for future in window)
