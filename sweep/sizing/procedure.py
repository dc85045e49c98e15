"""Solve for the missing quantity, then weigh more buffer against less load."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sweep.errors import SpecError
from sweep.models.slotted.model import MODEL
from sweep.sizing.cautions import cautions
from sweep.sizing.gauge import Gauge, Link
from sweep.sizing.request import Request, read_request
from sweep.sizing.resources import given_link, idleness, missing_resource, packets_per_session
from sweep.sizing.result import Alternative, Sizing
from sweep.sizing.search import Found, Resource, least_amount
from sweep.sizing.waves import fewest_sources, past_the_last_rise

_ASYMPTOTE = "large_deviation"
_AT_THE_LIMIT = {
    "n": "The target is met by the fewest sources to which the estimator applies.",
    "b": "The target is met with no buffer at all.",
    "rho": "The target is met at the highest load that the search tries.",
    "c": "The target is met by the smallest capacity that the search tries.",
}
_REMEDIES = {
    "n": "Lower the load, or allow more buffer.",
    "b": "Lower the load, or pool more sources: they do far more than a buffer against long sessions.",
    "rho": "Pool more sources, or allow more buffer.",
    "c": "Pool more sources, or allow more buffer.",
}


def size(traffic: Mapping[str, Any], overflow: float | str, *, estimator: str = _ASYMPTOTE) -> Sizing:
    """The fewest sources, the smallest buffer or the highest load that meets a target overflow.

    `traffic` has the slotted model's grid keys, each with one value, and `delay` may stand for `b`.
    Leave out one of `n`, the buffer and the load: that is what is solved for. `estimator` is any that
    gives `overflow`. A mistake, or a target that is out of reach, raises `SpecError`.

    >>> traffic = {"duration": "lomax", "alpha": 1.5, "mean_duration": 60, "rho": 0.72, "c": 0.5}
    >>> size(traffic | {"delay": 8}, overflow=1e-9).n
    422
    """
    request = read_request(traffic, overflow, estimator)
    _check_link(given_link(request))
    gauge, asymptote = (
        Gauge(request.traffic, MODEL.estimators[name]) for name in (request.estimator.name, _ASYMPTOTE)
    )
    resource = missing_resource(request, gauge)
    found, remarks = _solve(request, gauge, asymptote, resource)
    link = resource.link(found.amount)
    reading, alternatives = gauge(link), _alternatives(gauge, link)
    rate = link.rho * link.c / packets_per_session(request)
    return Sizing(
        solved_for=request.unknown,
        estimator=request.estimator.name,
        target=request.target,
        overflow=math.exp(reading.value if reading.value > -math.inf else reading.high),
        n=link.n,
        b=float(link.b),
        delay=link.b / link.c,
        rho=link.rho,
        c=link.c,
        rate=rate,
        time_scale=asymptote.time_scale(link),
        time_between_sessions=1 / rate,
        alternatives=alternatives,
        equivalent_rho=_equivalent_load(gauge, link, replace(link, b=alternatives[0].b)),
        notes=(*_notes(request, gauge, resource, found), *remarks, *cautions(gauge, link, request.target)),
    )


def _check_link(link: Link) -> None:
    if link.rho >= 1:
        raise SpecError(
            f"The target is out of reach: at a load of {link.rho:g} the backlog grows without end. "
            "Bring the load below 1."
        )
    for name, remedy in (("c", "Lower `rate`, or raise the load."), ("b", "Shorten the delay.")):
        if (value := getattr(link, name)) > (most := MODEL.parameter(name).at_most):
            raise SpecError(f"The request comes to {name} = {value:g}, and the limit is {most:g}. {remedy}")


def _solve(request: Request, gauge: Gauge, asymptote: Gauge, resource: Resource) -> tuple[Found, list[str]]:
    """The answer, and remarks on where the overflow is not monotone."""
    name, log_target, start = request.estimator.name, math.log(request.target), max(1.0, resource.least)
    if obstacle := gauge.obstacle(resource.link(start)):
        raise SpecError(f"`{name}` does not apply to this traffic: it {obstacle}. Choose another estimator.")
    if request.estimator.role != "approximation":  # its trials are costly, so start near the answer
        guess = least_amount(asymptote, resource, log_target, start)
        if guess.meets and not gauge.obstacle(resource.link(guess.amount)):
            start = guess.amount
    found = least_amount(gauge, resource, log_target, start)
    remarks: list[str] = []
    if found.meets and request.estimator.role == "approximation":
        found, remarks = past_the_last_rise(gauge, resource, log_target, found, request.unknown)
    elif found.meets and request.unknown == "n":
        found, remarks = fewest_sources(gauge, resource, log_target, found)
    if not found.meets:
        raise _refusal(request, gauge, resource.link(found.amount), found.doubt)
    return found, remarks


def _refusal(request: Request, gauge: Gauge, link: Link, doubt: str) -> SpecError:
    name, last = request.estimator.name, f"{request.unknown} = {getattr(link, request.unknown):g}"
    if gauge(link).improper is not None:
        doubt = gauge(link).doubt
    if doubt:
        return SpecError(
            f"`{name}` cannot tell whether an overflow of {request.target:g} is met near {last} "
            f"({doubt}). Choose another estimator."
        )
    return SpecError(
        f"The target of {request.target:g} is out of reach: even with {last}, `{name}` gives an overflow "
        f"of {math.exp(gauge(link).value):.3g}. {_REMEDIES[request.unknown]}"
    )


def _alternatives(gauge: Gauge, link: Link) -> tuple[Alternative, ...]:
    if link.b > 0:
        changes = {f"buffer × {factor}": replace(link, b=factor * link.b) for factor in (2, 4)}
    else:
        changes = {f"delay of {slots}": replace(link, b=slots * link.c) for slots in (1, 4)}
    changes |= {f"load − {cut}%": replace(link, rho=link.rho * (100 - cut) / 100) for cut in (5, 10)}
    return tuple(Alternative(name, new.b, new.rho, gauge(new).overflow) for name, new in changes.items())


def _equivalent_load(gauge: Gauge, link: Link, buffered: Link) -> float:
    if not gauge(buffered).overflow > 0:
        return math.nan
    resource = idleness(link, link.rho)
    found = least_amount(gauge, resource, gauge(buffered).high, resource.least)
    if found.meets and gauge.estimator.role == "approximation":
        found, _ = past_the_last_rise(gauge, resource, gauge(buffered).high, found, "rho")
    return resource.link(found.amount).rho if found.meets and not found.doubt else math.nan


def _notes(request: Request, gauge: Gauge, resource: Resource, found: Found) -> tuple[str, ...]:
    notes, reading = [], gauge(resource.link(found.amount))
    if found.amount == resource.least:
        notes.append(_AT_THE_LIMIT[request.unknown])
    if request.estimator.role == "sampled" or reading.doubt:
        low, high = math.exp(reading.low) if reading.low > -math.inf else 0, math.exp(reading.high)
        notes.append(f"The overflow lies between {low:.2e} and {high:.2e}; the upper limit meets the target.")
    if reading.doubt:
        notes.append(f"Those limits are unconverged ({reading.doubt}).")
    if found.doubt:
        notes.append(f"Less may be enough, but the estimator cannot tell ({found.doubt}).")
    return tuple(notes)
