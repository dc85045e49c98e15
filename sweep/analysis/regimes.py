"""Ways to divide a cube's cells: the built-in regimes, the values of a parameter, or the user's bins."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis import wording
from sweep.common.errors import SpecError
from sweep.cube import catalogue
from sweep.numerics.floats import round_significant

By = str | Mapping[str, Sequence[float]] | Sequence[str | Mapping[str, Sequence[float]]] | None

_MOST_REGIMES = 500
"""Each has a tally of its own, and nobody reads so many."""


@dataclass(frozen=True)
class Partition:
    labels: tuple[str, ...]
    codes: Callable[[xr.Dataset], xr.DataArray]
    """From any block of the cube to each cell's position in `labels`. It may lack axes that do not matter."""


WHOLE = Partition(("all",), lambda block: xr.DataArray(0))


def built_in(data: xr.Dataset) -> dict[str, Partition]:
    """The model's regimes by name, but for those whose coordinates the cube lacks."""
    model, found = catalogue.recorded_model(data.attrs), {}
    for regime in model.regimes if model else ():
        with suppress(KeyError):
            regime.position(data.head(1).coords)
            found[regime.name] = Partition(regime.labels, partial(_positions, regime.position))
    return found


def _positions(position: Callable[[Any], xr.DataArray], block: xr.Dataset) -> xr.DataArray:
    return position(block.coords)


def _by_value(name: str, data: xr.Dataset) -> Partition:
    values = np.unique(data[name].values)
    _check_count(values.size)
    labels = tuple(f"{name} = {wording.value(value)}" for value in values)
    return Partition(labels, lambda x: x[name].copy(data=np.searchsorted(values, x[name].values)))


def _by_edges(name: str, given: Any, data: xr.Dataset) -> Partition:
    try:
        edges = np.unique(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        edges = np.array([np.nan])
    if data[name].dtype.kind not in "iuf" or not edges.size or np.isnan(edges).any():
        raise SpecError(
            f"Cannot cut `{name}` at {given!r}. Bins need a numeric parameter and numbers to cut it at, "
            "such as rho at 0.5 and 0.9."
        )
    edges = round_significant(edges, 14)  # 0.30000000000000004 from a range means 0.3
    words = [wording.value(edge) for edge in edges]
    inner = (f"{low} ≤ {name} < {high}" for low, high in itertools.pairwise(words))
    labels = (f"{name} < {words[0]}", *inner, f"{name} ≥ {words[-1]}")
    return Partition(labels, lambda x: x[name].copy(data=np.searchsorted(edges, x[name].values, "right")))


def _check_count(count: int) -> None:
    if count > _MOST_REGIMES:
        raise SpecError(f"That makes {count:,} regimes, and the limit is {_MOST_REGIMES}. Give fewer bins.")


def requests(by: By) -> list[tuple[str, Any]]:
    """Each name in `by`, with its edges or None."""
    found: list[tuple[str, Any]] = []
    for item in [by] if isinstance(by, str | Mapping) else by or ():
        found.extend(item.items() if isinstance(item, Mapping) else [(item, None)])
    return found


def available(data: xr.Dataset) -> list[str]:
    parameters = [str(name) for name in data.coords if name != "estimator"]
    return [*built_in(data), *parameters]


def crossed(by: By, data: xr.Dataset) -> Partition | None:
    """Every combination of the regimes asked for, leaving out those that this dataset cannot define."""
    parts, named = [], built_in(data)
    for name, edges in requests(by):
        if name in named and edges is not None and name not in data.coords:
            raise SpecError(f"`{name}` has fixed bins. For your own, name a parameter, such as rho.")
        if name in data.coords:
            parts.append(_by_value(name, data) if edges is None else _by_edges(name, edges, data))
        elif part := named.get(name):
            parts.append(part)
    if not parts:
        return None
    _check_count(int(np.prod([len(part.labels) for part in parts])))

    def codes(block: xr.Dataset) -> xr.DataArray:
        total = xr.DataArray(0)
        for part in parts:
            total = total * len(part.labels) + part.codes(block)
        return total

    return Partition(tuple(map(", ".join, itertools.product(*(part.labels for part in parts)))), codes)
