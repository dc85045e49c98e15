"""What a cube needs of the place where it lies, and that place as zarr sees it."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore

from sweep.common.errors import StoreError

ROOT_FILE = "zarr.json"
PRIVATE = ".sweep"
"""The folder in a store for what is no part of the cube: leases, checkpoints and a growing cube's copy."""


class LeaseLost(StoreError):
    @classmethod
    def of(cls, store: object) -> Self:
        return cls(f"{store} was removed, or taken over by another run. Run the spec again.")


class Location(ABC):
    """A file or a folder. Names are literal, never patterns."""

    @abstractmethod
    def __truediv__(self, name: str) -> Self: ...

    @abstractmethod
    def names(self) -> list[str]:
        """What lies directly below. Empty if nothing is here."""

    @abstractmethod
    def read(self) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, data: bytes, synced: bool = False) -> None:
        """All or nothing. If `synced`, that holds in a power cut too."""

    @abstractmethod
    def rewrite(self, data: bytes) -> bool:
        """Write a file only if it is there, and say whether it was."""

    @abstractmethod
    def remove(self) -> None:
        """A file or a whole tree, if it is there."""

    @abstractmethod
    def remove_if(self, holds: Callable[[bytes], bool]) -> bool:
        """Remove a file if its content passes the test, and say whether it is gone."""

    @abstractmethod
    def remove_if_empty(self) -> None: ...

    @abstractmethod
    def sync(self, deep: bool = False) -> None:
        """Make a folder's list of names outlast a power cut, or if `deep`, all that lies below."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """What tells a store from a copy of it."""

    @abstractmethod
    def fenced(self, confirm: Callable[[bool], None]) -> "Fenced":
        """This store, for one lease. `confirm(afresh)` raises `LeaseLost` unless the lease still holds."""

    def zarr_store(self, read_only: bool = False, *, mending: bool = False, draft: bool = False) -> Store:
        """If `mending`, a file that a power cut left empty is missing. A `draft` syncs nothing."""
        return _ZarrStore(self, read_only, mending, draft)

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
            raise StoreError(
                f"Cannot {doing} {self}: {cause}. {remedy}; finished results are kept."
            ) from error


class Fenced(Location):
    """A location whose every change raises `LeaseLost` once another driver has taken the store."""

    @abstractmethod
    def shut_out_others(self) -> None:
        """Call it on the store, before the first change to the cube."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def make_way_for(self, source: Self) -> None:
        """Remove all that `source` will not replace when it is moved here."""

    @abstractmethod
    def move_to(self, target: Self) -> None:
        """Out of the private folder, and beside what `target` holds already.

        If it is interrupted, the next holder of the lease can call it again.
        """


class _ZarrStore(Store):
    """Sends all of zarr's reads and writes through a location, and so through its retries and its fence."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, root: Location, read_only: bool, mending: bool, draft: bool) -> None:
        super().__init__(read_only=read_only)
        self._root, self._mending, self._draft = root, mending, draft

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ZarrStore) and self._root == other._root

    def __repr__(self) -> str:
        return str(self._root)

    def with_read_only(self, read_only: bool = False) -> Store:
        return _ZarrStore(self._root, read_only, self._mending, self._draft)

    async def _read(self, key: str) -> bytes | None:
        try:
            data = await asyncio.to_thread((self._root / key).read)
        except (IsADirectoryError, NotADirectoryError):
            return None
        return None if self._mending and not data else data

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if (data := await self._read(key)) is None:
            return None
        whole = prototype.buffer.from_bytes(data)
        # Only a user's sharded copy is read in parts.
        return await MemoryStore({key: whole}).get(key, prototype, byte_range) if byte_range else whole

    async def get_partial_values(self, prototype: BufferPrototype, key_ranges: Any) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self._read(key) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        # A chunk that a power cut takes can be computed again. The metadata of a live cube cannot.
        vital = key.endswith(ROOT_FILE) and not self._draft
        await asyncio.to_thread((self._root / key).write, value.to_bytes(), vital)

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread((self._root / key).remove)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = self._root / prefix.strip("/") if prefix.strip("/") else self._root
        try:
            names = await asyncio.to_thread(folder.names)
        except NotADirectoryError:
            return
        for name in names:
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for name in self.list_dir(prefix):
            key = f"{prefix.rstrip('/')}/{name}".lstrip("/")
            below = [deeper async for deeper in self.list_prefix(key)]
            for found in below or [key] * await self.exists(key):
                yield found

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
