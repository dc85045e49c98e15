"""Replaces a store's cube with a new one, so that a kill or a power cut leaves one of the two whole.

The new cube is built aside. Once it is marked as ready, whoever next holds the lease finishes the swap. Where
an array keeps its chunks, the new cube has only its metadata.
"""

import json
import uuid
from collections.abc import Collection
from contextlib import suppress
from typing import TypeVar

from sweep.common.errors import StoreError
from sweep.cube.drivers import drivers
from sweep.cube.lease import Busy, Lease
from sweep.cube.storage import PRIVATE, ROOT_FILE, Fenced, LeaseLost, Location

_L = TypeVar("_L", bound=Location)


def staging(store: _L) -> _L:
    return store / PRIVATE / "staged"


def _retired(store: Location) -> Location:
    return store / PRIVATE / "retired.json"


def _ready(store: Location) -> Location:
    return store / PRIVATE / "ready"


def is_swapping(store: Location) -> bool:
    return _ready(store).read() is not None


def _below(folder: Location, opened: Collection[str], prefix: str = "") -> set[str]:
    """The paths of what a listing shows, with the contents of the `opened` folders in their place."""
    found: set[str] = set()
    for name in set(folder.names()) - {PRIVATE}:
        path = prefix + name
        found |= _below(folder / name, opened, f"{path}/") if path in opened else {path}
    return found


def _folders(paths: Collection[str]) -> set[str]:
    """All that lead to these paths."""
    return {path[:at] for path in paths for at, letter in enumerate(path) if letter == "/" and at}


def swap_in(store: Fenced, old_nodes: Collection[str], staying: Collection[str]) -> None:
    """Put the staged cube in place of the old arrays and groups.

    The chunks of the arrays in `staying` stay, and so do files that are no part of the cube.
    """
    opened = {*staying, *_folders(staying)}
    present = _below(store, opened)
    old_members = present & {*old_nodes, *(f"{folder}/{ROOT_FILE}" for folder in opened)}
    in_the_way = present & _below(staging(store), opened) - {ROOT_FILE, *old_members}
    if in_the_way:
        raise StoreError(f"{store / min(in_the_way)} is no part of the cube, and is in its way. Move it out.")
    # Where deletes are denied, this fails while the old cube can still be opened.
    _retired(store).write(b"[]")
    _retired(store).remove()
    if old_members:  # a first cube holds no result yet
        staging(store).sync(deep=True)
        _retired(store).write(json.dumps(sorted(old_members)).encode(), synced=True)
        (store / PRIVATE).sync()
    _ready(store).write(uuid.uuid4().hex.encode())  # unlike any other, so that a late delete on S3 fails
    settle(store)


def settle(store: Fenced) -> None:
    """Finish a swap that is ready, or drop one that is not. Each step can be repeated.

    A step is on the disk before the mark that would have it repeated goes.
    """
    staged, private = staging(store), store / PRIVATE
    if is_swapping(store):
        if (retired := _retired(store).read()) is not None:
            private.sync()
            # The root goes first and comes last, so that plain xarray never sees a mixture.
            if (store / ROOT_FILE).read() != (staged / ROOT_FILE).read():
                (store / ROOT_FILE).remove()
            opened = _folders(paths := json.loads(retired))
            for path in sorted(_below(store, opened) & set(paths), key=lambda x: not x.endswith(ROOT_FILE)):
                (store / path).make_way_for(staged / path)
            for folder in (store, *(store / path for path in opened)):
                folder.sync()
            _retired(store).remove()
            private.sync()
        for name in sorted(staged.names(), key=lambda name: name == ROOT_FILE):
            (staged / name).move_to(store / name)
        store.sync()
        _ready(store).remove()
        private.sync()
    drop_unready(store)


def drop_unready(store: Fenced) -> None:
    if not is_swapping(store):
        _retired(store).remove()
        staging(store).remove()


def settle_if_abandoned(store: Location) -> bool:
    """For a reader that meets a swap. False if it must wait for a driver, or for another reader."""
    found = drivers(store)
    if not any(driver.is_alive for driver in found) and is_swapping(store):
        with (
            store.explained("finish the growth of"),
            suppress(Busy, LeaseLost),
            Lease(store, dead=found) as lease,
        ):
            settle(lease.store)
    return not is_swapping(store)
