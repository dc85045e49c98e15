"""From a spec's `[grid]` and `[points]` to one grid for each duration law."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sweep.common.errors import nearest, suggest
from sweep.common.names import parameter_name
from sweep.models.model import Model
from sweep.models.parameter import Parameter
from sweep.numerics.floats import Array
from sweep.spec.axes import number_type, read_values
from sweep.spec.grid import POINT, Grid, row_codes
from sweep.spec.mistakes import Mistakes
from sweep.spec.point_table import PointTable
from sweep.spec.values import BadValue


class GridTable:
    """Reads every key, even after a mistake, so that all mistakes are found."""

    def __init__(
        self,
        model: Model,
        table: Mapping[str, Any],
        homes: Mapping[str, str],
        mistakes: Mistakes,
        points: PointTable | None = None,
    ) -> None:
        """`homes` says where each key of a spec belongs."""
        self.model, self.homes, self.mistakes = model, homes, mistakes
        self.given: dict[str, Any] = {}
        self.values: dict[str, Array] = {}
        self.axes: set[str] = set()
        self.misspelt: set[str] = set()
        """Keys that an unknown key probably meant, and that are therefore not reported as missing too."""
        self.clashing: set[str] = set()
        self.points = points or PointTable()
        self.sound = self.points.sound
        for key, value in table.items():
            self._read_key(str(key), value)
        for name, column in self.points.keys.items():
            if name in self.given:
                self._fault(name, "is under [grid] too. A key varies in one of the two tables: keep one.")
            # For choosing the keys in use, a column counts as the set of its values.
            self.given[name] = self.values[name] = _words(column) if column.dtype.kind == "U" else column
        if "duration" in self.points.keys and self.values["duration"].size > 1:
            self.axes.add("duration")
        self._check_totals(table)

    def _place(self, key: str) -> str:
        return f"{'points' if key in [*self.points.keys, *self.points.headings] else 'grid'}.{key}"

    def _fault(self, key: str, remedy: str, *value: Any) -> None:
        self.mistakes.add(self._place(key), remedy, *value)
        self.sound = False

    def _read_key(self, key: str, value: Any) -> None:
        name = parameter_name(key)
        known = [parameter.name for parameter in self.model.parameters]
        if name not in known and name in self.homes:
            self.mistakes.add(f"grid.{key}", f"is not a key here. Move it {self.homes[name]}.", value)
        elif name not in known:
            self.misspelt.update(filter(None, [nearest(name, known)]))
            fault = f"is not a key of the {self.model.name} model. {suggest(name, known)}"
            self.mistakes.add(f"grid.{key}", fault, value)
        elif name in self.given:
            self._fault(key, f"gives `{name}` a second time. Keep one.", value)
        else:
            self.given[name] = value
            try:
                self.values[name], is_axis = read_values(self.model.parameter(name), value)
            except BadValue as bad:
                self._fault(key, bad.remedy, bad.value)
            else:
                if is_axis:
                    self.axes.add(name)

    def _check_totals(self, table: Mapping[str, Any]) -> None:
        if (self.values.get("n", np.ones(1)) == 1).all():
            return
        for name in self.model.per_source:
            if (total := name.upper()) in [*table, *self.points.headings]:
                remedy = f"is ambiguous where n is not 1: in the papers {total} = n·{name} is the total."
                value = [table[total]] if total in table else []
                self._fault(total, f"{remedy} Write `{name}`, the value per source.", *value)

    def grids(self, with_level: bool) -> list[Grid]:
        """One for each law, or none if a mistake leaves them in doubt."""
        laws = self.values.get("duration")
        if laws is None or not laws.size:
            self._select(None, with_level)
            return []
        selections = [self._select(str(law), with_level) for law in laws]
        if all(name in self.values for name in self.given if self.model.parameter(name).choices):
            for name in self.given:
                used = name == self.model.level or name in self.clashing
                if not used and not any(name in selection for selection in selections):
                    value = [] if name in self.points.keys else [self.given[name]]
                    self.mistakes.add(self._place(name), self._why_unused(name, selections), *value)
        if not self.sound:
            return []
        axes = self.axes - {"duration"}
        grids = [
            Grid(self.model, values, tuple(name for name in values if name in axes)) for values in selections
        ]
        grids = list(map(self._paired, grids))
        return grids if self.sound else []

    def _paired(self, grid: Grid) -> Grid:
        """With this law's rows of `[points]`, each once."""
        keys = {name: column for name, column in self.points.keys.items() if name != "duration"}
        if not (paired := tuple(name for name in grid.values if name in keys)):
            return grid
        laws = self.points.keys.get("duration")
        rows = np.arange(keys[paired[0]].size) if laws is None else np.flatnonzero(laws == grid.law)
        columns = {name: keys[name] if laws is None else keys[name][rows] for name in paired}
        for name, column in [*columns.items(), *([] if laws is None else [("duration", laws)])]:
            blank = np.flatnonzero(column == "" if column.dtype.kind == "U" else np.isnan(column))
            if blank.size:
                row = blank[0] if name == "duration" else rows[blank[0]]
                self._fault(name, f"has no value in row {row + 1}. Give one, or remove the row.")
        if not self.sound:
            return grid
        for name in paired:
            if not grid.is_choice(name):
                columns[name] = columns[name].astype(number_type(self.model.parameter(name)), copy=False)
        columns |= {name: column[rows] for name, column in self.points.labels.items()}
        if (codes := row_codes(list(columns.values()))).max() < codes.size - 1:
            first = np.unique(codes, return_index=True)[1]
            columns = {name: column[first] for name, column in columns.items()}
        return replace(grid, axes=(POINT, *grid.axes), paired=paired).with_columns(columns)

    def _select(self, law: str | None, with_level: bool) -> dict[str, Array]:
        """The parameters that this law and the other choices use, with defaults filled in."""
        chosen: dict[str, Array] = {}
        for parameter in self.model.parameters:
            name = parameter.name
            if not _holds(parameter.used_when, chosen) or (name == self.model.level and not with_level):
                continue
            rivals = [p for p in self.model.parameters if p.one_of == parameter.one_of and p.one_of]
            rivals = [p for p in rivals or [parameter] if _holds(p.used_when, chosen)]
            if self._pick(rivals, chosen) is not parameter:
                continue
            if name == "duration":
                chosen[name] = np.array([law])
            elif name in self.given:
                chosen[name] = self.values.get(name, np.empty(0))
            else:
                chosen[name] = np.array([parameter.default])
        return chosen

    def _pick(self, rivals: list[Parameter], chosen: Mapping[str, Array]) -> Parameter | None:
        """Among keys that say the same thing, the one that counts."""
        given = [p for p in rivals if p.name in self.given]
        given = [p for p in given if p.wins] or given
        if len(given) > 1:
            first, second = given[0].name, given[1].name
            self.clashing.add(second)
            self._fault(
                second,
                f"says what `{first}` says. Give `{first}` or `{second}`, not both.",
                self.given[second],
            )
        defaults = [p for p in rivals if p.default is not None and _holds(p.default_when, chosen)]
        if given or defaults:
            return (given or defaults)[0]
        self.sound = False
        if not self.misspelt & {p.name for p in rivals}:
            wanted = " or ".join(f"`{p.name}` ({p.long_name}: {p.allowed})" for p in rivals)
            users = "".join(f" for {key} = {', '.join(chosen[key])}" for key in rivals[0].used_when)
            self._fault(rivals[0].name, f"is missing{users}. Give {wanted}.")
        return None

    def _why_unused(self, name: str, selections: list[dict[str, Array]]) -> str:
        parameter = self.model.parameter(name)
        if any(_holds(parameter.used_when, selection) for selection in selections):
            rivals = (p.name for p in self.model.parameters if p.one_of == parameter.one_of)
            winner = next(rival for rival in rivals if any(rival in selection for selection in selections))
            return f"says what `{winner}` says. Give `{winner}` or `{name}`, not both."
        needs = " and ".join(f"{key} = {' or '.join(words)}" for key, words in parameter.used_when.items())
        return f"is not used by any chosen law. Remove it, or choose {needs}."


def _words(column: Array) -> Array:
    return np.array([word for word in pd.unique(column.astype(object)) if word], dtype=str)


def _holds(condition: Mapping[str, tuple[str, ...]], chosen: Mapping[str, Array]) -> bool:
    return all(any(choice in words for choice in chosen.get(key, ())) for key, words in condition.items())
