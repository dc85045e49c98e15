"""The right to write a store, which one driver holds at a time.

A driver waits until those that it finds have proved dead. Then it writes a file of its own, and looks again:
of two that start together, at least one sees the other, and steps back. This needs no file locks, which
shared disks and S3 lack. A driver that was wrongly taken for dead is stopped by the store's fence.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Self

from sweep.common.errors import ClusterError, StoreError, SweepError
from sweep.cube.drivers import Driver, Ending, cancel_request, holds, lease_file, leases
from sweep.cube.liveness import BEATS_IN_A_SILENCE, birth, machine, silence_seconds, user
from sweep.cube.storage import PRIVATE, Fenced, LeaseLost, Location

_TRIES = 8
"""Drivers that start together back off at random, so several ties in a row are rare."""
_FIRST_PAUSE_SECONDS = 0.1
"""The longest after one collision. It doubles, and so soon outlasts a claim on a slow store."""
_SHARE_OF_A_SILENCE_TRUSTED = 1 / 3
"""How old a driver's last heartbeat may be when it begins a write. The rest is for the write to arrive."""
_KEPT_BY_AN_HEIR = ("job", "log")


class Cancelled(KeyboardInterrupt):
    """`sweep cancel` stops a run as Ctrl-C does."""


class Busy(StoreError):
    """A live driver has the store."""


