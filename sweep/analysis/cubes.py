"""What analysis needs to know about a cube: its laws, metrics, estimators and blocks."""

import functools
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.common.errors import SpecError, StoreError, nearest, suggest
from sweep.cube import catalogue
from sweep.numerics.floats import Array, Bools

Cube = xr.Dataset | xr.DataTree
Block = dict[str, slice]

BLOCK_CELLS = 1 << 18
"""As in a stored chunk: 2 MB of values, which outweigh the cost of reading one."""
POINT = "point"
"""The axis of paired points."""


def laws(cube: Cube) -> dict[str, xr.Dataset]:
    """Each duration law's dataset, by name."""
    if isinstance(cube, xr.Dataset):
        duration = cube.coords.get("duration")
        found = {"" if duration is None or duration.ndim else str(duration.values): cube}
    elif cube.children:
        asked = json_attribute(cube, "spec").get("grid", {}).get("duration", ())
        nodes = {node.relative_to(cube): node for node in cube.descendants}
        found = {law: nodes[law].to_dataset() for law in _in_order(nodes, asked)}
        if metrics(root := cube.to_dataset()):
            found = {".": root} | found
    else:
        return laws(cube.to_dataset())
    found = {law: data for law, data in found.items() if metrics(data)}
    if not found:
        raise StoreError(
            "This is not a whole cube: no variable M has an M_status and an `estimator` coordinate. "
            "Open it with `sweep.open`, and keep each metric's status when you select."
        )
    return found


def metrics(data: xr.Dataset) -> list[str]:
    if "estimator" not in data.coords:
        return []
    found = [str(name) for name in data.data_vars if f"{name}_status" in data]
    return _in_order(found, json_attribute(data, "spec").get("metrics") or ())


def _in_order(names: Iterable[str], asked: Iterable[str]) -> list[str]:
    """A store lists its parts in no fixed order, but the spec says which matters most."""
    places = {name: at for at, name in enumerate(asked)}
    return sorted(names, key=lambda name: (places.get(name, len(places)), name))


def all_metrics(cube: Cube) -> list[str]:
    return list(dict.fromkeys(metric for data in laws(cube).values() for metric in metrics(data)))


def estimators(data: xr.Dataset) -> list[str]:
    return [str(name) for name in np.atleast_1d(data["estimator"].values)]


def all_estimators(cube: Cube) -> list[str]:
    return list(dict.fromkeys(name for data in laws(cube).values() for name in estimators(data)))


def recorded_roles(data: xr.Dataset) -> dict[str, str]:
    """The role of each estimator that the cube was made with, selected or not. A merge may add more."""
    entries = json_attribute(data, "estimators")
    return {name: entry["role"] for name, entry in entries.items() if "role" in entry}


def without_status(data: xr.Dataset) -> list[str]:
    """The metrics whose values or status were dropped or renamed, and of which something is left."""
    parts = (str(name).rpartition("_") for name in data.data_vars)
    stems = {stem for stem, _, field in parts if field in ("low", "high", "status", "reason")}
    return sorted(stems - set(metrics(data)))


def labelled(data: xr.Dataset) -> xr.Dataset:
    """With a plain coordinate on every axis: positions, where `concat` or `stack` has left none."""
    stacked = [axis for axis in data.dims if axis in data.xindexes and data.xindexes.is_multi(axis)]
    data = data.reset_index(stacked)
    return data.assign_coords({a: np.arange(size) for a, size in data.sizes.items() if a not in data.coords})


def look_up(codes: Array, texts: Mapping[int, str], otherwise: str = "") -> Array:
    distinct, inverse = np.unique(codes, return_inverse=True)
    found = np.array([texts.get(code, otherwise) for code in distinct.tolist()], dtype=object)
    return found[inverse.ravel()].reshape(np.shape(codes))


def among(status: Array, codes: Iterable[int]) -> Bools:
    """As `numpy.isin`, which for a few codes takes ten times as long."""
    return functools.reduce(np.logical_or, (status == int(code) for code in codes))


def json_attribute(cube: Cube, name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(cube.attrs.get(name, "{}")))
    except (TypeError, ValueError) as error:
        raise StoreError(f"The cube's attribute `{name}` is damaged: {error}.") from None


def level(data: xr.Dataset) -> str | None:
    model = catalogue.recorded_model(data.attrs)
    return model.level if model and model.level in data.coords else None


def parameters(data: xr.Dataset) -> list[str]:
    model = catalogue.recorded_model(data.attrs)
    return [parameter.name for parameter in model.parameters] if model else []


def keys_along(data: xr.Dataset, axis: str) -> list[str]:
    """The model's parameters that vary with an axis other than their own, in the model's order."""
    names = parameters(data) or sorted(map(str, data.coords))
    names = [name for name in names if name != axis and name in data.coords and data[name].dims == (axis,)]
    return [name for name in names if data[name].notnull().all()]


def paired(data: xr.Dataset) -> list[str]:
    return keys_along(data, POINT)


def spelled_out(data: xr.Dataset, cell: Mapping[str, Any]) -> dict[str, Any]:
    """A cell's coordinates, with the paired keys after the number of its point."""
    if POINT not in cell:
        return dict(cell)
    at = int((data[POINT].values == cell[POINT]).argmax())
    keys = {name: data[name].values[[at]].tolist()[0] for name in paired(data)}
    return {POINT: cell[POINT]} | keys | dict(cell)


def only_metric(cube: Cube) -> str:
    first, *others = names = all_metrics(cube)
    if others:
        raise SpecError(f'The cube has the metrics {", ".join(names)}. Name one, such as "{first}".')
    return first


def require(what: str, name: str, known: Iterable[str]) -> None:
    names = list(known)
    if name not in names:
        listing = f" It has {', '.join(names)}." if nearest(str(name), names) else ""
        raise SpecError(f"The cube has no {what} `{name}`. {suggest(str(name), names)}{listing}")


def blocks(array: xr.DataArray, most: int = BLOCK_CELLS) -> Iterator[Block]:
    """Boxes of at most `most` cells that tile the array, made of whole chunks where those fit."""
    axes = [str(axis) for axis in array.dims]
    if not array.size:
        return
    chunks = {axis: max(array.chunksizes.get(axis, (1,))) for axis in axes}
    steps = dict.fromkeys(axes, 1)
    for goal in (chunks, array.sizes):
        for axis in reversed(axes):
            room = most // int(np.prod(list(steps.values())))
            steps[axis] = min(goal[axis], steps[axis] * room)
    for starts in itertools.product(*(range(0, array.sizes[axis], steps[axis]) for axis in axes)):
        yield {axis: slice(start, start + steps[axis]) for axis, start in zip(axes, starts, strict=True)}
