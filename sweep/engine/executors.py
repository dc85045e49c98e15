"""What runs tasks, each on one BLAS thread, and the simplest such thing: this process.

More threads would oversubscribe the cores, and make a sum's round-off depend on the machine's size.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from threadpoolctl import LibController, ThreadpoolController

from sweep.engine.compute import Failure

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The environment of the workers that we start."""

_lock = threading.Lock()
_users = 0
"""Those inside `one_thread` now."""
_before: list[tuple[LibController, int]] = []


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


@lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> list[LibController]:
    """The search takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController().lib_controllers


def _set_threads(library: LibController, count: int) -> None:
    library.set_num_threads(count)
    # From threadpoolctl 3.8, OpenBLAS would now ignore every thread but this one.
    if release := getattr(library, "clear_controlling_thread", None):
        release()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last thread to leave lifts it."""
    global _users
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)

    with _lock:
        for library in _libraries(len(sys.modules)):
            if library.num_threads != 1:
                _before.append((library, library.num_threads))
                _set_threads(library, 1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while _before and not _users:
                library, count = _before.pop()
                _set_threads(library, count)
