"""Where a store lies: a folder, or a prefix in an S3 bucket. Names are literal, never patterns."""

import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from sweep.errors import StoreError
from sweep.names import expanded

StoreLike = str | os.PathLike[str]

PRIVATE = ".sweep"
"""The folder in a store for what is no part of the cube: leases, checkpoints and a growing cube's copy."""


class Location(ABC):
    @abstractmethod
    def __truediv__(self, name: str) -> Self: ...

    @abstractmethod
    def names(self) -> list[str]:
        """What lies directly below. Empty if nothing is here."""

    @abstractmethod
    def read(self) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """All or nothing."""

    @abstractmethod
    def remove(self) -> None:
        """A file or a whole tree, if it is there."""

    @abstractmethod
    def remove_if_empty(self) -> None: ...

    @abstractmethod
    def move_to(self, target: Self) -> None:
        """If it is interrupted, a second call finishes it."""

    @abstractmethod
    def zarr_store(self, read_only: bool = False) -> Store: ...

    @property
    def faults(self) -> tuple[type[Exception], ...]:
        """What the storage raises when it is full, forbidden or out of reach."""
        return (OSError,)

    @contextmanager
    def explained(self, doing: str) -> Iterator[None]:
        try:
            yield
        except self.faults as error:
            cause = getattr(error, "strerror", None) or error
            remedy = "Check its address, its permissions and the free space, then try again"
            raise StoreError(f"Cannot {doing} {self}: {cause}. {remedy}; finished cells are kept.") from error


@dataclass(frozen=True)
class Folder(Location):
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> Self:
        return type(self)(self.path / name)

    def names(self) -> list[str]:
        try:
            return sorted(child.name for child in self.path.iterdir())
        except FileNotFoundError:
            return []

    def read(self) -> bytes | None:
        try:
            return self.path.read_bytes()
        except FileNotFoundError:
            return None

    def write(self, data: bytes) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        partial = self.path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(data)
            partial.replace(self.path)
        finally:
            partial.unlink(missing_ok=True)

    def remove(self) -> None:
        if self.path.is_dir() and not self.path.is_symlink():
            shutil.rmtree(self.path)
        else:
            self.path.unlink(missing_ok=True)

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            self.path.rmdir()

    def move_to(self, target: Self) -> None:
        self.path.replace(target.path)

    def zarr_store(self, read_only: bool = False) -> Store:
        return LocalStore(self.path, read_only=read_only)


@dataclass(frozen=True)
class Bucket(Location):
    key: str
    """The bucket's name, then the prefix."""

    def __str__(self) -> str:
        return f"s3://{self.key}"

    def __truediv__(self, name: str) -> Self:
        return type(self)(f"{self.key}/{name}")

    @cached_property
    def _s3(self) -> Any:
        import s3fs

        return s3fs.S3FileSystem(use_listings_cache=False)  # another process may be writing

    @property
    def faults(self) -> tuple[type[Exception], ...]:
        from botocore.exceptions import BotoCoreError, ClientError

        return (OSError, BotoCoreError, ClientError)

    def names(self) -> list[str]:
        try:
            keys = self._s3.ls(self.key, detail=False)
        except FileNotFoundError:
            return []
        return sorted({key.removeprefix(self.key).strip("/") for key in keys} - {""})

    def read(self) -> bytes | None:
        try:
            return self._s3.cat_file(self.key)
        except FileNotFoundError:
            return None

    def write(self, data: bytes) -> None:
        self._s3.pipe_file(self.key, data)

    def remove(self) -> None:
        if keys := self._s3.find(self.key):
            self._s3.rm(keys)

    def remove_if_empty(self) -> None:
        """An empty prefix does not exist."""

    def move_to(self, target: Self) -> None:
        if keys := self._s3.find(self.key):
            self._s3.copy(keys, [target.key + key.removeprefix(self.key) for key in keys])
            self._s3.rm(keys)

    def zarr_store(self, read_only: bool = False) -> Store:
        return FsspecStore.from_url(str(self), {"use_listings_cache": False}, read_only=read_only)


def locate(store: StoreLike) -> Location:
    if not isinstance(store, str | os.PathLike) or not str(store).strip():
        raise StoreError(f"A store is the path of a folder, or an s3:// address, not {store!r}.")
    address = os.fspath(store)
    if address.startswith("s3://"):
        return _bucket(address)
    if "://" in address:
        raise StoreError(f"{address} is of an unknown kind. Give the path of a folder, or an s3:// address.")
    folder = Folder(expanded(address).absolute())  # a lazy cube must survive a change of directory
    with folder.explained("reach"):
        if folder.path.is_file():
            raise StoreError(f"{address} is a file, and a store is a folder, such as outputs/NAME.zarr.")
    return folder


def _bucket(address: str) -> Bucket:
    key = address.removeprefix("s3://").strip("/")
    # s3fs reads these three signs as patterns, which could match the objects of another store.
    if not re.fullmatch(r"[^/*?\[]+(/[^/*?\[]+)+", key):
        raise StoreError(f"{address} must look like s3://BUCKET/NAME.zarr, with none of * ? [ in it.")
    try:
        import s3fs  # noqa: F401
    except ImportError:
        raise StoreError(f"{address} needs the package s3fs. Install queue-sweep's `s3` extra.") from None
    return Bucket(key)
