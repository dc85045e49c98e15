"""Opens a stored cube."""

import time
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
import zarr

from sweep.common.errors import StoreError
from sweep.cube.chunks import ChunkFiles
from sweep.cube.copies import check_coordinates, is_copy, open_copy, with_plain_coordinates
from sweep.cube.location import Location, StoreLike, locate
from sweep.cube.stored import StoredCube, find_cube, reading
from sweep.cube.swap import is_swapping, settle_if_abandoned

_LONGEST_WAIT_SECONDS = 120
"""A swap takes seconds, and a dead driver's is taken over well before this."""


def open_cube(store: StoreLike) -> xr.Dataset | xr.DataTree:
    """Open a stored cube lazily. It may be unfinished, or still filling.

    Parameters
    ----------
    store : path or str
        A folder or an s3:// address, or a copy: a netCDF file, a zipped store, or a store that xarray saved.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        A tree, with a group for each law, if `duration` is a list.

    Raises
    ------
    StoreError
        If it is missing, damaged, foreign or of a newer format.

    Examples
    --------
    >>> import sweep
    >>> grid = {"duration": "geometric", "p": 0.5, "rho": [0.5, 0.8]}
    >>> spec = {"model": "slotted", "estimators": ["exact"], "grid": grid}
    >>> _ = sweep.run(spec, "means.zarr", progress=False)
    >>> sweep.open("means.zarr").backlog_mean.dims
    ('estimator', 'rho')
    """
    if is_copy(store):
        return open_copy(store)
    location = locate(store)
    cube = existing_cube(location)
    with reading(location):
        groups = {path: _open_group(cube, path) for path in cube.group_paths}
    if not cube.grouped:
        return groups[""]
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=dict(cube.attrs)), **groups})


def existing_cube(store: Location) -> StoredCube:
    cube = settled_cube(store)
    if cube is None:
        raise StoreError(f"There is no cube at {store}. Check the path, or make one with `sweep run`.")
    return cube


def settled_cube(store: Location) -> StoredCube | None:
    """The store's cube, once a growth that is under way, or was cut off, has been finished."""
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    with store.explained("read"):
        while time.monotonic() < deadline:
            if not is_swapping(store):
                try:
                    return _checked_cube(store)
                except StoreError:
                    if not is_swapping(store):  # a swap may also have come and gone meanwhile
                        return _checked_cube(store)
            elif not settle_if_abandoned(store):
                time.sleep(0.1)
    raise StoreError(f"{store} is being grown by another run. Try again when that has finished.")


def _checked_cube(store: Location) -> StoredCube | None:
    if cube := find_cube(store):
        cube.check()
    return cube


def _open_group(cube: StoredCube, path: str) -> xr.Dataset:
    import dask.array

    options = {"getitem": partial(_read_chunk, cube.store, path, cube.fingerprints[path])}
    files = cube.store.zarr_store(read_only=True)
    dataset = xr.open_zarr(files, group=path or None, consolidated=True, from_array_kwargs=options)
    check_coordinates(cube.store, with_plain_coordinates(dataset))
    arrays = dict(zarr.open_group(files, mode="r", path=path).arrays())
    for name, variable in dataset.data_vars.variables.items():
        array = arrays[str(name)]
        # In a user's copy, xarray may have taken attributes that say how to decode the numbers.
        as_stored = array.attrs.keys() <= {*variable.attrs, "coordinates"} and array.dtype == variable.dtype
        if as_stored and variable.chunks:
            meta = np.empty((0,) * array.ndim, array.dtype)
            variable.data = dask.array.from_array(array, variable.chunks, name=False, meta=meta, **options)
    return dataset


def _read_chunk(
    store: Location, path: str, fingerprint: str | None, array: Any, where: Any, *args: Any, **kwargs: Any
) -> Any:
    """After growth a chunk holds other points, so a cube that was opened before must not read it."""
    try:
        with reading(store):
            source = ChunkFiles(store, array) if isinstance(array, zarr.Array) else array
            return np.require(source[where], requirements="W")
    finally:
        now = None
        with suppress(StoreError):
            now = find_cube(store)
        if now is None or now.fingerprints.get(path, "") != fingerprint:
            raise StoreError(f"{store} has grown or been replaced since it was opened. Open it again.")
