"""What runs tasks, and the simplest such thing: this process."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from sweep.engine.compute import Failure
from sweep.engine.threads import one_thread


@dataclass(frozen=True)
class Lost(Failure):
    """The task's worker died under it."""

    blame: float = 1.0
    """How much that speaks against the task: 1 for a crash, less if the worker was taken away.

    It is infinite if another try is of no use.
    """


class Executor(Protocol):
    def window(self) -> int:
        """How many tasks may be in flight."""

    def submit(self, ticket: Any, call: Callable[[], Any]) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        """Finished tickets, each with its result or `Lost`. Waits up to `timeout` seconds for the first."""

    def close(self) -> None:
        """Drop the tasks that are in flight."""


def perform(call: Callable[[], Any]) -> Any:
    """Run a task, here or on a worker."""
    try:
        with one_thread():
            return call()
    except BaseException as error:  # such as a formula that calls sys.exit
        return Lost.of(error)


def drain(queue: SimpleQueue[Any], timeout: float) -> list[Any]:
    items = []
    with suppress(Empty):
        items.append(queue.get(timeout=timeout))
        while True:
            items.append(queue.get_nowait())
    return items


class InProcess:
    """One task at a time, on a thread, so that the driver still writes and hears Ctrl-C during a long one."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[Any, Callable[[], Any]] | None] = SimpleQueue()
        self._results: SimpleQueue[tuple[Any, Any]] = SimpleQueue()
        threading.Thread(target=self._work, name="sweep-worker", daemon=True).start()

    def _work(self) -> None:
        for ticket, call in iter(self._calls.get, None):
            self._results.put((ticket, perform(call)))

    def window(self) -> int:
        return 2

    def submit(self, ticket: Any, call: Callable[[], Any]) -> None:
        self._calls.put((ticket, call))

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        return drain(self._results, timeout)

    def close(self) -> None:
        drain(self._calls, 0)
        self._calls.put(None)
