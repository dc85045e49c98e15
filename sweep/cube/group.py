"""One law's arrays, in a store or in memory, read and written block by block."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from sweep.cube.layout import Layout, block_slices, fill_loads, provenance
from sweep.cube.results import STATUS, Field, damaged_cells
from sweep.numerics.floats import Array, Bools
from sweep.spec.grid import Block
from sweep.spec.spec import Spec


@dataclass(eq=False)
class Group:
    layout: Layout
    arrays: Mapping[str, Any]
    """In memory or in a store, by variable name."""
    reasons: dict[int, str] = field(default_factory=dict)
    save_attrs: Callable[[dict[str, Any]], None] = lambda attrs: None

    @property
    def attrs(self) -> dict[str, Any]:
        return self.layout.attrs | {"reasons": json.dumps(dict(sorted(self.reasons.items())))}

    def add_reasons(self, reasons: Mapping[int, str]) -> None:
        if reasons.items() - self.reasons.items():
            # Known only once saved, so that a save that is interrupted is tried again.
            self.save_attrs(replace(self, reasons={**self.reasons, **reasons}).attrs)
            self.reasons.update(reasons)


@dataclass(frozen=True)
class Chunk:
    """One estimator's results for one metric, in one block of points."""

    group: Group
    metric: str
    estimator: str
    block: Block

    @property
    def columns(self) -> list[slice]:
        """Those of each of its files. It has two if the cube has gained higher levels."""
        return self.group.layout.chunk_columns(self.metric)

    def _where(self, columns: slice) -> tuple[slice, ...]:
        layout = self.group.layout
        at = list(layout.estimators).index(self.estimator)
        return (slice(at, at + 1), *block_slices(self.block), columns)[: len(layout.dims(self.metric))]

    def read(self, name: Field, columns: slice = slice(None)) -> Array:
        """With a row for each point of the block. Copy it before you change it."""
        cells = self.group.arrays[self.metric + name.suffix][self._where(columns)]
        return cells.reshape(math.prod(map(len, self.block)), -1)

    def write(self, name: Field, rows: Array, columns: slice = slice(None)) -> None:
        where = self._where(columns)
        shape = (1, *map(len, self.block), -1)[: len(where)]
        self.group.arrays[self.metric + name.suffix][where] = rows.reshape(shape)


class ChunkReader:
    """Reads each of a chunk's files once at most."""

    def __init__(self, chunk: Chunk) -> None:
        self._role = chunk.group.layout.estimators[chunk.estimator]["role"]
        self._parts = [cache(partial(chunk.read, columns=own)) for own in chunk.columns]

    def read(self, name: Field) -> Array:
        """As `Chunk.read`."""
        parts = [read(name) for read in self._parts]
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def damaged(self) -> Bools:
        return np.hstack([damaged_cells(self._role, read(STATUS), read) for read in self._parts])


def memory_groups(spec: Spec) -> list[Group]:
    layouts = [Layout.of(spec, grid) for grid in spec.grids]
    return [
        Group(layout, {v.name: np.full(v.shape, v.fill, v.dtype) for v in layout.variables()})
        for layout in layouts
    ]


def to_xarray(spec: Spec, groups: list[Group]) -> xr.Dataset | xr.DataTree:
    if not spec.grouped:
        return _dataset(groups[0])
    children = {group.layout.grid.law: _dataset(group) for group in groups}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=provenance(spec)), **children})


def _dataset(group: Group) -> xr.Dataset:
    layout = group.layout
    coords = {name: (dims, values, attrs) for name, dims, values, attrs in layout.coordinates()}
    if (grid := layout.load_grid) is not None:
        load = layout.load_variable(grid)
        coords[load.name] = (load.dims, np.empty(load.shape), load.attrs)
        fill_loads(grid, coords[load.name][1])
    variables = {v.name: (v.dims, group.arrays[v.name], v.attrs) for v in layout.variables()}
    return xr.Dataset(variables, coords, group.attrs)
