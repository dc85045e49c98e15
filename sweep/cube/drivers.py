"""The drivers of a store, as others see them: those that hold it, and how the last one ended.

A dead driver's file does not count. On its own machine its process is looked up, and elsewhere its heartbeat
is watched. Of a driver that is a queued batch job, the batch system is asked.
"""

import json
import socket
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import psutil

from sweep.batch_systems import SYSTEMS
from sweep.cube.location import PRIVATE, Location
from sweep.errors import ClusterError

HEARTBEAT_SECONDS = 2.0
SILENCE_OF_THE_DEAD_SECONDS = 30.0


@dataclass(frozen=True)
class Driver:
    """A driver, as its lease describes it."""

    store: Location
    name: str
    record: dict[str, Any]

    def __str__(self) -> str:
        if job := self.record.get("job"):
            return f"{SYSTEMS[job['system']].title} job {job['id']}"
        return f"process {self.record['pid']} on {self.record['host']}"

    @property
    def file(self) -> Location:
        return lease_file(self.store, self.name)

    @property
    def is_starting(self) -> bool:
        """Whether it was submitted, and has not taken up its lease yet."""
        return bool(self.record.get("handed_over"))

    @property
    def is_queued(self) -> bool:
        return self.is_starting and "job" in self.record

    @property
    def is_here(self) -> bool:
        return self.record["machine"] == machine() and not self.is_queued

    @property
    def is_alive(self) -> bool:
        if self.is_queued:
            try:
                return bool(SYSTEMS[self.record["job"]["system"]].jobs(self.record["job"]["name"]))
            except ClusterError:  # it cannot be asked from here
                return True
        if self.is_here:
            return birth(self.record["pid"]) == self.record["birth"]
        return time.time() - self.record["heartbeat"] < SILENCE_OF_THE_DEAD_SECONDS

    def proves_alive(self) -> bool:
        """Wait, if need be, for a heartbeat: a driver elsewhere may have died a moment ago."""
        while self.is_alive:
            if self.is_here or self.is_queued:
                return True
            time.sleep(HEARTBEAT_SECONDS / 4)
            now = find_driver(self.store, self.name)
            if now is None or now.record != self.record:
                return now is not None
        return False

    def cancel_jobs(self) -> int:
        """Its own batch job and its workers'. Gives their number, or raises `ClusterError`."""
        groups = [self.record[key] for key in ("job", "worker_jobs") if key in self.record]
        return sum(SYSTEMS[group["system"]].cancel_all(group["name"]) for group in groups)

    def forget(self) -> None:
        self.file.remove()
        cancel_request(self.store, self.name).remove()


def lease_file(store: Location, name: str) -> Location:
    return store / PRIVATE / f"driver-{name}.json"


def cancel_request(store: Location, name: str) -> Location:
    """A file that asks a driver to stop. It works from any machine that can write the store."""
    return store / PRIVATE / f"cancel-{name}"


def drivers(store: Location) -> list[Driver]:
    """Those that hold the store, or died holding it."""
    files = [file for file in (store / PRIVATE).names() if file.startswith("driver-")]
    names = [file.removeprefix("driver-").removesuffix(".json") for file in files]
    return [driver for name in names if (driver := find_driver(store, name))]


def find_driver(store: Location, name: str) -> Driver | None:
    try:
        record = json.loads(lease_file(store, name).read() or b"")
        complete = {"host", "machine", "pid", "birth", "heartbeat"} <= record.keys()
    except (ValueError, AttributeError):
        return None
    return Driver(store, name, record) if complete else None


@dataclass(frozen=True)
class Ending:
    """How the last run ended."""

    how: Literal["finished", "cancelled", "interrupted", "error"]
    message: str = ""
    log: str | None = None
    time: float = field(default_factory=time.time)

    def save(self, store: Location) -> None:
        if self.how == "finished" and not self.log:  # nothing to tell, so the store holds just the cube
            _ending_file(store).remove()
        else:
            _ending_file(store).write(json.dumps(asdict(self)).encode())


def last_ending(store: Location) -> Ending | None:
    with suppress(ValueError, TypeError):
        return Ending(**json.loads(_ending_file(store).read() or b""))
    return None


def _ending_file(store: Location) -> Location:
    return store / PRIVATE / "last-run.json"


def machine() -> str:
    """Where process ids mean the same. Containers may share a host name, and nothing else."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


def birth(pid: int) -> float | None:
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
