"""A store in a folder, and its fence.

Each lease has a gate: a folder of its own, under a name that is never used again. A write is a rename out of
the gate, a removal is a rename into it, and a move has the gate in its path. A successor first takes the
gate away. The file system then refuses every change by the old driver, wherever that was frozen.
"""

import errno
import os
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, Self, TypeVar

from sweep.common.errors import StoreError
from sweep.cube.storage import PRIVATE, ROOT_FILE, Fenced, LeaseLost, Location

_GATE = "gate-"
_PAUSES_AFTER_ESTALE = (0, 0.05, 0.25, 1, 3)
"""Seconds. Looking the name up again mostly does it, and the rest is for a server that is failing over."""
_PASSES_TO_EMPTY_A_GATE = 5
"""Over NFS its driver may add a file meanwhile, and one that is open cannot be removed at all."""
_SYNCS_AT_ONCE = 16
"""A file system commits those that wait together in one step."""

_P = ParamSpec("_P")
_T = TypeVar("_T")


def _retried(call: Callable[_P, _T]) -> Callable[_P, _T]:
    """NFS gives ESTALE for a file that another machine has just replaced."""

    @wraps(call)
    def patient(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        for pause in _PAUSES_AFTER_ESTALE:
            try:
                return call(*args, **kwargs)
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
            time.sleep(pause)
        return call(*args, **kwargs)

    return patient


@dataclass(frozen=True)
class Folder(Location):
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=self.path / name)

    @_retried
    def names(self) -> list[str]:
        try:
            return sorted(child.name for child in self.path.iterdir())
        except FileNotFoundError:
            return []

    @_retried
    def read(self) -> bytes | None:
        try:
            return self.path.read_bytes()
        except FileNotFoundError:
            return None

    @_retried
    def write(self, data: bytes, synced: bool = False) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with _draft(self.path.parent, data, synced) as draft:
            draft.replace(self.path)

    def rewrite(self, data: bytes) -> bool:
        if there := self.read() is not None:
            self.write(data)
        return there

    @_retried
    def remove(self) -> None:
        _erase(self.path)

    def remove_if(self, holds: Callable[[bytes], bool]) -> bool:
        if (data := self.read()) is not None and not holds(data):
            return False
        self.remove()
        return True

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            self.path.rmdir()

    @_retried
    def sync(self, deep: bool = False) -> None:
        if deep:
            with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
                list(pool.map(_sync, self.path.rglob("*")))
        _sync(self.path)

    @_retried
    def identity(self) -> dict[str, Any]:
        found = self.path.stat()
        return {"address": os.path.realpath(self.path), "inode": found.st_ino, "device": found.st_dev}

    @_retried
    def fenced(self, confirm: Callable[[bool], None]) -> Fenced:
        gate = self.path / PRIVATE / f"{_GATE}{uuid.uuid4().hex}"
        try:
            gate.mkdir(parents=True)
        except FileNotFoundError:  # a driver that was leaving removed the empty folder above
            gate.mkdir(parents=True)
        return _FencedFolder(self.path, self.path, gate)


@dataclass(frozen=True)
class _FencedFolder(Folder, Fenced):
    store: Path
    gate: Path
    making_folders: threading.Lock = field(default_factory=threading.Lock, compare=False)

    @contextmanager
    def _through_gate(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            if not self.gate.is_dir():
                raise LeaseLost.of(self.store) from None
            raise

    def _in_gate(self) -> Path:
        return self.gate / uuid.uuid4().hex

    @_retried
    def write(self, data: bytes, synced: bool = False) -> None:
        with self._through_gate(), _draft(self.gate, data, synced) as draft:
            try:
                draft.replace(self.path)
            except FileNotFoundError:
                with self.making_folders:
                    self._make_folder(self.path.parent)
                draft.replace(self.path)

    def _make_folder(self, path: Path) -> None:
        if not path.is_dir():
            self._make_folder(path.parent)
            (new := self._in_gate()).mkdir()
            _retried(new.rename)(path)

    @_retried
    def remove(self) -> None:
        with suppress(FileNotFoundError), self._through_gate():
            _erase(self.path.rename(self._in_gate()))

    def remove_if_empty(self) -> None:
        if not self.names():
            self.remove()

    def _refuse_links(self) -> None:
        """Merely opening a store finishes its swap, which must change nothing outside it."""
        if not self.path.parent.resolve().is_relative_to(self.store.resolve()):
            raise StoreError(
                f"{self.path.parent} is a link out of the store. Put the folder itself in its place."
            )

    def make_way_for(self, source: Self) -> None:
        self._refuse_links()
        self.remove()

    def move_to(self, target: Self) -> None:
        for end in (self, target):
            end._refuse_links()
        if target.path.is_dir():
            for name in sorted(self.names(), key=lambda name: name == ROOT_FILE):
                (self / name).move_to(target / name)
            target.sync()
            return
        # One rename, so that a kill leaves nothing half-way. Its path leads through the gate and out again.
        source = self.gate / os.pardir / self.path.relative_to(self.gate.parent)
        with self._through_gate():
            self.gate.stat()  # Windows drops the `..` without looking
            _retried(source.replace)(target.path)

    def shut_out_others(self) -> None:
        for name in Folder(self.gate.parent).names():
            if name.startswith(_GATE) and name != self.gate.name:
                # Through our own gate, so that a successor who was itself frozen takes nobody's away.
                with suppress(FileNotFoundError), self._through_gate():
                    _retried((self.gate.parent / name).rename)(self.gate / name)
                _dismantle(self.gate / name)

    def close(self) -> None:
        _dismantle(self.gate)


def _dismantle(gate: Path) -> None:
    """Renaming is not enough: an NFS client reaches a folder by its handle for as long as it exists."""
    for _ in range(_PASSES_TO_EMPTY_A_GATE):
        shutil.rmtree(gate, ignore_errors=True)
        if not os.path.lexists(gate):
            return


@contextmanager
def _draft(folder: Path, data: bytes, synced: bool) -> Iterator[Path]:
    draft = folder / f"{uuid.uuid4().hex}.partial"
    try:
        draft.write_bytes(data)
        if synced:
            _sync(draft)
        yield draft
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def _erase(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _sync(path: Path) -> None:
    if os.name == "nt" and path.is_dir():  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
