"""Writes a cube's arrays and metadata in zarr's format 3."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import zarr
from zarr.abc.store import Store

from sweep.common.threads import in_parallel
from sweep.common.waiting import announced
from sweep.cube.chunks import ChunkFiles, compressor
from sweep.cube.group import Chunk, Group
from sweep.cube.layout import COORDINATE_FILLS, Variable, fill_loads
from sweep.cube.location import Location
from sweep.cube.results import STATUS
from sweep.spec.grid import Block

_COPIES_AT_ONCE = 4
"""Each holds a few chunks. Beyond the cores, they still hide the waits for a disk or for S3."""


def create_cube(store: Location, sources: Mapping[str, Group], root_attrs: Mapping[str, Any]) -> None:
    """Copy each group to its path. A cube of one law has the one path "", and no other root."""
    draft = store.zarr_store(draft=True)
    if "" not in sources:
        zarr.create_group(draft, zarr_format=3, attributes=dict(root_attrs))
    for path, source in sources.items():
        group = zarr.create_group(draft, path=path, zarr_format=3, attributes=source.attrs)
        arrays = {name: ChunkFiles(store, array) for name, array in _create_arrays(group, source).items()}
        _copy_cells(source, Group(source.layout, arrays))
        if path:  # so that a law's folder opens by itself too
            _consolidate(draft, path)
    _consolidate(draft, "")


def save_attrs(store: Location, path: str, attrs: Mapping[str, Any]) -> None:
    """The root holds a copy of every group's attributes, and that copy is the one that counts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        zarr.open_group(store.zarr_store(), path=path, mode="r+").attrs.put(dict(attrs))
    if path:
        _consolidate(store.zarr_store(), "")


def _consolidate(store: Store, path: str) -> None:
    with warnings.catch_warnings():
        # zarr warns that consolidated metadata is not in its specification yet, and of files not its own.
        warnings.simplefilter("ignore", UserWarning)
        zarr.consolidate_metadata(store, path=path)


def _create_arrays(group: zarr.Group, source: Group) -> dict[str, zarr.Array]:
    layout, others = source.layout, []
    for name, dims, values, attrs in layout.coordinates():
        dtype = "str" if values.dtype.kind == "U" else values.dtype.name
        fill = COORDINATE_FILLS[values.dtype.kind]
        _create(group, Variable(name, dims, values.shape, values.shape, dtype, fill, attrs))[...] = values
        others += [] if dims == (name,) else [name]
    if (grid := layout.load_grid) is not None:
        load = layout.load_variable(grid)
        fill_loads(grid, _create(group, load))
        others.append(load.name)
    # CF's way to say which arrays are coordinates, though they name no dimension.
    return {v.name: _create(group, v, coordinates=" ".join(others)) for v in layout.variables()}


def _create(group: zarr.Group, variable: Variable, **attrs: Any) -> zarr.Array:
    return group.create_array(
        variable.name,
        shape=variable.shape,
        chunks=variable.chunks,
        dtype=str if variable.dtype == "str" else variable.dtype,
        fill_value=variable.fill,
        compressors=compressor(variable.dtype),
        dimension_names=variable.dims,
        attributes=variable.attrs | attrs,
    )


def _copy_cells(source: Group, target: Group) -> None:
    """The target is laid out afresh, so no two blocks share a file."""
    layout = source.layout

    def copy(block: Block) -> int:
        cells = 0
        for metric, estimator in itertools.product(layout.metrics, layout.estimators):
            old, new = (Chunk(group, metric, estimator, block) for group in (source, target))
            for columns in new.columns:
                status = old.read(STATUS, columns)
                for name in () if STATUS.fills(status) else layout.fields:
                    rows = status if name is STATUS else old.read(name, columns)
                    if not name.fills(rows):
                        new.write(name, rows, columns)
                cells += status.size
        return cells

    with announced("Laying out", layout.cell_count, "results") as count:
        for cells in in_parallel(copy, layout.grid.blocks(), _COPIES_AT_ONCE):
            count.done += cells
