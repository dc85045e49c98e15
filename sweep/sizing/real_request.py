"""Reads a link in units, and turns it into slots and packets.

A slot is the time in which a flow sends one packet. So C = capacity/flow_rate, and B = buffer/packet.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sweep.common.errors import suggest
from sweep.common.names import parameter_name
from sweep.common.units import RATE, SIZE, TIME, Dimension, UnitError, has_unit
from sweep.laws.families import BY_NAME
from sweep.models.duration_keys import SHAPES
from sweep.models.slotted.model import MODEL
from sweep.numerics.floats import nearest_short_decimal
from sweep.sizing.request import Request, read_estimator, read_request, read_target
from sweep.sizing.resources import packets_per_session
from sweep.spec.mistakes import Mistakes
from sweep.spec.values import BadValue, read_number, word

_LINK_KEYS = {"capacity": RATE, "traffic": RATE, "buffer": SIZE, "flow_rate": RATE, "packet": SIZE}
_DIMENSIONS = _LINK_KEYS | dict.fromkeys(("delay", "mean_duration", "scale"), TIME)
_LAW_KEYS = ("duration", *SHAPES)
_IN_UNITS = {"c": "capacity", "b": "buffer", "rate": "traffic", "p": "mean_duration", "q": "flow_rate"}
_QUANTITIES = {"capacity": ("capacity",), "traffic": ("traffic", "rho"), "buffer": ("buffer", "delay")}
_UNKNOWNS = {"capacity": "c", "traffic": "rho", "buffer": "b", "": ""}
_ETHERNET_PACKET = "1500B"


@dataclass(frozen=True)
class RealRequest:
    in_slots: Request
    """With n = 1. Its target is NaN if there is none, and nothing is unknown if the link is evaluated."""
    unknown: str
    flow_rate: float
    packet: float
    check_seconds: float
    notes: tuple[str, ...]

    @property
    def slot(self) -> float:
        return 8 * self.packet / self.flow_rate


def is_in_units(keys: Mapping[str, Any]) -> bool:
    return any(parameter_name(str(key)) in _LINK_KEYS or has_unit(value) for key, value in keys.items())


def read_quantity(
    name: str, value: Any, dimension: Dimension, mistakes: Mistakes, zero: bool = False
) -> float:
    """NaN after a mistake. `zero` allows 0."""
    try:
        if (amount := dimension.read(value)) or zero:
            return amount
        mistakes.add(name, f"must be above 0. Write a {dimension.name} such as {dimension.examples}.", value)
    except UnitError as error:
        mistakes.add(name, str(error), value)
    return math.nan


def read_real_request(
    keys: Mapping[str, Any], metric: str, target: Any, estimator: Any, check: Any
) -> RealRequest:
    mistakes = Mistakes("The request")
    given = {"packet": _ETHERNET_PACKET} | _known_keys(keys, mistakes)
    if has_unit(given.get("buffer"), (TIME,)):
        mistakes.add(
            "buffer", "is a time. Give it as `delay`, or give a size such as 1.5MB.", given["buffer"]
        )
        mistakes.raise_if_any()
    real = {
        name: read_quantity(name, given[name], dimension, mistakes, zero=name in _QUANTITIES["buffer"])
        for name, dimension in _DIMENSIONS.items()
        if name in given
    }
    if "rho" in given:
        real["rho"] = _read_load(given["rho"], mistakes)
    unknown = _find_unknown(given, mistakes)
    goal = read_target(metric, target, mistakes) if unknown or target is not None else math.nan
    read_estimator(metric, estimator, mistakes)
    check_seconds = read_quantity("check", check, TIME, mistakes, zero=True)
    mistakes.raise_if_any()

    slot = 8 * real["packet"] / real["flow_rate"]
    law, notes = _law_in_slots(given, real, slot, mistakes)
    # The link is left to stand-ins, so that the law gets a spec's checks.
    request = read_request(law | {"n": 1, "rho": 0.5}, metric, 0.5, estimator)
    units = {"capacity": real["flow_rate"], "buffer": real["packet"], "delay": slot, "rho": 1.0}
    link = {_UNKNOWNS.get(name, name): real[name] / unit for name, unit in units.items() if name in real}
    link = {name: nearest_short_decimal(value) for name, value in link.items()}
    if "traffic" in real:
        link["rate"] = real["traffic"] / real["flow_rate"] / packets_per_session(request)
    request = replace(request, given=link | {"n": 1}, unknown=_UNKNOWNS[unknown], target=goal)
    return RealRequest(request, unknown, real["flow_rate"], real["packet"], check_seconds, notes)


def _known_keys(keys: Mapping[str, Any], mistakes: Mistakes) -> dict[str, Any]:
    known, given = (*_DIMENSIONS, "rho", *_LAW_KEYS), {}
    for key, value in keys.items():
        name = parameter_name(str(key))
        if name in given:
            mistakes.add(key, f"gives `{name}` a second time. Keep one.", value)
        elif name in known:
            given[name] = value
        elif any(name == parameter.name for parameter in MODEL.parameters):
            remedy = f"Give `{_IN_UNITS[name]}` instead" if name in _IN_UNITS else "Leave it out"
            fault = "is a key of a link in slots, and this link is in units."
            mistakes.add(key, f"{fault} {remedy}, or give the whole link in slots.", value)
        else:
            mistakes.add(key, f"is not a key of a link in units. {suggest(name, known)}", value)
    if "flow_rate" not in given:
        mistakes.add("flow_rate", "is missing. Give the rate at which one flow sends, such as 10Mbit/s.")
    if not given.keys() & {"mean_duration", "scale"}:
        mistakes.add("mean_duration", "is missing. Give the time that a flow lasts on average, such as 4s.")
    return given


def _read_load(value: Any, mistakes: Mistakes) -> float:
    try:
        if 0 < (load := read_number(value)) < 1:
            return load
        mistakes.add("rho", "must be above 0 and below 1, such as 0.7.", value)
    except BadValue as bad:
        mistakes.add("rho", bad.remedy, bad.value)
    return math.nan


def _find_unknown(given: Mapping[str, Any], mistakes: Mistakes) -> str:
    for first, *others in _QUANTITIES.values():
        if others and {first, *others} <= given.keys():
            mistakes.add(others[0], f"says what `{first}` says. Give one of them.", given[others[0]])
    missing = [name for name, keys in _QUANTITIES.items() if not given.keys() & set(keys)]
    if len(missing) > 1:
        mistakes.add(
            " and ".join(missing),
            "are missing, and only one can be solved for. Leave out at most one of `capacity`, `traffic` "
            "(or `rho`) and `buffer` (or `delay`).",
        )
    return missing[0] if len(missing) == 1 else ""


def _law_in_slots(
    given: Mapping[str, Any], real: Mapping[str, float], slot: float, mistakes: Mistakes
) -> tuple[dict[str, Any], tuple[str, ...]]:
    law = {name: given[name] for name in _LAW_KEYS if name in given}
    law |= {
        name: nearest_short_decimal(real[name] / slot) for name in ("mean_duration", "scale") if name in real
    }
    family = BY_NAME.get(word(law.get("duration", "")))
    if family and family.rounded_name:  # in seconds, people speak of exponential durations
        law["duration"] = family.rounded_name
    if family is None or "mean_duration" not in law:
        return law, ()
    if (mean := law["mean_duration"]) < 1 or (mean == 1 and not family.can_round_to(mean)):
        remedy = "Lengthen it, raise `flow_rate`, or give a smaller `packet`."
        fault = f"must be longer than the {TIME.show(slot)} in which a flow sends one packet."
        mistakes.add("mean_duration", f"{fault} {remedy}", given["mean_duration"])
        mistakes.raise_if_any()
    if family.can_round_to(mean):
        return law, ()
    law["mean_duration"] = math.ceil(mean)
    return law, (f"A flow's {mean:.6g} packets are rounded up to {math.ceil(mean):,}.",)
