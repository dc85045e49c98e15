"""A cube that lives in memory only."""

import numpy as np
import xarray as xr

from sweep.cube.group import Group
from sweep.cube.layout import Layout, fill_loads, provenance
from sweep.spec.spec import Spec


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
