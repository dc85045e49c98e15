"""Ways to divide a cube's cells: the built-in regimes, the values of a parameter, or the user's bins."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis import cubes, wording
from sweep.errors import SpecError
from sweep.numeric import round_significant

By = str | Mapping[str, Sequence[float]] | Sequence[str | Mapping[str, Sequence[float]]] | None

BUILT_IN = ("load", "dependence", "buffer", "sessions")
_LIGHT_LOAD, _HEAVY_LOAD = 0.3, 0.8
_SMALL_BUFFER = 10
_MANY_SESSIONS = 10
_MOST_REGIMES = 500


@dataclass(frozen=True)
class Partition:
    labels: tuple[str, ...]
    codes: Callable[[xr.Dataset], xr.DataArray]
    """From any block of the cube to each cell's position in `labels`. It may lack axes that do not matter."""


WHOLE = Partition(("all",), lambda block: xr.DataArray(0))


def built_in(name: str, data: xr.Dataset) -> Partition | None:
    """None where the cube lacks what defines the regime."""
    level = cubes.level(data)
    if name == "load" and "rho" in data.coords:
        labels = (
            f"light load (rho ≤ {_LIGHT_LOAD})",
            f"moderate load ({_LIGHT_LOAD} < rho < {_HEAVY_LOAD})",
            f"heavy load (rho ≥ {_HEAVY_LOAD})",
        )
        return Partition(labels, lambda x: 1 * (x["rho"] > _LIGHT_LOAD) + (x["rho"] >= _HEAVY_LOAD))
    if name == "dependence" and "duration" in data.coords:
        if _has_power_tail(data, "").any() and "alpha" not in data.coords:
            return None
        return Partition(("short-range dependence", "long-range dependence"), lambda x: 1 * _long_range(x))
    if name == "buffer" and level:
        noun = "buffer" if level == "b" else "level"
        sizes = (f"small {noun} ({level} ≤ {_SMALL_BUFFER})", f"large {noun} ({level} > {_SMALL_BUFFER})")
        return Partition(sizes, lambda x: 1 * (x[level] > _SMALL_BUFFER))
    needs = {"rho", "n", "c", "q"} if data.attrs.get("model") == "slotted" else {"n"}
    if name == "sessions" and needs <= set(data.coords):
        counts = (f"few sessions (< {_MANY_SESSIONS} live)", f"many sessions (≥ {_MANY_SESSIONS} live)")
        return Partition(counts, lambda x: 1 * (_live_sessions(x) >= _MANY_SESSIONS * (1 - 1e-12)))
    return None


def _has_power_tail(data: xr.Dataset, prefix: str) -> xr.DataArray:
    return (data[f"{prefix}duration"] == "pareto") | (data[f"{prefix}duration"] == "lomax")


def _long_range(data: xr.Dataset) -> xr.DataArray:
    """Whether durations have infinite variance, or a session's own emission has long memory."""
    long = _has_power_tail(data, "") & (data.coords.get("alpha", np.inf) <= 2)
    if "hurst" in data.coords:
        long = long | ((data["hurst"] > 0.5) & (data.coords.get("detail", "fbm") == "fbm"))
    if "inner_alpha" in data.coords:
        long = long | ((data["inner_alpha"] <= 2) & (data.coords.get("detail", "nested") == "nested"))
    return long


def _live_sessions(data: xr.Dataset) -> xr.DataArray:
    if data.attrs.get("model") == "slotted":  # each emits q, and together they fill rho of the capacity n·c
        return data["rho"] * data["n"] * data["c"] / data["q"]
    if {"n_ratio_2", "n_ratio_3", "load_ratio_3"} <= set(data.coords):  # a third class may have no load
        return data["n"] * (1 + data["n_ratio_2"] + data["n_ratio_3"] * (data["load_ratio_3"] > 0))
    return data["n"]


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
    return [name for name in BUILT_IN if built_in(name, data)] + parameters


def crossed(by: By, data: xr.Dataset) -> Partition | None:
    """Every combination of the regimes asked for, leaving out those that this dataset cannot define."""
    parts = []
    for name, edges in requests(by):
        if name in BUILT_IN and edges is not None and name not in data.coords:
            raise SpecError(f"`{name}` has fixed bins. For your own, name a parameter, such as rho.")
        if name in data.coords:
            parts.append(_by_value(name, data) if edges is None else _by_edges(name, edges, data))
        elif part := built_in(name, data):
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
