"""Makes a store ready for a spec: creates its cube, or grows it, or leaves it as it is."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

from sweep.common.errors import StoreError
from sweep.cube.checkpoints import Checkpoints
from sweep.cube.create import create_cube, save_attrs
from sweep.cube.drivers import Driver
from sweep.cube.group import Group
from sweep.cube.growth import (
    differences,
    grid_differences,
    grown,
    grows_in_place,
    outdated,
    regridded,
    unasked,
)
from sweep.cube.layout import Layout, provenance
from sweep.cube.lease import Lease
from sweep.cube.location import Location
from sweep.cube.read import settled_cube
from sweep.cube.stored import StoredCube, StoredGroup, find_cube
from sweep.cube.swap import drop_unready, is_swapping, settle, staging, swap_in
from sweep.spec.spec import MAX_CELLS, Spec


@dataclass(frozen=True)
class WritableCube:
    spec: Spec
    lease: Lease
    groups: list[Group]
    """One for each of the spec's grids."""
    grouped: bool
    notice: str
    """Of what the store holds beyond the spec, if anything."""

    def record_spec(self) -> None:
        """Make this run's spec and package versions the cube's."""
        attrs = provenance(self.spec)
        for group in self.groups:
            if group.layout.provenance != attrs:
                if self.grouped:
                    save_attrs(self.lease.store, "", attrs)
                group.layout = replace(group.layout, provenance=attrs)
                group.save_attrs(group.attrs)


def preview(spec: Spec, store: Location | None) -> tuple[list[Group], str]:
    """The groups that a run would start from, read-only, and its notice. Raises what the run would."""
    stored = _fitting_groups(spec, settled_cube(store) if store else None)
    layouts = _layouts(spec, stored)
    notice = f"{outdated(stored, layouts)} {unasked(spec, layouts)}".strip()
    return [regridded(layouts[grid.law], stored.get(grid.law)) for grid in spec.grids], notice


@contextmanager
def open_for_writing(
    spec: Spec, store: Location, overwrite: bool = False, inherited: Driver | None = None
) -> Iterator[WritableCube]:
    with store.explained("write"):
        _refuse_foreign(store)
        with Lease(store, inherited) as lease:
            store = lease.store
            settle(lease.store)
            try:
                _prepare(spec, lease, overwrite)
            except BaseException:
                with suppress(StoreError, *store.faults):  # the first fault is the one to tell
                    drop_unready(lease.store)  # gives back the space of a copy that failed
                raise
            cube = find_cube(store)
            assert cube is not None
            stored = cube.groups(read_only=False)
            groups = [_writable(store, stored[grid.law]) for grid in spec.grids]
            yield WritableCube(
                spec, lease, groups, cube.grouped, unasked(spec, {law: g.layout for law, g in stored.items()})
            )


def _refuse_foreign(store: Location) -> None:
    """A foreign folder must not even get a lease."""
    try:
        find_cube(store)
    except StoreError:
        if not is_swapping(store):  # a swap may also have come and gone meanwhile
            find_cube(store)


def _writable(store: Location, group: StoredGroup) -> Group:
    return Group(group.layout, group.arrays, group.reasons, partial(save_attrs, store, group.path))


def _prepare(spec: Spec, lease: Lease, overwrite: bool) -> None:
    store = lease.store
    old = find_cube(store)
    kept = None if overwrite else old
    stored = _fitting_groups(spec, kept)
    layouts = _layouts(spec, stored)
    grouped = spec.grouped or len(layouts) > 1 or bool(kept and kept.grouped)
    fits = all(law in stored and _alike(stored[law].layout, layout) for law, layout in layouts.items())
    if kept and fits and grouped == kept.grouped:
        return
    sources, staying = {}, []
    for law, layout in layouts.items():
        path, group = law if grouped else "", stored.get(law)
        if group and group.path == path and grows_in_place(group, layout):
            sources[path] = replace(regridded(layout, None), reasons=group.reasons)
            staying += [array.array.path for array in group.arrays.values()]
        else:
            sources[path] = regridded(layout, group)
    create_cube(staging(store), sources, provenance(spec))
    lease.check()
    if overwrite:
        Checkpoints(store).clear()
    swap_in(store, old.nodes if old else (), staying)


def _alike(one: Layout, other: Layout) -> bool:
    return one.fingerprint == other.fingerprint and set(one.metrics) == set(other.metrics)


def _fitting_groups(spec: Spec, cube: StoredCube | None) -> dict[str, StoredGroup]:
    if cube is None:
        return {}
    cube.check()
    found = differences(cube.attrs, spec)
    groups = cube.groups() if cube.attrs.get("model") == spec.model.name else {}
    for group in groups.values():
        group.check_encoding()
    for grid in spec.grids:
        if grid.law in groups:
            found += grid_differences(groups[grid.law].layout.grid, grid)
    if found:
        raise StoreError(
            f"{cube.store} holds results that do not belong with this spec: {'; '.join(found)}. "
            "Make the spec agree, use another store, or replace the cube with --overwrite."
        )
    return groups


def _layouts(spec: Spec, stored: Mapping[str, StoredGroup]) -> dict[str, Layout]:
    layouts = {grid.law: Layout.of(spec, grid) for grid in spec.grids}
    layouts |= {law: grown(group.layout, spec) for law, group in stored.items()}
    if (cells := sum(layout.cell_count for layout in layouts.values())) > MAX_CELLS:
        raise StoreError(
            f"With this spec the cube would have {cells:,} results, and the limit is {MAX_CELLS:,}. "
            "Use another store."
        )
    return layouts
