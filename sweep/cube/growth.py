"""The layout that holds both what a cube has and what a spec asks for, and the old results' place in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.cube.group import Group
from sweep.cube.layout import FORMAT_KEY, Layout, Variable, provenance
from sweep.cube.results import filled, is_filled
from sweep.cube.stored import StoredArray, StoredGroup
from sweep.models.parameter import Parameter
from sweep.numerics.floats import Array, Ints
from sweep.spec.axes import as_stored
from sweep.spec.grid import POINT, Grid, row_codes
from sweep.spec.spec import Spec

_NEW = -1
"""No position is negative."""


def differences(attrs: Mapping[str, Any], spec: Spec) -> list[str]:
    """What keeps a spec's results out of a cube, whatever the grid."""
    asked = provenance(spec)
    return [
        f"`{key}` is {attrs.get(key)} in the cube, and {asked[key]} in the spec"
        for key in ("model", "seed")
        if attrs.get(key) != asked[key]
    ] + ["only one of the cube and the spec has `[points]`"] * (attrs[FORMAT_KEY] != asked[FORMAT_KEY])


def matching_rows(these: Grid, among: Grid, labels: Sequence[str] = ()) -> Ints:
    """For each paired point, the position of one with the same keys and `labels` among the others, or −1."""
    mine, theirs = ([grid.values[name] for name in these.paired] for grid in (these, among))
    if not labels and all(map(np.array_equal, mine, theirs)):
        return these.values[POINT]
    joined = [
        np.append(other, as_stored(own, np.unique(other))) for own, other in zip(mine, theirs, strict=True)
    ]
    joined += [np.append(among.labels[name], these.labels[name]) for name in labels]
    codes, count = row_codes(joined), theirs[0].size
    positions = np.full(codes.size, _NEW)
    positions[codes[:count]] = np.arange(count)
    return positions[codes[count:]]


def grid_differences(stored: Grid, asked: Grid) -> list[str]:
    if stored.paired != asked.paired:
        had, has = (", ".join(f"`{name}`" for name in grid.paired) or "no key" for grid in (stored, asked))
        return [f"the cube's {stored.law} points pair {had}, and the spec's pair {has}"]
    found = []
    for parameter in (p for p in asked.model.parameters if p.name in asked.values):
        name, values = parameter.name, asked.values[parameter.name]
        if name in stored.values:
            if parameter.single and values[0] != stored.values[name][0]:
                found.append(f"`{name}` is {stored.values[name][0]} in the cube, and {values[0]} in the spec")
        elif parameter.one_of:
            rivals = (p.name for p in asked.model.parameters if p.one_of == parameter.one_of)
            found += [
                f"the cube's {stored.law} grid is over `{rival}`, and the spec gives `{name}` in its place"
                for rival in rivals
                if rival in stored.values
            ]
    return found


def implied_values(stored: Grid, parameter: Parameter) -> Array | None:
    """A key's values in a stored grid. None if its results do not depend on the key."""
    if parameter.name in stored.values:
        return stored.values[parameter.name]
    used = all(set(stored.values.get(key, ())) & set(words) for key, words in parameter.used_when.items())
    # A cube from before the key existed was computed at its default.
    has_default = used and parameter.default is not None and not parameter.one_of
    return np.array([parameter.default]) if has_default else None


def grown(stored: Layout, spec: Spec) -> Layout:
    """A group whose law the spec does not ask for only takes the estimators' present versions."""
    present = Layout.of(spec, stored.grid).estimators
    asked = next((grid for grid in spec.grids if grid.law == stored.grid.law), None)
    known = {**stored.estimators, **present}
    if asked is None:
        return replace(stored, estimators={name: known[name] for name in stored.estimators})
    estimators = {name: known[name] for name in _joined(list(stored.estimators), list(present))}
    grid = replace(_grown_grid(stored.grid, asked), stored_block=stored.grid.stored_block)
    layout = Layout(grid, estimators, tuple(_joined(stored.metrics, spec.metrics)), provenance(spec))
    # Levels beyond a chunk's double are worth a copy, which puts them into one chunk again.
    if grid.keeps_blocks and grid.levels.size <= 2 * stored.chunk_levels and _only_appends(stored, layout):
        return replace(layout, stored_levels=stored.chunk_levels)
    return layout


def _only_appends(old: Layout, new: Layout) -> bool:
    """Whether every old result keeps its position, and every other position is new."""
    if old.grid.axes != new.grid.axes:
        return False
    sizes = {"estimator": len(old.estimators)} | {axis: old.grid.values[axis].size for axis in old.grid.axes}
    return all(
        np.array_equal(origin[: sizes[axis]], np.arange(sizes[axis]))
        and (origin[sizes[axis] :] == _NEW).all()
        for axis, origin in _origins(old, new).items()
    )


def grows_in_place(stored: StoredGroup, layout: Layout) -> bool:
    """Whether the stored chunks serve as they are. Beyond an array's edge they hold the fill value."""
    old = (v for v in layout.variables() if v.name in stored.arrays)
    return all(stored.arrays[v.name].is_stored_as(v) for v in old) and _only_appends(stored.layout, layout)


