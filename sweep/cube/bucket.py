"""A store under a prefix in an S3 bucket, and as much of a fence as S3 allows.

S3 cannot make a change to one object depend on another. So a driver learns an object's ETag, then confirms
its lease, and then changes the object on the condition that it still has that ETag. What a frozen driver had
under way fails if a successor has changed the object, and all that it tries later fails at the confirmation.
"""

import errno
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, Self

from sweep.cube.storage import Fenced, Location

_PAUSES_BETWEEN_TRIES = (0, 0.1, 0.5, 2)
"""Seconds before each try. s3fs has its own, for the faults that it knows will pass."""
_REQUESTS_AT_ONCE = 8
"""Within botocore's pool of ten connections, so that a heartbeat need not queue."""
_UNMET = {"PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"}


@dataclass(frozen=True)
class Bucket(Location):
    key: str
    """The bucket's name, then the prefix."""

    def __str__(self) -> str:
        return f"s3://{self.key}"

    def __truediv__(self, name: str) -> Self:
        return replace(self, key=f"{self.key}/{name}")

    @property
    def faults(self) -> tuple[type[Exception], ...]:
        from botocore.exceptions import BotoCoreError, ClientError

        return (OSError, BotoCoreError, ClientError)

    def names(self) -> list[str]:
        try:
            keys = _s3().ls(self.key, detail=False)
        except FileNotFoundError:
            return []
        return sorted({key.removeprefix(self.key).strip("/") for key in keys} - {""})

    def read(self) -> bytes | None:
        try:
            return _s3().cat_file(self.key)
        except FileNotFoundError:
            return None

    def write(self, data: bytes, synced: bool = False) -> None:
        _s3().pipe_file(self.key, data)

    def rewrite(self, data: bytes) -> bool:
        for pause in _PAUSES_BETWEEN_TRIES:
            time.sleep(pause)
            if (etag := _etag(self.key)) is None:
                return False
            if _change("put_object", self.key, etag, Body=data) is not None:
                return True
        raise _keeps_changing(self.key)

    def remove(self) -> None:
        self._remove_all_but(set())

    def remove_if(self, holds: Callable[[bytes], bool]) -> bool:
        if (etag := _etag(self.key)) and (data := self.read()) is not None and holds(data):
            try:
                self._delete(self.key, etag)
            except self.faults as fault:
                raise _undeleted(self.key, fault) from fault
        return _etag(self.key) is None

    def remove_if_empty(self) -> None:
        """An empty prefix does not exist."""

    def sync(self, deep: bool = False) -> None:
        """What S3 has acknowledged is durable."""

    def identity(self) -> dict[str, Any]:
        return {"address": str(self)}

    def fenced(self, confirm: Callable[[bool], None]) -> Fenced:
        return _FencedBucket(self.key, confirm)

    def _objects(self) -> dict[str, str]:
        """The ETag of the object here and of each one below, by the rest of its key."""
        bucket, _, prefix = self.key.partition("/")
        found: dict[str, str] = {}
        more: dict[str, str] = {}
        while True:
            page = _s3().call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, **more)
            found |= {item["Key"].removeprefix(prefix): item["ETag"] for item in page.get("Contents", ())}
            if not page.get("IsTruncated"):
                return {rest: etag for rest, etag in found.items() if rest[:1] in ("", "/")}
            more = {"ContinuationToken": page["NextContinuationToken"]}

    def _delete(self, key: str, etag: str) -> None:
        _change("delete_object", key, etag)

    def _remove_all_but(self, kept: set[str]) -> None:
        """Only a listing shows that objects are gone. s3fs's `rm` hides the errors of single keys."""
        fault: Exception | None = None
        for pause in (*_PAUSES_BETWEEN_TRIES, None):
            left = {self.key + rest: etag for rest, etag in self._objects().items() if rest not in kept}
            if not left:
                return
            if pause is not None:
                time.sleep(pause)
                try:
                    _each(self._delete, left.items())
                except self.faults as error:
                    fault = error
        raise _undeleted(min(left), fault) from fault


@dataclass(frozen=True)
class _FencedBucket(Bucket, Fenced):
    confirm: Callable[[bool], None] = field(compare=False)
    etags: dict[str, str] = field(default_factory=dict, compare=False)
    """Of what this lease has written, which spares a request before the next write."""

    def write(self, data: bytes, synced: bool = False) -> None:
        self._put(data, self.etags.get(self.key))

    def _put(self, data: bytes, etag: str | None) -> None:
        for tried, pause in enumerate((0, *_PAUSES_BETWEEN_TRIES)):
            time.sleep(pause)
            self.confirm(tried > 0)
            if (answer := _change("put_object", self.key, etag, Body=data)) is not None:
                self.etags[self.key] = answer["ETag"]
                return
            etag = _etag(self.key)
        raise _keeps_changing(self.key)

    def _delete(self, key: str, etag: str) -> None:
        self.confirm(False)
        self.etags.pop(key, None)
        if _change("delete_object", key, etag) is None:
            self.confirm(True)

    def make_way_for(self, source: Self) -> None:
        # An object of the new cube is never deleted: a late delete would meet its condition if the bytes
        # are those of the old one, as a coordinate's often are.
        self._remove_all_but(set(source._objects()))

    def move_to(self, target: Self) -> None:
        there = target._objects()

        def copy(rest: str, etag: str) -> None:
            # Not by CopyObject, whose conditions on the target few services know.
            if there.get(rest) != etag:
                data = _s3().cat_file(self.key + rest)
                replace(target, key=target.key + rest)._put(data, there.get(rest))

        try:
            _each(copy, self._objects().items())
        except FileNotFoundError:
            self.confirm(True)
            raise
        self.remove()

    def shut_out_others(self) -> None:
        """Removing their leases has done that."""

    def close(self) -> None:
        """It holds nothing in the store."""


def _s3() -> Any:
    import s3fs

    # Another process may be writing. To read in parallel parts, s3fs would first ask each object's size.
    return s3fs.S3FileSystem(use_listings_cache=False, max_concurrency=1)


def _etag(key: str) -> str | None:
    bucket, _, name = key.partition("/")
    try:
        return str(_s3().call_s3("head_object", Bucket=bucket, Key=name)["ETag"])
    except FileNotFoundError:
        return None


def _change(method: str, key: str, etag: str | None, **arguments: Any) -> dict[str, Any] | None:
    """The answer, or None if the object does not have that ETag. An ETag of None means no object."""
    from botocore.exceptions import ParamValidationError

    bucket, _, name = key.partition("/")
    arguments |= {"Bucket": bucket, "Key": name}
    condition = {"IfMatch": etag} if etag else {"IfNoneMatch": "*"}
    try:
        return dict(_s3().call_s3(method, **arguments, **condition))
    except OSError as error:
        code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
        if code in _UNMET:
            return None
        if code != "NotImplemented":
            raise
    except ParamValidationError:
        pass
    # The service, or an old botocore, knows no conditions. The confirmation is then the only guard.
    return dict(_s3().call_s3(method, **arguments))


def _each(call: Callable[[str, str], None], pairs: Iterable[tuple[str, str]]) -> None:
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        list(pool.map(lambda pair: call(*pair), pairs))


def _undeleted(key: str, fault: Exception | None) -> OSError:
    cause = (getattr(fault, "strerror", None) or fault) if fault else "it is still there"
    return OSError(errno.EIO, f"s3://{key} cannot be deleted: {cause}")


def _keeps_changing(key: str) -> OSError:
    return OSError(errno.EBUSY, f"something else keeps changing s3://{key}")
