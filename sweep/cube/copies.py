"""Cubes that no run can write: netCDF files, zipped stores, and stores that xarray has saved."""

import json
import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import ZipStore

from sweep.common.errors import StoreError, SweepError
from sweep.common.names import expanded
from sweep.cube.layout import FORMAT_KEY, FORMAT_VERSION, is_lost
from sweep.cube.location import PRIVATE, Location, StoreLike, locate
from sweep.cube.stored import damaged
from sweep.spec.grid import POINT

_ROOT_FILES = ("zarr.json", ".zgroup")
_NETCDF_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}
"""By a file's first bytes."""
_ZIP = b"PK\x03\x04"
_LITTER = {PRIVATE, "__MACOSX"}


def is_copy(store: StoreLike) -> bool:
    return _file(store) is not None or _saved_by_xarray(locate(store))


def open_copy(store: StoreLike) -> xr.Dataset | xr.DataTree:
    """Lazily. It needs no attribute, since xarray may have dropped them all."""
    with _reading(store), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # zarr's, of files that are not its own
        groups = _open_groups(store)
        for data in groups.values():
            # Only in a store that a run wrote does a gap in a coordinate mean damage.
            if not any("_FillValue" in x.encoding for x in data.variables.values()):
                check_coordinates(store, data)
        version = groups["/"].attrs.get(FORMAT_KEY, FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{store} has the newer format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade queue-sweep to use it."
            )
        if not any(f"{name}_status" in data for data in groups.values() for name in data.data_vars):
            raise StoreError(
                f"{store} is not a sweep cube: no variable M has an M_status. "
                "Give a cube, and keep each metric's status when you save a part of one."
            )
        return groups["/"] if len(groups) == 1 else xr.DataTree.from_dict(groups)


def check_coordinates(store: Any, dataset: xr.Dataset) -> None:
    for name, coordinate in dataset.coords.items():
        if coordinate.dims in ((), (name,)) and is_lost(coordinate.values):
            raise damaged(store, f"the values of `{name}` are gone")


def with_plain_coordinates(dataset: xr.Dataset) -> xr.Dataset:
    """Axes, paired keys and fixed keys in memory, with the kind of text that a run returns."""
    for name, coordinate in list(dataset.coords.items()):
        if coordinate.dims in ((), (name,), (POINT,)):
            values = coordinate.values
            if values.dtype.kind in "OTU":
                values = np.array(values.tolist())
            dataset.coords[name] = (coordinate.dims, values, coordinate.attrs)
    return dataset


def _file(store: StoreLike) -> Path | None:
    if not isinstance(store, str | os.PathLike) or "://" in os.fspath(store):
        return None
    path = expanded(os.fspath(store)).absolute()
    with _reading(store):
        return path if path.is_file() else None


def _saved_by_xarray(store: Location) -> bool:
    """A run writes zarr 3 with consolidated metadata, and never the `_FillValue` that xarray gives floats."""
    with store.explained("read"):
        text = (store / "zarr.json").read()
        if text is None:
            return (store / ".zgroup").read() is not None
    try:
        nodes = (json.loads(text).get("consolidated_metadata") or {}).get("metadata", {}).values()
        floats = [node for node in nodes if str(node.get("data_type")).startswith("float")]
        return all("_FillValue" in node["attributes"] for node in floats)
    except (ValueError, AttributeError, KeyError):
        return False  # damage, which the reader of stores names


def _open_groups(store: StoreLike) -> dict[str, xr.Dataset]:
    source, options = _source(store)
    options |= {"chunks": {}, "decode_times": False, "decode_timedelta": False}
    options["from_array_kwargs"] = {"getitem": partial(_read_chunk, str(store))}
    if options["engine"] == "scipy":  # netCDF 3 has no groups
        groups = {"/": xr.open_dataset(source, **options)}
    else:
        groups = xr.open_groups(source, **options)
    return {str(PurePosixPath("/", path)): with_plain_coordinates(data) for path, data in groups.items()}


def _source(store: StoreLike) -> tuple[Any, dict[str, Any]]:
    as_zarr = {"engine": "zarr", "consolidated": False}
    if (path := _file(store)) is None:
        return locate(store).zarr_store(read_only=True), as_zarr
    with path.open("rb") as file:
        start = file.read(len(_ZIP))
    if start in _NETCDF_ENGINES:
        return path, {"engine": _NETCDF_ENGINES[start]}
    if start == _ZIP:
        return ZipStore(path, mode="r"), as_zarr | {"group": _zipped_folder(path)}
    raise StoreError(
        f"{store} is a file, but neither netCDF nor a zip. Give a cube's folder, a zip of it, or a .nc file."
    )


def _zipped_folder(path: Path) -> str | None:
    """Where in the archive the store lies. None if it was zipped from inside."""
    with zipfile.ZipFile(path) as archive:
        files = [PurePosixPath(name) for name in archive.namelist()]
    folders = {file.parent for file in files if file.name in _ROOT_FILES and _LITTER.isdisjoint(file.parts)}
    tops = sorted(str(folder) for folder in folders if folders.isdisjoint(folder.parents))
    if len(tops) != 1:
        found = f"{len(tops)} zarr folders, such as {tops[0]} and {tops[1]}" if tops else "no zarr store"
        raise StoreError(f"{path} holds {found}. Zip the whole folder of one cube, or unpack the archive.")
    return None if tops == ["."] else tops[0]


@contextmanager
def _reading(store: StoreLike) -> Iterator[None]:
    try:
        yield
    except (SweepError, MemoryError):
        raise
    except Exception as error:  # each format's library has errors of its own
        raise StoreError(
            f"Cannot read {store}: {type(error).__name__}: {error}. "
            "Check its permissions; if it is damaged, copy or save it again."
        ) from error


def _read_chunk(store: str, array: Any, where: Any, *args: Any, **kwargs: Any) -> Any:
    with _reading(store):
        return np.asarray(array[where])
