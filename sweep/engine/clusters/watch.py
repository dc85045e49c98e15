"""Watches a scheduler's workers, for the two troubles about which Dask itself tries again for ever.

A worker connects to the scheduler, but its results are fetched over a connection the other way, which a
firewall may block. And a worker that leaves at its lifetime hands on its task, however long that is.

It all runs in the client's event loop. The driver's thread reads the attributes, which are replaced whole.
"""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

from distributed import Client

from sweep.engine.executors import Lost

_SECONDS_BETWEEN_COUNTS = 0.5
"""A new worker soon gets work, and the scheduler hardly notices."""
_SECONDS_BETWEEN_CALLS = 60  # each is a new connection, and there may be a thousand workers
_PATIENCE_SECONDS = 10  # an answer takes milliseconds
# Shares of a lifetime. A task that lasts from a worker's youth to its old age would be cut off anywhere.
_YOUNG, _OLD = 0.1, 0.8  # the lifetime starts a little before the worker joins
_TOO_LONG = Lost("it takes longer than a worker's `lifetime`, so it needs a longer one", math.inf)


class Watch:
    def __init__(self, client: Client, say: Callable[[str], None]) -> None:
        self._scheduler, self._say = client.scheduler, say
        self.threads: dict[str, int] = {}
        """By address, of the workers that can take work."""
        self.unreachable: dict[str, str] = {}
        """Names by address, of workers whose heartbeats arrive, and which cannot be called."""
        self.silent: dict[str, str] = {}
        """The same without heartbeats: they are frozen, or their task holds the GIL."""
        self.stranded: set[str] = set()
        """The keys of the tasks and results on unreachable workers."""
        self.handed_on: SimpleQueue[tuple[str, Lost | None]] = SimpleQueue()
        """The key of each task whose worker left, with a verdict if no worker will live long enough."""
        self.answered = time.monotonic()
        self.has_reached_any = self.closed = False

    async def run(self) -> None:
        calls: dict[str, asyncio.Task[None]] = {}
        while not self.closed:
            with suppress(Exception):  # the driver notices the silence
                threads = await self._scheduler.ncores()
                self.answered = time.monotonic()
                for address in threads.keys() - calls.keys():
                    calls[address] = asyncio.create_task(self._keep_calling(address))
                for address in calls.keys() - threads.keys():
                    calls.pop(address).cancel()
                    self._clear(address)
                    await self._see_off(address)
                self.threads = {a: count for a, count in threads.items() if a not in self.unreachable}
                self.stranded = await self._held_by(list(self.unreachable)) if self.unreachable else set()
            await asyncio.sleep(_SECONDS_BETWEEN_COUNTS)
        for call in calls.values():
            call.cancel()

    async def _held_by(self, workers: list[str]) -> set[str]:
        held = [await ask(workers=workers) for ask in (self._scheduler.processing, self._scheduler.has_what)]
        return {key for by_worker in held for keys in by_worker.values() for key in keys}

    async def _keep_calling(self, address: str) -> None:
        patience = _PATIENCE_SECONDS
        while True:
            call = self._scheduler.broadcast(msg={"op": "identity"}, workers=[address], on_error="ignore")
            answer = asyncio.ensure_future(call)
            try:
                with suppress(Exception):
                    await asyncio.wait([answer], timeout=patience)
                    if not (answer.done() and answer.result()):
                        await self._judge(address, answer)
                    if await answer:
                        self._clear(address)
                        # From now on, a late answer is more likely a busy worker's than a firewall's.
                        self.has_reached_any, patience = True, _SECONDS_BETWEEN_CALLS
                        await asyncio.sleep(_SECONDS_BETWEEN_CALLS)
                await asyncio.sleep(_SECONDS_BETWEEN_COUNTS)
            finally:
                answer.cancel()

    async def _judge(self, address: str, answer: asyncio.Future[object]) -> None:
        before = (await self._scheduler.identity(n_workers=-1))["workers"][address]
        await asyncio.sleep(_PATIENCE_SECONDS / 2 + 1)  # on a large cluster, heartbeats are 5 s apart
        after = (await self._scheduler.identity(n_workers=-1))["workers"][address]
        if address in self.unreachable or (answer.done() and answer.result()):
            return
        name = address if after["name"] == address else f"{after['name']} at {address}"
        if after["last_seen"] == before["last_seen"]:
            self.silent = self.silent | {address: name}
        else:
            self._clear(address)
            self.unreachable = self.unreachable | {address: name}
            self._say(f"The scheduler cannot reach the worker {name}. It gets no work until that changes.")

    def _clear(self, address: str) -> None:
        self.unreachable = {a: name for a, name in self.unreachable.items() if a != address}
        self.silent = {a: name for a, name in self.silent.items() if a != address}

    async def _see_off(self, address: str) -> None:
        """Reads the scheduler's record of a worker that has left. All its times are from that one clock."""
        joined, cut_off = -math.inf, {}
        lifetimes: dict[str, float] = {}
        for moment, event in await self._scheduler.events(topic=address):
            match event:
                case {"action": "add-worker"}:
                    joined, lifetimes = moment, {}
                case {"action": "sweep-begun", "key": key, "lifetime": lifetime}:
                    if moment - joined < _YOUNG * lifetime + 1:
                        lifetimes[key] = lifetime
                case {"action": "remove-worker", "processing-tasks": keys}:
                    cut_off = {key: moment - joined > _OLD * lifetimes.get(key, math.inf) for key in keys}
        for key, is_too_long in cut_off.items():
            self.handed_on.put((key, _TOO_LONG if is_too_long else None))
