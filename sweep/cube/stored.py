"""What a store holds, read from its metadata. A store that is foreign, damaged or too new is refused."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import zarr

from sweep.common.errors import StoreError, SweepError
from sweep.cube.chunks import Box, ChunkFiles
from sweep.cube.layout import FINGERPRINT_KEY, FORMAT_KEY, FORMAT_VERSION, Layout
from sweep.cube.storage import PRIVATE, ROOT_FILE, Location
from sweep.models import get_model, model_names
from sweep.numerics.floats import Array
from sweep.spec.grid import POINT, Grid

_LITTER = {PRIVATE, ".DS_Store"}
_PACKING = {"scale_factor", "add_offset", "missing_value", "_Unsigned"}
_NAN = "AAAAAAAA+H8="  # as xarray writes it in an attribute
_UPGRADE = "Upgrade queue-sweep to use it."
_parsed = lru_cache(1)(json.loads)  # a reader looks at the root again after each chunk


def damaged(store: Location, how: object) -> StoreError:
    return StoreError(f"{store} is damaged: {how}. Restore it from a copy, or run the spec into a new store.")


def _copy_of_another_form(store: Location, how: str) -> StoreError:
    return StoreError(
        f"{store} {how}, so it is damaged, or a copy that was saved so. Open it with xarray, and save it "
        "with `to_zarr(STORE, zarr_format=3, consolidated=True, align_chunks=True)`."
    )


@contextmanager
def reading(store: Location) -> Iterator[None]:
    """Whatever goes wrong while a cube is decoded, other than the storage itself, is damage."""
    with store.explained("read"):
        try:
            yield
        except FileNotFoundError as error:
            raise damaged(store, error) from error
        except Exception as error:
            if isinstance(error, (SweepError, MemoryError, *store.faults)):
                raise
            raise damaged(store, f"{type(error).__name__}: {error}") from error


class StoredArray(ChunkFiles):
    """Its damaged chunks give a clear message."""

    def __getitem__(self, box: Box) -> Array:
        with reading(self.store):
            return super().__getitem__(box)


@dataclass(frozen=True, eq=False)
class StoredGroup:
    layout: Layout
    arrays: Mapping[str, StoredArray]
    reasons: dict[int, str]
    path: str

    def check_encoding(self) -> None:
        """A run takes stored numbers as they are. In a user's copy, xarray may have packed or turned them."""
        for variable in self.layout.variables():
            stored = self.arrays[variable.name]
            array, dims = stored.array, getattr(stored.array.metadata, "dimension_names", None)
            packed = array.attrs.keys() & _PACKING or array.attrs.get("_FillValue", _NAN) != _NAN
            if packed or (array.dtype.name, dims) != (variable.dtype, variable.dims):
                raise StoreError(
                    f"{stored.store} is a copy in which `{variable.name}` has another type, encoding or "
                    "order of axes, so a run cannot add to it. Use the original store, or a new one."
                )


