"""A spec's `[points]`: a table whose keys vary together, from the spec itself, a CSV file or a DataFrame."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sweep.common.errors import SweepError, nearest
from sweep.common.names import expanded, parameter_name
from sweep.models.model import Model
from sweep.numerics.floats import Array
from sweep.spec.axes import read_column
from sweep.spec.grid import POINT
from sweep.spec.mistakes import Mistakes
from sweep.spec.point_file import read_point_file
from sweep.spec.spec import MAX_AXIS_LENGTH
from sweep.spec.values import is_list

_RESERVED = {POINT, "estimator", "metric", "group", "value", "low", "high", "status", "reason", "source"}
_RESERVED |= {"reference", "reference_value", "error", "unresolved"}
"""What a cube or its CSV calls something else."""


@dataclass
class PointTable:
    keys: dict[str, Array] = field(default_factory=dict)
    """The columns that are keys of the model, with NaN or "" where one is blank."""
    labels: dict[str, Array] = field(default_factory=dict)
    headings: list[str] = field(default_factory=list)
    """As they are written."""
    sound: bool = True


def read_points(given: Any, spec_path: Path | None, model: Model, mistakes: Mistakes) -> PointTable:
    before, table = len(mistakes.lines), PointTable()
    columns = _columns(given, spec_path, model, mistakes)
    sizes = {name: items.size for name, items in columns}
    if len(set(sizes.values())) > 1:
        short, long = (extreme(sizes, key=sizes.__getitem__) for extreme in (min, max))
        remedy = f"has no value in row {sizes[short] + 1}, and `{long}` has {sizes[long]:,} rows."
        mistakes.add(f"points.{short}", f"{remedy} Give every column one value for each point.")
    elif not 0 < max(sizes.values(), default=1) <= MAX_AXIS_LENGTH:
        mistakes.add("points", f"must have from 1 to {MAX_AXIS_LENGTH:,} rows.")
    for heading, items in columns:
        table.headings.append(heading.strip())
        _read_column(heading, items, model, table, mistakes)
    if not table.keys and len(mistakes.lines) == before:
        mistakes.add(
            "points", f"has no column that is a key of the {model.name} model. `sweep list` has them."
        )
    if not table.keys:  # every key would be reported as missing
        mistakes.raise_if_any()
    table.sound = len(mistakes.lines) == before
    return table


def _columns(given: Any, spec_path: Path | None, model: Model, mistakes: Mistakes) -> list[tuple[str, Array]]:
    if isinstance(given, str | os.PathLike):
        path = (spec_path.parent if spec_path else Path()) / expanded(os.fspath(given).replace("\\", "/"))
        try:
            return read_point_file(
                path, lambda name: parameter_name(name) in (p.name for p in model.parameters)
            )
        except SweepError as error:
            mistakes.add("points", str(error))
            return []
    if isinstance(given, pd.DataFrame):
        # A named index counts as a column.
        given = given.reset_index(drop=not any(given.index.names), allow_duplicates=True)
        return [(str(heading), column.to_numpy()) for heading, column in given.items()]
    if not isinstance(given, Mapping):
        mistakes.add("points", "must be a table of columns, the path of a CSV file, or a DataFrame.", given)
        return []
    for heading, items in given.items():
        if not is_list(items):
            mistakes.add(
                f"points.{heading}", "must be a list. A single value or a range goes under [grid].", items
            )
    return [(str(heading), _array(items)) for heading, items in given.items() if is_list(items)]


def _array(items: Any) -> Array:
    if hasattr(items, "dtype") and not np.ma.is_masked(items):
        return np.asarray(items)
    items = [None if item is np.ma.masked else item for item in items]
    if set(map(type, items)) <= {int, float}:
        return np.array(items)
    return np.array(
        [item if np.isscalar(item) or item is None else str(item) for item in items], dtype=object
    )


def _read_column(heading: str, items: Array, model: Model, table: PointTable, mistakes: Mistakes) -> None:
    name, key, known = parameter_name(heading), f"points.{heading}", [p.name for p in model.parameters]
    if name in table.keys.keys() | table.labels.keys():
        mistakes.add(key, f"gives `{name}` a second time. Keep one.")
    elif name in known and model.parameter(name).single:
        mistakes.add(key, "takes a single value. Move it under [grid].")
    elif name in known:
        table.keys[name], faults = read_column(model.parameter(name), items)
        for row, bad in sorted(faults.items()):
            mistakes.add(f"{key}, row {row + 1}", bad.remedy, bad.value)
    elif name in _RESERVED or any(name.startswith(metric.name) for metric in model.metrics):
        mistakes.add(key, "is a name that a cube uses. Give the label another name.")
    elif name and not name.isidentifier():
        mistakes.add(key, "is no key, and a label's name takes only letters, digits and spaces. Rename it.")
    elif (near := nearest(name, known)) and pd.to_numeric(pd.Series(items), errors="coerce").notna().all():
        mistakes.add(key, f"is not a key. Did you mean `{near}`? If it is a label, give it another name.")
    elif name:
        numeric = items.dtype.kind in "iuf" and not np.isnan(items).any()
        texts = items if numeric else pd.Series(items, dtype=object).fillna("").astype(str).to_numpy(str)
        table.labels[name] = (
            texts.astype(float if texts.dtype.kind == "f" else np.int64) if numeric else texts
        )