def _grown_grid(stored: Grid, asked: Grid) -> Grid:
    values = {}
    for parameter in stored.model.parameters:
        old, new = implied_values(stored, parameter), asked.values.get(parameter.name)
        if parameter.name in stored.paired:
            values[parameter.name] = stored.values[parameter.name]
        elif old is not None and new is not None:
            if parameter.choices:
                values[parameter.name] = np.array(_joined(old.tolist(), new.tolist()))
            else:
                values[parameter.name] = np.union1d(old, as_stored(new, old))
        elif (either := new if old is None else old) is not None:
            values[parameter.name] = either
    free = [name for name in values if name not in stored.paired]
    axes = tuple(name for name in free if name in stored.axes + asked.axes or values[name].size > 1)
    if not stored.paired:
        return Grid(stored.model, values, axes)
    return Grid(stored.model, values, (POINT, *axes), stored.paired).with_columns(
        _grown_points(stored, asked)
    )


def _grown_points(stored: Grid, asked: Grid) -> dict[str, Array]:
    """In the spec's order if it has all the stored points, and else with the new ones after those."""
    old, new, origins = stored.columns, asked.columns, matching_rows(asked, stored)
    new |= {name: np.where(origins >= 0, old[name][origins], new[name]) for name in stored.paired}
    if (matching_rows(stored, asked) >= 0).all():
        return new
    # A row with another label is another row, though its results are known.
    shared = [name for name in stored.labels if name in asked.labels]
    added, twins = matching_rows(asked, stored, shared) < 0, matching_rows(stored, asked, shared)
    old |= {name: np.where(twins >= 0, new[name].astype(str)[twins], "") for name in new if name not in old}
    blank = np.full(added.size, "")
    return {name: np.append(old[name], new.get(name, blank)[added]) for name in old} if added.any() else old


def _joined(old: Sequence[str], new: Sequence[str]) -> list[str]:
    """Names in the order of a fresh cube where the new ones include the old, and else old ones first."""
    return list(new) if set(old) < set(new) else list(dict.fromkeys([*old, *new]))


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
        shape = tuple(len(range(size)[part]) for size, part in zip(variable.shape, where, strict=True))
        blank = filled(shape, variable.fill, variable.dtype)
        if self.source is None:
            return blank
        origins = [origin[part] for origin, part in zip(self.origins, where, strict=True)]
        kept = [origin[origin != _NEW] for origin in origins]
        if not all(origin.size for origin in kept):
            return blank
        box = {dim: slice(o.min(), o.max() + 1) for dim, o in zip(variable.dims, kept, strict=True)}
        cells = self.source[tuple(box[dim] for dim in self.source_dims)]
        if is_filled(cells, variable.fill):
            return blank
        cells = cells.reshape([part.stop - part.start for part in box.values()])
        for axis, (origin, part) in enumerate(zip(origins, box.values(), strict=True)):
            if not np.array_equal(origin, np.arange(part.start, part.stop)):
                cells = cells.take(origin - part.start, axis, mode="clip")
                np.moveaxis(cells, axis, 0)[origin == _NEW] = variable.fill
        return cells


def regridded(layout: Layout, stored: StoredGroup | None) -> Group:
    """A read-only group. New results, and those of an estimator whose version has changed, are pending."""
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
    if new.grid.paired:
        origins[POINT] = matching_rows(new.grid, old.grid)
    for axis in set(new.grid.axes) - {POINT}:
        values, had = new.grid.values[axis], implied_values(old.grid, new.grid.model.parameter(axis))
        if had is None:  # the old results hold for every value
            origins[axis] = np.zeros(values.size, dtype=int)
        else:
            positions = {value: at for at, value in enumerate(had.tolist())}
            origins[axis] = np.array([positions.get(value, _NEW) for value in values.tolist()])
    return origins


def outdated(stored: Mapping[str, StoredGroup], layouts: Mapping[str, Layout]) -> str:
    """A notice of the estimators whose results a run would drop, or "" if there is none."""
    names = dict.fromkeys(
        f"`{name}`"
        for law, group in stored.items()
        for name, estimator in group.layout.estimators.items()
        if layouts[law].estimators[name] != estimator
    )
    return bool(names) * (
        f"The store has another version or budget of {', '.join(names)}. A run drops all those results, "
        "and computes the ones that this spec asks for."
    )


def unasked(spec: Spec, layouts: Mapping[str, Layout]) -> str:
    """A notice of what these groups hold beyond the spec, or "" if nothing."""
    grids, extras = {grid.law: grid for grid in spec.grids}, []
    for law, layout in layouts.items():
        if law not in grids:
            extras.append(f"{law} sessions")
            continue
        extras += [name for name in layout.estimators if name not in {e.name for e in spec.estimators}]
        extras += [name for name in layout.metrics if name not in spec.metrics]
        for name, asked in grids[law].values.items():
            if name not in layout.grid.paired and (more := layout.grid.values[name].size - asked.size) > 0:
                extras.append(f"{more:,} more value{'s' * (more > 1)} of {name}")
    return bool(extras) * (
        f"The store also holds cells that this spec does not ask for: {', '.join(dict.fromkeys(extras))}. "
        "`sweep compare` includes them, unless you select with --sel, --metric or --estimator."
    )
