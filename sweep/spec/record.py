"""A spec's values as strict JSON can hold them, for the cube's attributes."""

import math
from collections.abc import Mapping
from typing import Any

from sweep.spec.grid_table import GridTable
from sweep.spec.values import is_list, read_number, word

_LONGEST_LIST = 10_000


def plain(text_or_paths: Any) -> str | list[str]:
    return [str(item) for item in text_or_paths] if is_list(text_or_paths) else str(text_or_paths)


def grid_record(table: GridTable) -> dict[str, Any]:
    return {name: _values(table, name) for name in table.given}


def _values(table: GridTable, name: str) -> Any:
    given = table.given[name]
    if isinstance(given, Mapping):
        return {word(k): bool(v) if word(k) in ("log", "round") else read_number(v) for k, v in given.items()}
    if (count := table.values[name].size) > _LONGEST_LIST:
        return f"{count} values: see the coordinate"
    values = ["inf" if value == math.inf else value for value in table.values[name].tolist()]
    return values if name in table.axes else values[0]
