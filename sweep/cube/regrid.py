"""A stored group, seen in a larger layout. Planning reads this view, and growing copies it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.cube.group import Group
from sweep.cube.growth import implied_values
from sweep.cube.layout import Layout, Variable
from sweep.cube.stored import StoredArray, StoredGroup
from sweep.numeric import Array, Ints

_NEW = -1


@dataclass(frozen=True)
class _View:
    variable: Variable
    source: StoredArray | None = None
    source_dims: tuple[str, ...] = ()
    origins: tuple[Ints, ...] = ()
    """For each position on each dimension, its position in the source, or `_NEW`."""

    def __getitem__(self, where: tuple[slice, ...]) -> Array:
        variable = self.variable
        where += (slice(None),) * (len(variable.shape) - len(where))
        shape = [len(range(size)[part]) for size, part in zip(variable.shape, where, strict=True)]
        cells = np.full(shape, variable.fill, variable.dtype)
        if self.source is None:
            return cells
        origins = [origin[part] for origin, part in zip(self.origins, where, strict=True)]
        kept = [np.flatnonzero(origin != _NEW) for origin in origins]
        origins = [origin[positions] for origin, positions in zip(origins, kept, strict=True)]
        if all(origin.size for origin in origins):
            box = {dim: slice(o.min(), o.max() + 1) for dim, o in zip(variable.dims, origins, strict=True)}
            old = self.source[tuple(box[dim] for dim in self.source_dims)]
            old = old.reshape([part.stop - part.start for part in box.values()])
            cells[np.ix_(*kept)] = old[np.ix_(*(origin - origin.min() for origin in origins))]
        return cells


def regridded(layout: Layout, stored: StoredGroup | None) -> Group:
    """A read-only group. New cells, and those of an estimator whose version has changed, are pending."""
    if stored is None:
        return Group(layout, {variable.name: _View(variable) for variable in layout.variables()})
    origins = _origins(stored.layout, layout)
    old_dims = {variable.name: variable.dims for variable in stored.layout.variables()}
    views = {
        v.name: _View(
            v, stored.arrays.get(v.name), old_dims.get(v.name, ()), tuple(origins[d] for d in v.dims)
        )
        for v in layout.variables()
    }
    return Group(layout, views, dict(stored.reasons))


def _origins(old: Layout, new: Layout) -> Mapping[str, Ints]:
    same = {name: at for at, (name, e) in enumerate(old.estimators.items()) if new.estimators[name] == e}
    origins = {"estimator": np.array([same.get(name, _NEW) for name in new.estimators])}
    for axis in new.grid.axes:
        values, had = new.grid.values[axis], implied_values(old.grid, new.grid.model.parameter(axis))
        if had is None:  # the old cells hold for every value
            origins[axis] = np.zeros(values.size, dtype=int)
        else:
            positions = {value: at for at, value in enumerate(had.tolist())}
            origins[axis] = np.array([positions.get(value, _NEW) for value in values.tolist()])
    return origins
