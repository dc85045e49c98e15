"""Solve for the missing quantity, then weigh more buffer against less load."""

import math
from dataclasses import replace

from sweep.common.errors import SpecError
from sweep.models.slotted.model import MODEL
from sweep.sizing.cautions import cautions
from sweep.sizing.evaluator import CLOSEST, Link, OverflowEvaluator, named
from sweep.sizing.request import Request
from sweep.sizing.resources import given_link, idleness, missing_resource, packets_per_session
from sweep.sizing.result import Alternative, Sizing
from sweep.sizing.search import Found, Resource, least_amount
from sweep.sizing.waves import fewest_sources, past_the_last_rise

ASYMPTOTE = "large_deviation"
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


def size_in_slots(request: Request) -> Sizing:
    check_link(given_link(request))
    evaluator = OverflowEvaluator(request.traffic, request.estimator, request.metric)
    asymptote = OverflowEvaluator(request.traffic, MODEL.estimators[ASYMPTOTE])
    resource = missing_resource(request, evaluator)
    found, remarks = solve(request, evaluator, resource)
    link = resource.link(found.amount)
    if not found.meets:
        last = f"{request.unknown} = {getattr(link, request.unknown):g}"
        raise refusal(request, evaluator, link, found.reason, last, _REMEDIES[request.unknown])
    alternatives, values = _alternatives(evaluator, link), overflow_and_loss(evaluator, link, closest=False)
    rate = link.rho * link.c / packets_per_session(request)
    return Sizing(
        solved_for=request.unknown,
        estimator=request.estimator.name,
        target=request.target,
        metric=request.metric,
        overflow=values["overflow"],
        loss=values["loss"],
        n=link.n,
        b=float(link.b),
        delay=link.b / link.c,
        rho=link.rho,
        c=link.c,
        rate=rate,
        time_scale=asymptote.time_scale(link),
        time_between_sessions=1 / rate,
        alternatives=alternatives,
        equivalent_rho=_equivalent_load(evaluator, link, replace(link, b=alternatives[0].b)),
        notes=(
            *search_notes(request, evaluator, resource, found),
            *remarks,
            *cautions(evaluator, link, request.target),
        ),
    )


def check_link(link: Link) -> None:
    if link.rho >= 1:
        raise SpecError(
            f"The target is out of reach: at a load of {link.rho:g} the backlog grows without end. "
            "Bring the load below 1."
        )
    for name, remedy in (("c", "Lower `rate`, or raise the load."), ("b", "Shorten the delay.")):
        if (value := getattr(link, name)) > (most := MODEL.parameter(name).at_most):
            raise SpecError(f"The request comes to {name} = {value:g}, and the limit is {most:g}. {remedy}")


def overflow_and_loss(evaluator: OverflowEvaluator, link: Link, closest: bool) -> dict[str, float]:
    """The evaluator's own metric, and the other by its closest approximation. Only `closest` adds a loss."""
    reading = evaluator(link)
    values = {"loss": math.nan}
    for metric, name in CLOSEST.items():
        if metric == evaluator.metric:
            values[metric] = math.exp(reading.value if reading.value > -math.inf else reading.high)
        elif closest or metric == "overflow":
            values[metric] = OverflowEvaluator(evaluator.traffic, MODEL.estimators[name], metric)(
                link
            ).overflow
    return values


def solve(
    request: Request, evaluator: OverflowEvaluator, resource: Resource, start: float = 1.0
) -> tuple[Found, list[str]]:
    """The answer, and remarks on where the overflow is not monotone."""
    name, log_target, start = request.estimator.name, math.log(request.target), max(start, resource.least)
    if obstacle := evaluator.obstacle(resource.link(start)):
        raise SpecError(f"`{name}` does not apply to this traffic: it {obstacle}. Choose another estimator.")
    if request.estimator.role != "approximation":  # its trials are costly, so start near the answer
        asymptote = OverflowEvaluator(request.traffic, MODEL.estimators[ASYMPTOTE])
        guess = least_amount(asymptote, resource, log_target, start)
        if guess.meets and not evaluator.obstacle(resource.link(guess.amount)):
            start = guess.amount
    found = least_amount(evaluator, resource, log_target, start)
    remarks: list[str] = []
    if found.meets and request.estimator.role == "approximation":
        found, remarks = past_the_last_rise(evaluator, resource, log_target, found, request.unknown)
    elif found.meets and request.unknown == "n":
        found, remarks = fewest_sources(evaluator, resource, log_target, found)
    return found, remarks


def refusal(
    request: Request, evaluator: OverflowEvaluator, link: Link, reason: str, last: str, remedy: str
) -> SpecError:
    """`last` says in words where the search ended."""
    name, metric = request.estimator.name, named(request.metric)
    if evaluator(link).improper is not None:
        reason = evaluator(link).reason
    if reason:
        return SpecError(
            f"`{name}` cannot tell whether {metric} of {request.target:g} is met near {last} "
            f"({reason}). Choose another estimator."
        )
    return SpecError(
        f"The target of {request.target:g} is out of reach: even with {last}, `{name}` gives {metric} "
        f"of {math.exp(evaluator(link).value):.3g}. {remedy}"
    )


def _alternatives(evaluator: OverflowEvaluator, link: Link) -> tuple[Alternative, ...]:
    if link.b > 0:
        changes = {f"buffer × {factor}": replace(link, b=factor * link.b) for factor in (2, 4)}
    else:
        changes = {f"delay of {slots}": replace(link, b=slots * link.c) for slots in (1, 4)}
    changes |= {f"load − {cut}%": replace(link, rho=link.rho * (100 - cut) / 100) for cut in (5, 10)}
    return tuple(
        Alternative(name, new.b, new.rho, **{"overflow": math.nan, evaluator.metric: evaluator(new).overflow})
        for name, new in changes.items()
    )


def _equivalent_load(evaluator: OverflowEvaluator, link: Link, buffered: Link) -> float:
    if not evaluator(buffered).overflow > 0:
        return math.nan
    resource = idleness(link, link.rho)
    found = least_amount(evaluator, resource, evaluator(buffered).high, resource.least)
    if found.meets and evaluator.estimator.role == "approximation":
        found, _ = past_the_last_rise(evaluator, resource, evaluator(buffered).high, found, "rho")
    return resource.link(found.amount).rho if found.meets and not found.reason else math.nan


def unconverged(evaluator: OverflowEvaluator, link: Link) -> list[str]:
    note = f"`{evaluator.estimator.name}` is unconverged at this link ({evaluator(link).reason})."
    return [f"{note} Its {evaluator.metric} is only a guide."] if evaluator(link).reason else []


def search_notes(
    request: Request, evaluator: OverflowEvaluator, resource: Resource, found: Found
) -> tuple[str, ...]:
    notes, reading = [], evaluator(resource.link(found.amount))
    if found.amount == resource.least:
        notes.append(_AT_THE_LIMIT[request.unknown])
    if request.estimator.role == "approximation":
        notes += unconverged(evaluator, resource.link(found.amount))
    elif request.estimator.role == "sampled" or reading.reason:
        low, high = math.exp(reading.low) if reading.low > -math.inf else 0, math.exp(reading.high)
        notes.append(
            f"The {request.metric} lies between {low:.2e} and {high:.2e}; the upper limit meets the target."
        )
        if reading.reason:
            notes.append(f"Those limits are unconverged ({reading.reason}).")
    if found.reason:
        notes.append(f"Less may be enough, but the estimator cannot tell ({found.reason}).")
    return tuple(notes)
