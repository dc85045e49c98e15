"""Where tasks run: on a Dask cluster, or in this process."""

import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, Protocol

from sweep.engine.compute import Failure
from sweep.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client, Future


class Lost(Failure):
    """The task's worker died under it, again and again."""


class Executor(Protocol):
    def window(self) -> int:
        """How many tasks may be in flight."""

    def submit(self, ticket: Any, call: Callable[[], Any]) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        """Finished tickets, each with its result or `Lost`. Waits up to `timeout` seconds for the first."""

    def close(self) -> None:
        """Drop the tasks that are in flight."""


def _drain(queue: SimpleQueue[Any], timeout: float) -> list[Any]:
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
            try:
                self._results.put((ticket, call()))
            except BaseException as error:  # such as a formula that calls sys.exit
                self._results.put((ticket, Lost.of(error)))

    def window(self) -> int:
        return 2

    def submit(self, ticket: Any, call: Callable[[], Any]) -> None:
        self._calls.put((ticket, call))

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        return _drain(self._results, timeout)

    def close(self) -> None:
        _drain(self._calls, 0)
        self._calls.put(None)


class OnDask:
    def __init__(self, client: "Client") -> None:
        self._client = client
        self._tickets: dict[Future, Any] = {}
        self._finished: SimpleQueue[Future] = SimpleQueue()

    def window(self) -> int:
        return 16

    def submit(self, ticket: Any, call: Callable[[], Any]) -> None:
        future = self._client.submit(call, key=f"sweep-{uuid.uuid4().hex}")
        self._tickets[future] = ticket
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        return [
            (self._tickets.pop(future), self._outcome(future)) for future in _drain(self._finished, timeout)
        ]

    def _outcome(self, future: "Future") -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return Lost("it kept killing its worker")
        except Exception as error:
            raise ClusterError(f"The cluster could not run a task: {error!r}.") from error

    def close(self) -> None:
        self._tickets.clear()
