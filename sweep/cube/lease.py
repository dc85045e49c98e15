"""The right to write a store, which one driver holds at a time.

A driver writes a file of its own, and then looks for the others'. This needs no file locks, which shared
disks and S3 lack.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from sweep.cube.drivers import (
    HEARTBEAT_SECONDS,
    Driver,
    Ending,
    birth,
    cancel_request,
    drivers,
    lease_file,
    machine,
)
from sweep.cube.location import PRIVATE, Location
from sweep.errors import ClusterError, StoreError, SweepError

_TRIES = 4
_KEPT_BY_AN_HEIR = ("job", "log")


class Cancelled(KeyboardInterrupt):
    """`sweep cancel` stops a run as Ctrl-C does."""


class Lease:
    """A context manager. Raises `StoreError` if a live driver has the store."""

    def __init__(self, store: Location, inherited: Driver | None = None) -> None:
        """`inherited` is what `hand_over` left for this process."""
        self.store = store
        self.name = inherited.name if inherited else uuid.uuid4().hex
        self.details: Callable[[], dict[str, Any]] = dict
        """What the heartbeat tells besides, for `sweep status`."""
        self.records_ending = inherited is not None
        """A run that is refused, or that only tidies, must not pass for the last run."""
        record = inherited.record if inherited else {}
        self._notes = {key: record[key] for key in _KEPT_BY_AN_HEIR if key in record}
        self._file = lease_file(store, self.name)
        self._request = cancel_request(store, self.name)
        self._writing = threading.Lock()
        self._released = threading.Event()
        self._cancelled = self._handed_over = False
        self._heart = threading.Thread(target=self._beat, name="sweep-heartbeat", daemon=True)

    def __enter__(self) -> Self:
        for _ in range(_TRIES):
            if (rival := self._claim()) is None:
                self._heart.start()
                return self
            # Two that start together both step back, and the first to return wins.
            time.sleep(random.uniform(0.02, 0.2))
        raise StoreError(
            f"{self.store} is being written by {rival}. Wait for it, stop it with `sweep cancel`, "
            "or use another store."
        )

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._stop_heart()
        if self._handed_over:
            return
        with suppress(*self.store.faults):
            if self.records_ending and self._file.read() is not None:
                self._ending(error).save(self.store)
        with suppress(*self.store.faults):
            self._file.remove()
            self._request.remove()
            (self.store / PRIVATE).remove_if_empty()

    def check(self) -> None:
        """Call it before writing. A driver that froze for long may have been taken for dead."""
        if self._file.read() is None:
            raise StoreError(f"{self.store} was removed, or taken over by another run. Run the spec again.")

    def raise_if_cancelled(self) -> None:
        if self._cancelled:
            raise Cancelled

    def note(self, **notes: Any) -> None:
        """Tell something at once, and in every later heartbeat."""
        self._notes |= notes
        self._write()

    def hand_over(self, pid: int | None = None, **notes: Any) -> Driver:
        """Leave the lease to a process or a batch job that has just been started."""
        self._stop_heart()
        self._notes |= notes | {"handed_over": True}
        record = self._write(pid)
        self._handed_over = True
        return Driver(self.store, self.name, record)

    def _ending(self, error: BaseException | None) -> Ending:
        log = self._notes.get("log")
        if error is None:
            return Ending("finished", log=log)
        if isinstance(error, KeyboardInterrupt):
            return Ending("interrupted" if self._request.read() is None else "cancelled", log=log)
        return Ending("error", str(error) if isinstance(error, SweepError) else repr(error), log)

    def _claim(self) -> Driver | None:
        """The rival, if there is one."""
        self._write()
        try:
            for other in drivers(self.store):
                if other.name != self.name:
                    if other.proves_alive():
                        self._file.remove()
                        return other
                    with suppress(ClusterError):  # its workers also give up by themselves
                        other.cancel_jobs()
                    other.forget()
        except BaseException:
            self._file.remove()
            raise
        return None

    def _write(self, pid: int | None = None) -> dict[str, Any]:
        pid = pid or os.getpid()
        with self._writing:
            own = {"host": socket.gethostname(), "machine": machine(), "pid": pid}
            own |= {"birth": birth(pid), "heartbeat": time.time()}
            record = self.details() | self._notes | own
            self._file.write(json.dumps(record).encode())
        return record

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(*self.store.faults):  # the writer meets the same fault, and reports it
                self._cancelled = self._request.read() is not None
                if self._file.read() is None:
                    return
                self._write()

    def _stop_heart(self) -> None:
        self._released.set()
        self._heart.join()
