"""Reads what is asked, with a spec's checks, and finds out which quantity is missing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sweep.common.errors import suggest
from sweep.models.estimator import Estimator
from sweep.models.points import Points
from sweep.models.slotted.model import MODEL
from sweep.spec.applicability import check_constraints
from sweep.spec.grid_table import GridTable
from sweep.spec.mistakes import Mistakes
from sweep.spec.values import BadValue, read_number, word

_LONGEST_DELAY = 1e15
"""As the highest level."""
# Stand-ins while the rest is checked. With n = 2, a total such as `B` is refused as ambiguous.
_STAND_INS = {"n": 2, "b": 0, "rho": 1e-12}


@dataclass(frozen=True)
class Request:
    traffic: Points
    """One point, of which only the sessions count."""
    given: Mapping[str, float]
    """Those of `n`, `b`, `delay`, `rho`, `rate` and `c` that the user gave."""
    unknown: str
    target: float
    estimator: Estimator
    metric: str = "overflow"
    """What the target limits."""


def read_request(traffic: Mapping[str, Any], metric: str, target: Any, estimator: Any) -> Request:
    mistakes = Mistakes("The request")
    keys = {key: value for key, value in traffic.items() if word(key) != "delay"}
    table = GridTable(MODEL, keys, {}, Mistakes(""))
    named = table.given.keys() | table.misspelt
    delays = [_read_delay(value, mistakes) for key, value in traffic.items() if key not in keys]
    if len(delays) + ("b" in table.given) > 1:
        mistakes.add("delay", "says what `b` says, since b = c·delay. Give one of them, once.")
    for name in sorted(table.axes):
        mistakes.add(name, "takes a single value here. For a grid, use `sweep run`.", table.given[name])
    unknown = _find_unknown(named | ({"b"} if delays else set()), mistakes)

    if {"rho", "rate"} <= named and "c" not in named and "rho" in table.values:
        # Together they set the capacity, which is the first step of Duffield's procedure.
        keys = {key: value for key, value in keys.items() if "rho" not in _names(key, value)}
    present = named | ({"rho"} if "rate" in named else set())
    keys |= {name: value for name, value in _STAND_INS.items() if name not in present}
    grids = GridTable(MODEL, keys, {}, mistakes).grids(with_level=True)
    if grids and not table.axes:
        check_constraints(grids, mistakes)
    target, chosen = read_target(metric, target, mistakes), read_estimator(metric, estimator, mistakes)
    mistakes.lines = [line.removeprefix("grid.") for line in mistakes.lines]
    mistakes.raise_if_any()

    given = {key: float(table.values[key][0]) for key in named & {"n", "b", "rho", "rate", "c"}}
    if delays:
        given["delay"] = delays[0]
    return Request(grids[0].points(()), given, unknown, target, MODEL.estimators[chosen], metric)


def _names(key: str, value: Any) -> set[str]:
    """The grid key that a key is, in whatever way it is spelt."""
    return set(GridTable(MODEL, {key: value}, {}, Mistakes("")).given)


def _find_unknown(named: set[str], mistakes: Mistakes) -> str:
    missing = [name for name in ("n", "b") if name not in named]
    if not named & {"rho", "rate"}:
        missing.append("rho")
    if not missing and not named & {"rho", "c"}:
        missing.append("c")
    if len(missing) == 1:
        return missing[0]
    rule = "Leave out exactly one of `n`, the buffer (`b` or `delay`) and the load (`rho` or `rate`)."
    if missing:
        mistakes.add(" and ".join(missing), f"are missing, and only one can be solved for. {rule}")
    else:
        mistakes.add("n, buffer and load", f"are all given, so nothing is left to solve for. {rule}")
    return ""


def _read_number(key: str, value: Any, mistakes: Mistakes) -> float | None:
    try:
        return read_number(value)
    except BadValue as bad:
        mistakes.add(key, bad.remedy, bad.value)
        return None


def _read_delay(value: Any, mistakes: Mistakes) -> float:
    delay = _read_number("delay", value, mistakes) or 0.0
    if not 0 <= delay <= _LONGEST_DELAY:
        mistakes.add("delay", f"must be a number of slots from 0 to {_LONGEST_DELAY:g}.", delay)
    return delay


def read_target(metric: str, value: Any, mistakes: Mistakes) -> float:
    if value is None:
        mistakes.add("the target", "is missing. Give --overflow or --loss, such as 1e-6.")
        return 0.0
    target = _read_number(metric, value, mistakes)
    if target is not None and not 0 < target < 1:
        mistakes.add(metric, "must be a probability above 0 and below 1, such as 1e-9.", target)
    return target or 0.0


def read_estimator(metric: str, value: Any, mistakes: Mistakes) -> str:
    able = [name for name, estimator in MODEL.estimators.items() if metric in estimator.metrics]
    if word(value) not in able:
        fault = f"gives no {metric}" if word(value) in MODEL.estimators else "is unknown"
        mistakes.add("estimator", f"{fault}. {suggest(word(value), able)}", value)
    return word(value)
