"""Reads and checks what `sweep.trace` is asked, before any file is opened."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sweep.analysis.output import suffix_of
from sweep.common.errors import SpecError
from sweep.common.names import expanded
from sweep.common.units import RATE, TIME, has_unit
from sweep.sizing.real_request import read_quantity
from sweep.sizing.request import read_target
from sweep.spec.mistakes import Mistakes
from sweep.spec.values import BadValue, is_list, read_number, word
from sweep.traces import fields
from sweep.traces.binning import Moment
from sweep.traces.columns import Reading
from sweep.traces.formats import ROLES

_SLOTS_IN_A_DELAY = 10
"""The buffer then absorbs what a finer slot would show."""
_LONGEST_TIME = 1e9
"""Seconds. In microseconds it is still a whole float."""
_MOST_GROWTH = 1e6
"""Beyond any plan, and within the model's limit on the capacity."""


@dataclass(frozen=True)
class Request:
    delay: float
    slot: int
    """Microseconds."""
    metric: str
    target: float
    """NaN if the capacity is given, and the other way round."""
    capacity: float
    growth: float
    since: Moment | None
    until: Moment | None
    reading: Reading


def read_request(source: Any, options: Mapping[str, Any]) -> Request:
    given, mistakes = {name: x for name, x in options.items() if x is not None}, Mistakes("The request")
    if len(given.keys() & {"overflow", "loss", "capacity"}) != 1:
        mistakes.add(
            "overflow, loss and capacity",
            "give exactly one: a target such as --overflow 1e-2, or a link such as --capacity 30Mbit/s.",
        )
    metric = "loss" if "loss" in given else "overflow"
    target = read_target(metric, given[metric], mistakes) if metric in given else math.nan
    capacity = (
        read_quantity("capacity", given["capacity"], RATE, mistakes) if "capacity" in given else math.nan
    )
    delay = read_quantity("delay", options["delay"], TIME, mistakes, zero="slot" in given)
    slot = (
        read_quantity("slot", given["slot"], TIME, mistakes) if "slot" in given else delay / _SLOTS_IN_A_DELAY
    )
    if slot < 1e-6 or slot > _LONGEST_TIME:
        mistakes.add(
            "slot",
            f"comes to {slot:g} s, and must be from 1us to {_LONGEST_TIME:g}s. Change --slot or --delay.",
        )
    dates = _one_of("dates", given, {"dmy": "dmy", "mdy": "mdy"}, mistakes)
    decimal = _one_of("decimal", given, {"point": ".", "comma": ","}, mistakes)
    since, until = (
        _moment(name, given.get(key), mistakes) for name, key in (("from", "from_"), ("to", "to"))
    )
    columns = {role: str(given[role]) for role in ROLES if role in given}
    reading = Reading(columns, _conditions(given.get("where", ()), mistakes), dates, decimal)
    growth = _growth(given.get("growth", 1), mistakes)
    for name, suffixes in (("spec", (".toml",)), ("plot", (".png", ".svg", ".pdf"))):
        if name in given:
            _check_output(name, given[name], source, mistakes)
            mistakes.raise_if_any()
            suffix_of(given[name], suffixes)
    mistakes.raise_if_any()
    return Request(delay, round(slot * 1e6), metric, target, capacity, growth, since, until, reading)


def _one_of(name: str, given: Mapping[str, Any], meanings: Mapping[str, str], mistakes: Mistakes) -> str:
    if name in given and word(given[name]) not in meanings:
        mistakes.add(name, f"must be {' or '.join(meanings)}.", given[name])
    return meanings.get(word(given.get(name, "")), "")


def _growth(value: Any, mistakes: Mistakes) -> float:
    try:
        if 1 / _MOST_GROWTH <= (growth := read_number(value)) <= _MOST_GROWTH:
            return growth
        mistakes.add(
            "growth", f"must be a factor from {1 / _MOST_GROWTH:g} to {_MOST_GROWTH:g}, such as 2.", value
        )
    except BadValue as bad:
        mistakes.add("growth", bad.remedy, bad.value)
    return math.nan


def _moment(name: str, value: Any, mistakes: Mistakes) -> Moment | None:
    if value is None:
        return None
    text = str(value).strip()
    if has_unit(text) or text == "0":
        seconds = read_quantity(name, text, TIME, mistakes, zero=True)
        return (
            None if math.isnan(seconds) else Moment(round(min(seconds, _LONGEST_TIME) * 1e6), is_date=False)
        )
    if re.match(r"\d{4}[-/]", text) and not math.isnan(stamp := fields.dates(pd.Series([text]), "dmy")[0]):
        return Moment(stamp, is_date=True)
    mistakes.add(
        name, "must be a date such as 2024-03-01T08:30, or a time since the first start such as 90s.", value
    )
    return None


def _conditions(where: Any, mistakes: Mistakes) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        return [(str(name), str(value)) for name, value in where.items()]
    parts = [str(condition).partition("=") for condition in (where if is_list(where) else [where])]
    for name, equals, value in parts:
        if not (name and equals) or name.endswith(tuple("!<>")):
            mistakes.add("where", "is not COLUMN=VALUE. Write it like proto=tcp.", name + equals + value)
    return [(name, value) for name, _, value in parts]


def _check_output(name: str, path: Any, source: Any, mistakes: Mistakes) -> None:
    if not isinstance(path, str | os.PathLike):
        mistakes.add(name, "must be a file's path.", path)
    elif isinstance(source, str | os.PathLike) and Path.resolve(expanded(path)) == expanded(source).resolve():
        raise SpecError(f"--{name} would replace the trace itself. Give another name.")
