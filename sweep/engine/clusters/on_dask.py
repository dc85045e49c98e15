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
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from sweep.common.errors import ClusterError
from sweep.engine.clusters.base import Fleet
from sweep.engine.clusters.vetting import unfit, worker_functions
from sweep.engine.clusters.watch import Watch
from sweep.engine.executors import Lost, drain
from sweep.engine.progress import Progress

# Dask grows an adaptive cluster while each thread has over 5 s of work, and a task takes about 1 s.
_TASKS_PER_THREAD = 8
_SILENCE_OF_A_SLOW_SCHEDULER_SECONDS = 10
"""A busy scheduler answers well within this."""
_SILENCE_OF_A_DEAD_SCHEDULER_SECONDS = 300  # as long as Dask gives a silent worker
_SECONDS_WITH_ONLY_UNREACHABLE_WORKERS = 30  # others that were started with them have joined by then
_MOST_HANDOVERS = 5  # of one task; by chance, few are cut off even twice


@dataclass
class _Task:
    ticket: Any
    call: bytes
    future: Future | None = None
    workers: frozenset[str] | None = None
    """Those that may run it, if not all."""
    handovers: int = 0


class OnDask:
    def __init__(self, client: Client, progress: Progress, fleet: Fleet | None = None) -> None:
        self._client, self._progress, self._fleet = client, progress, fleet
        assert client.loop
        self._loop = client.loop
        self._address = client.scheduler.address
        _, self._task = worker_functions()
        self._unsent: list[_Task] = []
        self._in_flight: dict[Any, _Task] = {}
        self._finished: SimpleQueue[tuple[Any, Any]] = SimpleQueue()
        self._counted = self._hopeful = time.monotonic()
        self._thread_seconds = 0.0
        self._has_avoided = False
        self._watch = Watch(client, progress.say)
        with suppress(OSError):  # now, since the first tasks are sized by it
            self._watch.threads = client.nthreads(callback_timeout=_SILENCE_OF_A_SLOW_SCHEDULER_SECONDS)
        self._count()
        self._loop.add_callback(self._watch.run)

    def window(self) -> int:
        return _TASKS_PER_THREAD * max(self._progress.workers or 1, self._worthwhile_workers())

    def submit(self, ticket: Any, call: Callable[[], Any]) -> None:
        self._unsent.append(_Task(ticket, cloudpickle.dumps(call)))

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        # What has finished goes first, so that it is kept if the cluster then turns out to be broken.
        finished = drain(self._finished, 0)
        self._count()
        if not finished:
            self._check_scheduler()
            self._check_workers()
        self._recall()
        self._send()
        if self._fleet:
            useful = min(self._worthwhile_workers(), len(self._in_flight) + len(self._unsent))
            self._fleet.tend(min(useful + len(self._watch.unreachable), self._fleet.limit))
        # A task that was recalled or given up may still answer, and the first answer counts.
        answers = dict(reversed(finished or drain(self._finished, timeout)))
        answers = {key: answer for key, answer in reversed(answers.items()) if key in self._in_flight}
        if results := {key: answer for key, answer in answers.items() if isinstance(answer, bytes)}:
            for key in answers.keys() - results.keys():
                self._finished.put((key, answers[key]))
        return [
            (self._take(key).ticket, self._outcome(answer)) for key, answer in (results or answers).items()
        ]

    def close(self) -> None:
        self._watch.closed = True
        if self._client.status == "running":
            self._loop.add_callback(self._cancel, [task.future for task in self._in_flight.values()])
        self._in_flight.clear()

    def _count(self) -> None:
        now, watch = time.monotonic(), self._watch
        self._progress.workers = threads = sum(watch.threads.values())
        self._thread_seconds += min(threads, len(self._in_flight)) * (now - self._counted)
        self._counted = now
        if now - watch.answered > _SILENCE_OF_A_SLOW_SCHEDULER_SECONDS:
            self._progress.held_up_by = f"the scheduler at {self._address} to answer"
        elif watch.unreachable and not threads:
            self._progress.held_up_by = f"a worker that can be reached, unlike {_some(watch.unreachable)}"
        else:
            self._progress.held_up_by = (
                f"the worker {_some(watch.silent)} to answer" if watch.silent else None
            )

    def _worthwhile_workers(self) -> int:
        """Costs are only estimates, so a run is also expected to need as much again as it has used."""
        if not self._fleet:
            return 0
        seconds = max(self._progress.seconds_total - self._progress.seconds_done, self._thread_seconds)
        return min(max(math.ceil(seconds / self._fleet.worthwhile_seconds), 1), self._fleet.limit)

    def _recall(self) -> None:
        """Take back the tasks that would never come to an end where they are."""
        watch = self._watch
        for key, verdict in drain(watch.handed_on, 0):
            if task := self._in_flight.get(key):
                task.handovers += 1
                if verdict or task.handovers >= _MOST_HANDOVERS:
                    lost = Lost("its workers kept leaving under it, perhaps at their lifetime", blame=3)
                    self._finished.put((key, verdict or lost))
        for key, task in list(self._in_flight.items()) if self._has_avoided else ():
            if key in watch.stranded or (task.workers and task.workers.isdisjoint(watch.threads)):
                self._unsent.append(self._take(key))

    def _send(self) -> None:
        # Naming the workers keeps tasks from new ones, so it is done only to avoid some.
        avoided = self._watch.unreachable
        self._has_avoided |= bool(avoided)
        workers = frozenset(self._watch.threads.keys() - avoided.keys()) if avoided else None
        if not self._unsent or self._client.status != "running" or (avoided and not workers):
            return
        tasks, self._unsent = self._unsent, []
        keys = [f"sweep-{uuid.uuid4().hex}" for _ in tasks]
        try:
            calls = [task.call for task in tasks]
            futures = self._client.map(self._task, calls, key=keys, workers=workers and list(workers))
        except Exception:
            self._check_scheduler()
            raise
        for task, future in zip(tasks, futures, strict=True):
            task.future, task.workers = future, workers
            self._in_flight[future.key] = task
            self._loop.add_callback(self._fetch, future)

    def _take(self, key: Any) -> _Task:
        task = self._in_flight.pop(key)
        assert task.future
        task.future.release()
        return task

    def _outcome(self, answer: Any) -> Any:
        if isinstance(answer, bytes):
            return pickle.loads(answer)
        if isinstance(answer, Lost):
            return answer
        if isinstance(answer, dict):
            raise unfit(answer)
        if isinstance(answer, KilledWorker):
            if self._fleet:
                return self._fleet.explain(str(answer.last_worker.name))
            return Lost("it kept killing its worker", blame=answer.allowed_failures + 1)
        self._check_scheduler(lost="connection" in str(getattr(answer, "reason", "")))
        raise ClusterError(
            f"The scheduler at {self._address} did not run a task: {type(answer).__name__}: {answer} "
            "Finished results are kept; run the spec again."
        )

    def _check_scheduler(self, lost: bool = False) -> None:
        silent = self._watch.answered < time.monotonic() - _SILENCE_OF_A_DEAD_SCHEDULER_SECONDS
        if lost or (silent and not self._fleet) or self._client.status != "running":
            raise ClusterError(
                f"The connection to the scheduler at {self._address} was lost. "
                "Finished results are kept; run the spec again when it is back."
            )

    def _check_workers(self) -> None:
        watch, now = self._watch, time.monotonic()
        if watch.threads or watch.has_reached_any or not watch.unreachable:
            self._hopeful = now
        elif now - self._hopeful > _SECONDS_WITH_ONLY_UNREACHABLE_WORKERS:
            raise ClusterError(
                f"The scheduler at {self._address} can reach no worker: {_some(watch.unreachable)}. "
                "Open their ports to it, or choose another `interface`."
            )

    async def _fetch(self, future: Future) -> None:
        """The client joins the requests that are made at the same time into one."""
        try:
            answer = await self._client.gather(future, direct=False, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            answer = error
        self._finished.put((future.key, answer))

    async def _cancel(self, futures: list[Future]) -> None:
        with suppress(Exception):
            await self._client.cancel(futures, asynchronous=True)


def _some(workers: dict[str, str]) -> str:
    first, *others = sorted(workers.values()) or [""]
    return f"{first} and {len(others):,} more" if others else first
