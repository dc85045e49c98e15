"""The drivers of a store, as others see them: those that hold it, and how the last one ended.

A driver that can be seen is looked up, and of a queued one its queue is asked. Any other is watched until its
lease changes, or has been silent for long. The time in a lease is only ever shown, since clocks differ.
"""

import json
import logging
import os
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from sweep.common.errors import ClusterError
from sweep.cube import liveness
from sweep.cube.liveness import BEATS_IN_A_SILENCE, machine, process_lives, silence_seconds, user
from sweep.cube.storage import PRIVATE, Location

_LOOKS_IN_A_BEAT = 4
"""So a heartbeat is seen soon after it comes, for few requests."""
BEATS_OF_A_GLANCE = 3
"""Enough to see a healthy driver's heartbeat, and not to take its store."""


@dataclass(frozen=True)
class Driver:
    """A driver, as its lease describes it."""

    store: Location
    name: str
    record: dict[str, Any]

    def __str__(self) -> str:
        if job := self.record.get("job"):
            queue = liveness.queues.get(job["system"])
            return f"{queue.title if queue else job['system']} job {job['id']}"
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
    def silence(self) -> float:
        """Its own setting, by which it beats, and by which it stops writing to S3."""
        return float(self.record.get("silence") or silence_seconds())

    def look_up(self) -> bool | None:
        """Whether it lives, or None if only watching can tell."""
        if self.is_queued:
            job = self.record["job"]
            # A queue lists only the jobs of whoever asks.
            if job["system"] in liveness.queues and self.record.get("user", user()) == user():
                with suppress(ClusterError):
                    return bool(liveness.queues[job["system"]].jobs(job["name"]))
            return True
        return process_lives(self.record["pid"], self.record["birth"]) if self.is_here else None

    @property
    def is_alive(self) -> bool:
        """It waits, if need be: for a heartbeat, or through a whole silence."""
        if (known := self.look_up()) is not None:
            return known
        if (now := self.watched(BEATS_OF_A_GLANCE)) == self:
            logging.getLogger("sweep").warning(
                "The driver of %s, %s, is silent. It is given %g s to answer.", self.store, self, self.silence
            )
            now = self.watched(BEATS_IN_A_SILENCE - BEATS_OF_A_GLANCE)
        return now is not None and now != self

    def watched(self, beats: int) -> "Driver | None":
        """Itself if it is silent for that long, and else what it is at its next sign of life."""
        # Looks are counted, not seconds, so that a watcher that is frozen too does not judge on waking.
        for _ in range(beats * _LOOKS_IN_A_BEAT):
            time.sleep(self.silence / BEATS_IN_A_SILENCE / _LOOKS_IN_A_BEAT)
            if (now := find_driver(self.store, self.name)) != self:
                return now
        return self

    def is_of_another_store(self) -> bool:
        """Whether its lease came here with a copy of its store."""
        theirs, ours = self.record.get("store") or self._store_of_its_log(), self.store.identity()
        if theirs is None or theirs["address"] == ours["address"]:
            return False
        if "inode" not in ours or theirs["address"].startswith("s3://"):
            return True
        if "inode" in theirs and self.record["machine"] == machine():
            return (theirs["inode"], theirs["device"]) != (ours["inode"], ours["device"])
        # Another machine may have another path to this folder, and on some mounts another inode too.
        return theirs.get("inode") != ours["inode"] and self.watched(BEATS_OF_A_GLANCE) == self

    def _store_of_its_log(self) -> dict[str, Any] | None:
        """All that a lease of the first release says of its store."""
        private = Path(self.record.get("log") or "").parent.parent
        return {"address": os.path.realpath(private.parent)} if private.name == PRIVATE else None

    def cancel_jobs(self) -> int:
        """Its own batch job and its workers'. Gives their number, or raises `ClusterError`."""
        groups = [self.record[key] for key in ("job", "worker_jobs") if key in self.record]
        known = liveness.queues
        return sum(known[g["system"]].cancel_all(g["name"]) for g in groups if g["system"] in known)

    def evict(self, store: Location) -> bool:
        """Remove its lease through `store`, unless it has been renewed."""
        if gone := lease_file(store, self.name).remove_if(lambda text: _record(text) == self.record):
            cancel_request(store, self.name).remove()
        return gone

    def forget(self) -> None:
        self.file.remove()
        cancel_request(self.store, self.name).remove()


def lease_file(store: Location, name: str) -> Location:
    return store / PRIVATE / f"driver-{name}.json"


def cancel_request(store: Location, name: str) -> Location:
    """A file that asks a driver to stop. It works from any machine that can write the store."""
    return store / PRIVATE / f"cancel-{name}"


def leases(store: Location) -> list[Driver]:
    """One for each lease in the store, even if it claims nothing."""
    files = [file for file in (store / PRIVATE).names() if file.startswith("driver-")]
    names = [file.removeprefix("driver-").removesuffix(".json") for file in files]
    return [driver for name in names if (driver := find_driver(store, name))]


def drivers(store: Location) -> list[Driver]:
    """Those that hold the store, or died holding it."""
    return [driver for driver in leases(store) if holds(driver)]


def holds(driver: Driver) -> bool:
    return not driver.record.get("released") and not driver.is_of_another_store()


def find_driver(store: Location, name: str) -> Driver | None:
    record = _record(lease_file(store, name).read() or b"")
    return Driver(store, name, record) if record else None


def _record(text: bytes) -> dict[str, Any] | None:
    with suppress(ValueError, AttributeError):
        if {"host", "machine", "pid", "birth", "heartbeat"} <= (record := json.loads(text)).keys():
            return dict(record)
    return None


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
