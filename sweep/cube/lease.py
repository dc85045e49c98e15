"""The right to write a store, which one driver holds at a time.

A driver writes a file of its own, and then looks for the others'. This needs no file locks, which shared
disks and S3 lack. A dead driver's file does not count: on its own machine its process is looked up, and
elsewhere its heartbeat is watched.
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
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import psutil

from sweep.cube.location import PRIVATE, Location
from sweep.errors import StoreError

HEARTBEAT_SECONDS = 2.0
SILENCE_OF_THE_DEAD_SECONDS = 30.0
_TRIES = 4


@dataclass(frozen=True)
class Driver:
    """A driver, as its lease describes it."""

    file: Location
    record: dict[str, Any]

    def __str__(self) -> str:
        return f"process {self.record['pid']} on {self.record['host']}"

    @property
    def is_here(self) -> bool:
        return self.record["machine"] == _machine()

    @property
    def is_alive(self) -> bool:
        if self.is_here:
            return _birth(self.record["pid"]) == self.record["birth"]
        return time.time() - self.record["heartbeat"] < SILENCE_OF_THE_DEAD_SECONDS

    def proves_alive(self) -> bool:
        """Wait, if need be, for a heartbeat: a driver elsewhere may have died a moment ago."""
        while self.is_alive:
            if self.is_here:
                return True
            time.sleep(HEARTBEAT_SECONDS / 4)
            now = _read(self.file)
            if now is None or now.record != self.record:
                return now is not None
        return False


def drivers(store: Location) -> list[Driver]:
    """Those that hold the store, or died holding it."""
    names = [name for name in (store / PRIVATE).names() if name.startswith("driver-")]
    return [driver for name in names if (driver := _read(store / PRIVATE / name))]


class Lease:
    """A context manager. Raises `StoreError` if a live driver has the store."""

    def __init__(self, store: Location) -> None:
        self.store = store
        self.details: Callable[[], dict[str, Any]] = dict
        """What the heartbeat tells besides, for `sweep status`."""
        self._file = store / PRIVATE / f"driver-{uuid.uuid4().hex}.json"
        self._released = threading.Event()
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

    def __exit__(self, *error: object) -> None:
        self._released.set()
        self._heart.join()
        with suppress(*self.store.faults):
            self._file.remove()
            (self.store / PRIVATE).remove_if_empty()

    def check(self) -> None:
        """Call it before writing. A driver that froze for long may have been taken for dead."""
        if self._file.read() is None:
            raise StoreError(f"{self.store} was removed, or taken over by another run. Run the spec again.")

    def _claim(self) -> Driver | None:
        """The rival, if there is one."""
        self._write()
        try:
            for other in drivers(self.store):
                if other.file != self._file:
                    if other.proves_alive():
                        self._file.remove()
                        return other
                    other.file.remove()
        except BaseException:
            self._file.remove()
            raise
        return None

    def _write(self) -> None:
        own = {"host": socket.gethostname(), "machine": _machine(), "pid": os.getpid()}
        own |= {"birth": _birth(os.getpid()), "heartbeat": time.time()}
        self._file.write(json.dumps(self.details() | own).encode())

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(*self.store.faults):  # the writer meets the same fault, and reports it
                if self._file.read() is None:
                    return
                self._write()


def _read(file: Location) -> Driver | None:
    try:
        record = json.loads(file.read() or b"")
        complete = {"host", "machine", "pid", "birth", "heartbeat"} <= record.keys()
    except (ValueError, AttributeError):
        return None
    return Driver(file, record) if complete else None


def _machine() -> str:
    """Where process ids mean the same. Containers may share a host name, and nothing else."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


def _birth(pid: int) -> float | None:
    """What tells a live process from an earlier one with its id."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        if psutil.LINUX:  # in clock ticks since boot, which a change of the wall clock does not move
            return float(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[19])
        return process.create_time()
    except (psutil.Error, OSError):
        return None
