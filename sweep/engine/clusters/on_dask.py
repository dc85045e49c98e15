"""Runs tasks through a Dask client.

All waiting happens in the client's event loop. The driver never blocks on the cluster, and so goes on
writing results and replacing workers whatever that does.
"""

import asyncio
import math
import pickle
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from sweep.engine.clusters.base import Fleet
from sweep.engine.clusters.vetting import unfit, worker_functions
from sweep.engine.executors import Lost, drain
from sweep.engine.progress import Progress
from sweep.errors import ClusterError

# Dask grows an adaptive cluster while each thread has over 5 s of work, and a task takes about 1 s.
_TASKS_PER_THREAD = 8
_SECONDS_BETWEEN_COUNTS = 0.5
_SILENCE_OF_A_DEAD_SCHEDULER_SECONDS = 300


class OnDask:
    def __init__(self, client: Client, progress: Progress, fleet: Fleet | None = None) -> None:
        self._client, self._progress, self._fleet = client, progress, fleet
        assert client.loop
        self._loop = client.loop
        self._address = client.scheduler.address
        _, self._task = worker_functions()
        self._unsent: list[tuple[Any, bytes]] = []
        self._in_flight: dict[Future, Any] = {}
        self._finished: SimpleQueue[tuple[Future, Any]] = SimpleQueue()
        self._closed = False
        self._answered = time.monotonic()
        self._thread_seconds = 0.0
        progress.workers = 0
        with suppress(OSError):  # now, since the first tasks are sized by it
            progress.workers = sum(client.nthreads().values())
        self._loop.add_callback(self._count_threads)

    def window(self) -> int:
        return _TASKS_PER_THREAD * max(self._progress.workers or 1, self._worthwhile_workers())

    def submit(self, ticket: Any, call: Callable[[], Any]) -> None:
        self._unsent.append((ticket, cloudpickle.dumps(call)))

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        # What has finished goes first, so that it is kept if the cluster then turns out to be broken.
        finished = drain(self._finished, 0)
        if not finished:
            self._check_scheduler()
        self._send()
        if self._fleet:
            self._fleet.tend(min(self._worthwhile_workers(), len(self._in_flight)))
        finished = finished or drain(self._finished, timeout)
        results = [(future, answer) for future, answer in finished if isinstance(answer, bytes)]
        others = [(future, answer) for future, answer in finished if not isinstance(answer, bytes)]
        if results:
            for other in others:
                self._finished.put(other)
        return [(self._take(future), self._outcome(answer)) for future, answer in results or others]

    def close(self) -> None:
        self._closed = True
        if self._client.status == "running":
            self._loop.add_callback(self._cancel, list(self._in_flight))
        self._in_flight.clear()

    def _worthwhile_workers(self) -> int:
        """Costs are only estimates, so a run is also expected to need as much again as it has used."""
        if not self._fleet:
            return 0
        seconds = max(self._progress.seconds_total - self._progress.seconds_done, self._thread_seconds)
        return min(max(math.ceil(seconds / self._fleet.worthwhile_seconds), 1), self._fleet.limit)

    def _send(self) -> None:
        if not self._unsent or self._client.status != "running":
            return
        tickets, calls = zip(*self._unsent, strict=True)
        self._unsent.clear()
        keys = [f"sweep-{uuid.uuid4().hex}" for _ in calls]
        try:
            futures = self._client.map(self._task, calls, key=keys)
        except Exception:
            self._check_scheduler()
            raise
        for ticket, future in zip(tickets, futures, strict=True):
            self._in_flight[future] = ticket
            self._loop.add_callback(self._fetch, future)

    def _take(self, future: Future) -> Any:
        future.release()
        return self._in_flight.pop(future)

    def _outcome(self, answer: Any) -> Any:
        if isinstance(answer, bytes):
            return pickle.loads(answer)
        if isinstance(answer, dict):
            raise unfit(answer)
        if isinstance(answer, KilledWorker):
            if self._fleet:
                return self._fleet.explain(str(answer.last_worker.name))
            return Lost("it kept killing its worker", blame=answer.allowed_failures + 1)
        self._check_scheduler(lost="connection" in str(getattr(answer, "reason", "")))
        raise ClusterError(
            f"The scheduler at {self._address} did not run a task: {type(answer).__name__}: {answer} "
            "Finished cells are kept; run the spec again."
        )

    def _check_scheduler(self, lost: bool = False) -> None:
        silent = self._answered < time.monotonic() - _SILENCE_OF_A_DEAD_SCHEDULER_SECONDS
        if lost or (silent and not self._fleet) or self._client.status != "running":
            raise ClusterError(
                f"The connection to the scheduler at {self._address} was lost. "
                "Finished cells are kept; run the spec again when it is back."
            )

    async def _fetch(self, future: Future) -> None:
        """The client joins the requests that are made at the same time into one."""
        try:
            answer = await self._client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            answer = error
        self._finished.put((future, answer))

    async def _cancel(self, futures: list[Future]) -> None:
        with suppress(Exception):
            await self._client.cancel(futures, asynchronous=True)

    async def _count_threads(self) -> None:
        while not self._closed:
            with suppress(Exception):  # the driver notices the silence
                threads = sum((await self._client.nthreads(asynchronous=True)).values())
                now = time.monotonic()
                self._thread_seconds += min(threads, len(self._in_flight)) * (now - self._answered)
                self._progress.workers, self._answered = threads, now
            await asyncio.sleep(_SECONDS_BETWEEN_COUNTS)