class Lease:
    """A context manager. Raises `Busy` if a live driver has the store."""

    store: Fenced
    """The way to change the store, while the lease is held."""

    def __init__(self, store: Location, inherited: Driver | None = None, dead: Iterable[Driver] = ()) -> None:
        """`inherited` is what `hand_over` left for this process. The `dead` need not be watched again."""
        self.name = inherited.name if inherited else uuid.uuid4().hex
        self.details: Callable[[], dict[str, Any]] = dict
        """What the heartbeat tells besides, for `sweep status`."""
        self.records_ending = self._is_heir = inherited is not None
        """A run that is refused, or that only tidies, must not pass for the last run."""
        record = inherited.record if inherited else {}
        self._notes = {key: record[key] for key in _KEPT_BY_AN_HEIR if key in record}
        self._unfenced, self._dead, self._silence = store, list(dead), silence_seconds()
        self._void: list[Driver] = []
        """Leases that claim nothing: released ones, and those that came with a copy."""
        self._identity: dict[str, Any] = {}
        self._file = lease_file(store, self.name)
        self._request = cancel_request(store, self.name)
        self._writing = threading.Lock()
        self._released = threading.Event()
        self._heart: threading.Thread | None = None
        self._cancelled = self._handed_over = self._lost = False
        self._beats, self._renewed = 0, _clocks()

    def __enter__(self) -> Self:
        rival: object = "another run"
        for tried in range(_TRIES):
            if living := self._living_rival():
                rival = living
                break
            try:
                if self._claim():
                    return self
            except BaseException as error:
                if self._is_heir or not isinstance(error, LeaseLost):
                    self._leave()
                    raise
            self._leave(keep_file=self._is_heir)
            time.sleep(random.uniform(0, _FIRST_PAUSE_SECONDS * 2**tried))
        raise Busy(
            f"{self._unfenced} is being written by {rival}. Wait for it, stop it with `sweep cancel`, "
            "or use another store."
        )

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._stop_heart()
        with suppress(LeaseLost, *self.store.faults):
            if not self._handed_over and (self.records_ending or error):
                self.check()
                if self.records_ending:
                    self._ending(error).save(self.store)
        self._leave(keep_file=self._handed_over)
        if self._lost and isinstance(error, Exception) and not isinstance(error, LeaseLost):
            raise LeaseLost.of(self.store) from error  # what it met was its successor's work

    def check(self) -> None:
        """Raises `LeaseLost` if it is. A driver of the first release takes a store by this file alone."""
        self._lost = self._lost or self._file.read() is None
        self._confirm(afresh=False)

    def raise_if_cancelled(self) -> None:
        if self._cancelled:
            raise Cancelled
        if self._lost:
            raise LeaseLost.of(self.store)

    def note(self, **notes: Any) -> None:
        """Tell something at once, and in every later heartbeat."""
        self._notes |= notes
        self._renew()

    def hand_over(self, pid: int | None = None, **notes: Any) -> Driver:
        """Leave the lease to a process or a batch job that has just been started."""
        self._stop_heart()
        self._notes |= notes | {"handed_over": True}
        record = self._renew(pid)
        self._handed_over = True
        return Driver(self._unfenced, self.name, record)

    def _ending(self, error: BaseException | None) -> Ending:
        log = self._notes.get("log")
        if error is None:
            return Ending("finished", log=log)
        if isinstance(error, KeyboardInterrupt):
            return Ending("interrupted" if self._request.read() is None else "cancelled", log=log)
        return Ending("error", str(error) if isinstance(error, SweepError) else repr(error), log)

    def _others(self) -> list[Driver]:
        return [other for other in leases(self._unfenced) if other.name != self.name]

    def _living_rival(self) -> Driver | None:
        """Without a file of our own, which another that is watching would take for a dead driver's."""
        for other in self._others():
            if other in self._dead + self._void:
                continue
            if not holds(other):
                self._void.append(other)
            elif other.is_alive:
                return other
            else:
                self._dead.append(other)
        return None

    def _claim(self) -> bool:
        self.store = self._unfenced.fenced(self._confirm)
        self._lost, self._renewed, self._identity = False, _clocks(), self._unfenced.identity()
        if self._is_heir:  # which must not bring back a lease that was cancelled or taken
            self._renew()
        else:
            self._file.write(json.dumps(self._record()).encode())
        self._released.clear()
        self._heart = threading.Thread(target=self._beat, name="sweep-heartbeat", daemon=True)
        self._heart.start()
        others = self._others()
        if any(other not in self._dead + self._void for other in others):
            return False
        if not all(other.evict(self.store) for other in others):
            return False
        self.store.shut_out_others()
        for other in others:
            if other in self._dead:  # the jobs in a copied lease are the original's
                with suppress(ClusterError):  # its workers also give up by themselves
                    other.cancel_jobs()
        return True

    def _leave(self, keep_file: bool = False) -> None:
        self._stop_heart()
        faults = self._unfenced.faults
        if hasattr(self, "store"):
            with suppress(*faults):
                self.store.close()
        if not keep_file:
            try:
                self._file.remove()
                self._request.remove()
            except faults:  # where deletes are denied, the file must not pass for a live driver's
                with suppress(*faults):
                    self._file.rewrite(json.dumps(self._record() | {"released": True}).encode())
            (self._unfenced / PRIVATE).remove_if_empty()

    def _record(self, pid: int | None = None) -> dict[str, Any]:
        pid, self._beats = pid or os.getpid(), self._beats + 1
        own = {"host": socket.gethostname(), "machine": machine(), "pid": pid, "birth": birth(pid)}
        own |= {"user": user(), "store": self._identity, "silence": self._silence}
        return self.details() | self._notes | own | {"beat": self._beats, "heartbeat": time.time()}

    def _renew(self, pid: int | None = None) -> dict[str, Any]:
        with self._writing:
            record, began = self._record(pid), _clocks()
            try:
                if self._lost or not lease_file(self.store, self.name).rewrite(json.dumps(record).encode()):
                    raise LeaseLost.of(self.store)
            except LeaseLost:
                self._lost = True
                raise
            self._renewed = began
        return record

    def _confirm(self, afresh: bool) -> None:
        """Nobody takes the store within a silence of a heartbeat, so a recent one spares a request."""
        if self._lost or afresh or self._is_stale():
            self._renew()
            if self._is_stale():  # it was frozen, or the store slow, in the renewal itself
                self._renew()

    def _is_stale(self) -> bool:
        age = max(now - then for now, then in zip(_clocks(), self._renewed, strict=True))
        return age > self._silence * _SHARE_OF_A_SILENCE_TRUSTED

    def _beat(self) -> None:
        while not self._lost and not self._released.wait(self._silence / BEATS_IN_A_SILENCE):
            with suppress(LeaseLost, *self.store.faults):  # the writer meets the same fault, and reports it
                self._cancelled = self._request.read() is not None
                self._renew()

    def _stop_heart(self) -> None:
        self._released.set()
        if self._heart:
            self._heart.join()


def _clocks() -> tuple[float, float]:
    """Both are this machine's. The first stands still while it sleeps, and the second may be set back."""
    return time.monotonic(), time.time()