@dataclass(frozen=True, eq=False)
class StoredCube:
    store: Location
    attrs: Mapping[str, Any]
    nodes: Mapping[str, Any]
    """The metadata of each array and group, by path."""

    @property
    def grouped(self) -> bool:
        return "estimator" not in self.nodes

    @property
    def group_paths(self) -> list[str]:
        return sorted({path.split("/")[0] for path in self.nodes}) if self.grouped else [""]

    def check(self) -> None:
        version = self.attrs[FORMAT_KEY]
        if not isinstance(version, int) or version < 1:
            raise damaged(self.store, f"its format version is {version!r}")
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{self.store} has the newer format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. {_UPGRADE}"
            )
        if not self.nodes:
            raise _copy_of_another_form(self.store, "has no consolidated metadata")
        with reading(self.store):
            folders = {path: (self.store / path if path else self.store).names() for path in self.group_paths}
            for path in self.nodes:
                group, _, name = path.rpartition("/")
                if group in folders and name not in folders[group]:
                    raise damaged(self.store, f"`{path}` is gone")

    def groups(self, read_only: bool = True) -> dict[str, StoredGroup]:
        """By law."""
        if self.attrs.get("model") not in model_names():
            raise StoreError(f"{self.store} holds the unknown model {self.attrs.get('model')!r}. {_UPGRADE}")
        with reading(self.store):
            files = self.store.zarr_store(read_only, mending=True)
            root = zarr.open_group(files, mode="r" if read_only else "r+")
            groups = [self._group(root, path) for path in self.group_paths]
        return {group.layout.grid.law: group for group in groups}

    @cached_property
    def fingerprints(self) -> dict[str, str | None]:
        attrs = {path: self.nodes[path]["attributes"] if path else self.attrs for path in self.group_paths}
        return {path: attrs[path].get(FINGERPRINT_KEY) for path in attrs}

    def _group(self, root: Any, path: str) -> StoredGroup:
        group = root[path] if path else root
        arrays = dict(group.arrays())
        attrs, model = dict(group.attrs), get_model(self.attrs["model"])
        derived = {"rho"} if "comment" in group["rho"].attrs else set()
        values = {
            p.name: _coordinate(arrays[p.name]) for p in model.parameters if p.name in arrays.keys() - derived
        }
        columns = [name for name, array in arrays.items() if array.metadata.dimension_names == (POINT,)]
        paired = tuple(name for name in values if name in columns)
        axes = tuple(name for name in values if arrays[name].shape and name not in paired)
        grid = Grid(model, values, (POINT, *axes) if paired else axes, paired)
        if paired:
            grid = grid.with_columns(
                {n: _coordinate(arrays[n]) for n in columns if n not in {POINT, *derived}}
            )
        metrics = tuple(metric.name for metric in model.metrics if metric.name in arrays)
        estimators, reasons = json.loads(attrs.pop("estimators")), json.loads(attrs.pop("reasons"))
        fingerprint = attrs.pop(FINGERPRINT_KEY)
        sizes = {
            axis: min(size, values)
            for array in map(arrays.__getitem__, metrics)
            for axis, size, values in zip(
                array.metadata.dimension_names, array.chunks, array.shape, strict=True
            )
        }
        layout = Layout(replace(grid, stored_block=sizes), estimators, metrics, attrs, sizes.get(model.level))
        known = {"estimator", *derived, *values, *columns, *(v.name for v in layout.variables())}
        if unknown := arrays.keys() - known:
            raise StoreError(
                f"{self.store} holds `{min(unknown)}`, which this release does not know, and could lose. "
                "Upgrade queue-sweep, or use another store."
            )
        shapes_fit = all(arrays[variable.name].shape == variable.shape for variable in layout.variables())
        names_fit = _coordinate(arrays["estimator"]).tolist() == list(estimators)
        if fingerprint != layout.fingerprint or not shapes_fit or not names_fit:
            raise damaged(self.store, "its coordinates are not those that it was written with")
        results = {v.name: StoredArray(self.store, arrays[v.name]) for v in layout.variables()}
        return StoredGroup(layout, results, {int(code): text for code, text in reasons.items()}, path)


def _coordinate(array: zarr.Array) -> Array:
    values = np.asarray(array[...]).reshape(-1)
    return values if values.dtype.kind in "if" else np.array(values.tolist())


def find_cube(store: Location) -> StoredCube | None:
    """None where nothing is, so that a cube may be made there. The cube's version is not checked."""
    with reading(store):
        names = set(store.names()) - _LITTER
        if not names:
            return None
        text = (store / ROOT_FILE).read()
        if text is None and any(name.endswith("_status") for name in names):
            if ".zgroup" in names:
                raise _copy_of_another_form(store, "is in zarr's format 2")
            raise damaged(store, f"its {ROOT_FILE} is gone")
        root = _parsed(text) if text is not None else {}
        if FORMAT_KEY not in root.get("attributes", {}):
            raise StoreError(
                f"{store} is not a sweep cube, and is left as it is. Give the folder of a cube, or a new one."
            )
        return StoredCube(
            store, root["attributes"], (root.get("consolidated_metadata") or {}).get("metadata", {})
        )
