"""Replaces a store's cube with a new one, so that a kill at any moment leaves one of the two whole.

The new cube is built aside. Once it is marked as ready, whoever next holds the lease finishes the swap.
"""

import json
from collections.abc import Collection

from sweep.cube.location import PRIVATE, Location
from sweep.errors import StoreError

ROOT_FILE = "zarr.json"


def staging(store: Location) -> Location:
    return store / PRIVATE / "staged"


def _retired(store: Location) -> Location:
    return store / PRIVATE / "retired.json"


def _ready(store: Location) -> Location:
    return store / PRIVATE / "ready"


def is_swapping(store: Location) -> bool:
    return _ready(store).read() is not None


def swap_in(store: Location, old_members: Collection[str]) -> None:
    """Put the staged cube in place of `old_members`. Other files in the store's folder stay."""
    in_the_way = set(store.names()) & set(staging(store).names()) - {ROOT_FILE, *old_members}
    if in_the_way:
        raise StoreError(f"{store / min(in_the_way)} is no part of the cube, and is in its way. Move it out.")
    _retired(store).write(json.dumps(sorted(old_members)).encode())
    _ready(store).write(b"ready")
    settle(store)


def settle(store: Location) -> None:
    """Finish a swap that is ready, or drop one that is not. Each step can be repeated, and needs no space."""
    staged = staging(store)
    if is_swapping(store):
        if (retired := _retired(store).read()) is not None:
            # The root goes first and comes last, so that plain xarray never sees a mixture.
            (store / ROOT_FILE).remove()
            for name in set(store.names()) & set(json.loads(retired)) - {PRIVATE}:
                (store / name).remove()
            _retired(store).remove()
        for name in sorted(staged.names(), key=lambda name: name == ROOT_FILE):
            (staged / name).move_to(store / name)
        _ready(store).remove()
    _retired(store).remove()
    staged.remove()
