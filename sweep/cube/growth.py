"""The layout that holds both what a cube has and what a spec asks for, if the two belong together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.cube.layout import Layout, provenance
from sweep.models.parameter import Parameter
from sweep.numeric import Array
from sweep.spec.coordinates import as_stored
from sweep.spec.grid import Grid
from sweep.spec.spec import Spec


def differences(attrs: Mapping[str, Any], spec: Spec) -> list[str]:
    """What keeps a spec's results out of a cube, whatever the grid."""
    asked = provenance(spec)
    return [
        f"`{key}` is {attrs.get(key)} in the cube, and {asked[key]} in the spec"
        for key in ("model", "seed")
        if attrs.get(key) != asked[key]
    ]


def grid_differences(stored: Grid, asked: Grid) -> list[str]:
    found = []
    for name, values in asked.values.items():
        parameter = asked.model.parameter(name)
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
    """A key's values in a stored grid. None if its cells do not depend on the key."""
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
    if asked is None:
        return replace(
            stored, estimators={name: present.get(name, e) for name, e in stored.estimators.items()}
        )
    known = {**stored.estimators, **present}
    estimators = {name: known[name] for name in _joined(list(stored.estimators), list(present))}
    metrics = tuple(_joined(stored.metrics, spec.metrics))
    return Layout(_grown_grid(stored.grid, asked), estimators, metrics, provenance(spec))


def _grown_grid(stored: Grid, asked: Grid) -> Grid:
    values = {}
    for parameter in stored.model.parameters:
        old, new = implied_values(stored, parameter), asked.values.get(parameter.name)
        if old is not None and new is not None:
            if parameter.choices:
                values[parameter.name] = np.array(_joined(old.tolist(), new.tolist()))
            else:
                values[parameter.name] = np.union1d(old, as_stored(new, old))
        elif (either := new if old is None else old) is not None:
            values[parameter.name] = either
    axes = tuple(name for name in values if name in stored.axes + asked.axes or values[name].size > 1)
    return Grid(stored.model, values, axes)


def _joined(old: Sequence[str], new: Sequence[str]) -> list[str]:
    """Names in the order of a fresh cube where the new ones include the old, and else old ones first."""
    return list(new) if set(old) < set(new) else list(dict.fromkeys([*old, *new]))
