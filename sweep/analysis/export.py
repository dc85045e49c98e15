"""A cube as tidy CSV or as netCDF, written block by block."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import dask
import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis import cubes, ranking, wording
from sweep.analysis.comparison import Comparison
from sweep.common.errors import StoreError
from sweep.common.status import Status
from sweep.numerics.floats import Array

_ROWS_AT_ONCE = 1 << 16
"""Their text takes about ten megabytes."""
_STATUS_NAMES = {int(status): status.name.lower() for status in Status}
_RESULTS = ("value", "low", "high", "status", "reason", "reference", "reference_value", "error", "unresolved")


def write_csv(cube: cubes.Cube, file: TextIO, metrics: Sequence[str], estimators: Sequence[str]) -> None:
    """A row for each metric, estimator and cell. A parameter that a row does not depend on is empty."""
    parts = ranking.comparisons(cube, metrics, estimators=estimators)
    parameters = dict.fromkeys(["duration", *(name for part in parts for name in part.axes)])
    parameters |= dict.fromkeys(sorted(str(name) for part in parts for name in part.data.coords))
    if taken := parameters.keys() & {"metric", *_RESULTS}:
        raise StoreError(f"The cube has a coordinate `{min(taken)}`, which is a column's name. Rename it.")
    # A tree that a user has built may have groups that no coordinate tells apart.
    if any(part.law and not np.array_equal(part.data.coords.get("duration", ""), part.law) for part in parts):
        parameters = {"group": None} | parameters
    columns = ["metric", "estimator", *(name for name in parameters if name != "estimator"), *_RESULTS]
    pd.DataFrame(columns=[wording.inert(name) for name in columns]).to_csv(
        file, index=False, lineterminator="\n"
    )
    for part in parts:
        wanted = [name for name in part.roles if name in estimators or not estimators]
        for block in cubes.blocks(part.data["value"].isel(estimator=0)):
            for name in wanted:
                rows = pd.DataFrame(_columns(part.isel(block), name)).reindex(columns=columns)
                rows.to_csv(file, header=False, index=False, lineterminator="\n", chunksize=_ROWS_AT_ONCE)


def _columns(block: Comparison, estimator: str) -> dict[str, Any]:
    block = block.load([estimator], whole=True)
    cells = block.data.sel(estimator=estimator)

    def flat(array: xr.DataArray) -> Array:
        array = array.sel(estimator=estimator) if "estimator" in array.dims else array
        values = array.variable.set_dims(block.sizes).values.ravel()
        if values.dtype.kind in "iufb":
            return values
        codes, texts = pd.factorize(values.astype(object))
        return np.array([wording.inert(str(text)) for text in texts], dtype=object)[codes]

    value, error = flat(block.estimates["value"]), flat(block.error())
    return {
        "metric": wording.inert(block.metric),
        "group": wording.inert(block.law),
        **{str(name): _exact(flat(cells[name])) for name in cells.coords},
        "value": value,
        **{key: np.where(np.isnan(value), np.nan, flat(cells[key])) for key in ("low", "high")},
        "status": cubes.look_up(flat(cells["status"]), _STATUS_NAMES),
        "reason": flat(block.reason()),
        "reference": flat(block.source()),
        "reference_value": flat(block.reference["value"]),
        "error": error,
        "unresolved": np.where(np.isnan(error), "", np.where(flat(block.unresolved()), "true", "false")),
    }


def _exact(values: Array) -> Array:
    """Coordinates repeat, so each is formatted once."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.array([str(x) for x in distinct.tolist()], dtype=object)[codes]


def write_netcdf(cube: cubes.Cube, path: Path, metrics: Sequence[str], estimators: Sequence[str]) -> None:
    """The cube as it is, with a group for each law if it has several."""
    for metric in metrics:
        cubes.require("metric", metric, cubes.all_metrics(cube))
    for name in estimators:
        cubes.require("estimator", name, cubes.all_estimators(cube))
    groups = {law: _portable(data, metrics, estimators) for law, data in cubes.laws(cube).items()}
    groups = {law: data for law, data in groups.items() if data.data_vars and data["estimator"].size}
    with dask.config.set(scheduler="synchronous"):  # one chunk at a time, and never on a cluster
        if isinstance(cube, xr.DataTree) and cube.children:
            xr.Dataset(attrs=_plain(cube.attrs)).to_netcdf(path, engine="h5netcdf")
            for law, data in groups.items():
                data.to_netcdf(path, mode="a", group=law, engine="h5netcdf")
        else:
            next(iter(groups.values())).to_netcdf(path, engine="h5netcdf")


def _portable(data: xr.Dataset, metrics: Sequence[str], estimators: Sequence[str]) -> xr.Dataset:
    if metrics:
        data = data[[name for name in data.data_vars if {name, str(name).rpartition("_")[0]} & set(metrics)]]
    if estimators and "estimator" in data.dims:
        data = data.sel(estimator=[name for name in cubes.estimators(data) if name in estimators])
    texts = {name: x.variable.astype(object) for name, x in data.coords.items() if x.dtype.kind in "TU"}
    data = data.assign_coords(texts).drop_encoding()
    data.attrs = _plain(data.attrs)
    for array in data.data_vars.values():
        if "flag_values" in array.attrs:  # CF wants them in the variable's own type
            array.attrs["flag_values"] = np.array(array.attrs["flag_values"], array.dtype)
        if array.dtype.kind not in "iuf":  # netCDF cannot compress text
            continue
        array.encoding = {"zlib": True, "complevel": 1}
        if array.chunks and array.size:
            array.encoding["chunksizes"] = tuple(max(sizes) for sizes in array.chunks)
    return data


def _plain(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """netCDF holds text without NUL, and numbers of 64 bits."""

    def plain(x: Any) -> Any:
        if isinstance(x, str):
            return x.replace("\0", " ")
        fits = isinstance(x, float | np.number) or (type(x) is int and abs(x) < 2**63)
        return x if fits else json.dumps(x, default=str)

    return {key: plain(x) for key, x in attrs.items()}
