"""Where a store lies: a folder, or a prefix in an S3 bucket."""

import os
import re

from sweep.common.errors import StoreError
from sweep.common.names import expanded
from sweep.cube.bucket import Bucket
from sweep.cube.folder import Folder
from sweep.cube.storage import PRIVATE, Location

__all__ = ["PRIVATE", "Bucket", "Folder", "Location", "StoreLike", "locate"]

StoreLike = str | os.PathLike[str]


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
