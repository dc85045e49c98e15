"""Sizes or evaluates a link in units: the closest answer, a safe one beside it, and a check."""

import math
from dataclasses import replace

from sweep.common.errors import SpecError
from sweep.common.units import RATE
from sweep.models.slotted.model import MODEL
from sweep.numerics.floats import nearest_short_decimal
from sweep.sizing.check import Check, check_link
from sweep.sizing.evaluator import BOUND, BY_CROSSINGS, Bound, Link, OverflowEvaluator
from sweep.sizing.procedure import overflow_and_loss, refusal, search_notes, solve, unconverged
from sweep.sizing.progress import Progress
from sweep.sizing.real_request import RealRequest
from sweep.sizing.real_result import RealLink, RealSizing
from sweep.sizing.resources import buffer_at, given_link, missing_resource, packets_per_session
from sweep.sizing.search import Resource, least_amount

_AGREEMENT = 1.5
"""A factor. `level_crossing` is within it nearly everywhere that it has been measured."""
_REMEDIES = {
    "capacity": "Allow more buffer, or a lower load.",
    "traffic": "Allow more capacity or more buffer.",
    "buffer": "Allow more capacity or less traffic: they do far more than a buffer against long flows.",
}


def size_in_units(real: RealRequest, progress: Progress) -> RealSizing:
    request, notes = real.in_slots, list(real.notes)
    evaluator = OverflowEvaluator(request.traffic, request.estimator, request.metric)
    bound = Bound(request.traffic, request.metric)
    link = safe = given_link(request)
    _check_limits(real, link)
    progress.doing = f"Computing by {request.estimator.name}"
    if real.unknown:
        resource = _resource(real, evaluator)
        found, remarks = solve(request, evaluator, resource, _guess(real, resource))
        link = resource.link(found.amount)
        if not found.meets:
            last = f"a {real.unknown} of {_in_units(real, link).shown(real.unknown)}"
            raise refusal(request, evaluator, link, found.reason, last, _REMEDIES[real.unknown])
        notes += [*search_notes(request, evaluator, resource, found), *remarks]
        progress.doing = f"Searching by {BOUND}"
        safe_found = least_amount(bound, resource, math.log(request.target), found.amount)
        safe = resource.link(safe_found.amount) if safe_found.meets else Link(1, math.nan, math.nan, math.nan)
    elif (reading := evaluator(link)).improper is not None or math.isnan(reading.value):
        raise SpecError(
            f"`{request.estimator.name}` has no value for this link ({reading.reason}). Choose another "
            "estimator."
        )
    else:
        notes += unconverged(evaluator, link)
    values, chosen = overflow_and_loss(evaluator, link, closest=True), _in_units(real, link)
    check = None
    if request.estimator.role == "approximation":
        if request.estimator.name not in BY_CROSSINGS:
            notes.append(f"`{request.estimator.name}` can be far off. The default estimator is closer.")
        if real.check_seconds:
            answer = chosen.shown(real.unknown) if real.unknown else f"{values[request.metric]:.2e}"
            progress.doing = (
                f"{real.unknown or request.metric} = {answer}. Checking, for up to {real.check_seconds:g} s"
            )
            check = check_link(request.traffic, link, request.metric, real.check_seconds)
            notes += _verdict(check, values[request.metric], request.target)
    rate = link.rho * link.c / packets_per_session(request)
    return RealSizing(
        solved_for=real.unknown,
        estimator=request.estimator.name,
        metric=request.metric,
        target=request.target,
        overflow=values["overflow"],
        loss=values["loss"],
        n=1,
        b=float(link.b),
        delay=link.b / link.c,
        rho=link.rho,
        c=float(link.c),
        rate=rate,
        time_scale=math.nan,
        time_between_sessions=1 / rate,
        alternatives=(),
        equivalent_rho=math.nan,
        notes=tuple(notes),
        capacity_bps=chosen.capacity_bps,
        traffic_bps=chosen.traffic_bps,
        buffer_bytes=chosen.buffer_bytes,
        delay_seconds=chosen.delay_seconds,
        slot_seconds=real.slot,
        packet_bytes=real.packet,
        mean_duration=nearest_short_decimal(packets_per_session(request)),
        safe=_in_units(real, safe) if real.unknown else None,
        overflow_bound=Bound(request.traffic)(link).overflow,
        check=check,
    )


def _in_units(real: RealRequest, link: Link) -> RealLink:
    capacity, buffer = link.c * real.flow_rate, link.b * real.packet
    return RealLink(capacity, link.rho * capacity, buffer, 8 * buffer / capacity)


def _check_limits(real: RealRequest, link: Link) -> None:
    if link.rho >= 1:
        shown = _in_units(real, link)
        raise SpecError(
            f"The traffic of {RATE.show(shown.traffic_bps)} is not below the capacity of "
            f"{RATE.show(shown.capacity_bps)}, so the buffer stays full. Lower it, or raise the capacity."
        )
    for name, what, remedy in (
        ("c", "flows at once", "Raise `flow_rate`."),
        ("b", "packets", "Lower the buffer."),
    ):
        if (value := getattr(link, name)) > (most := MODEL.parameter(name).at_most):
            raise SpecError(f"The link comes to {value:g} {what}, and the limit is {most:g}. {remedy}")


def _resource(real: RealRequest, evaluator: OverflowEvaluator) -> Resource:
    request = real.in_slots
    if real.unknown != "capacity" or "rho" not in request.given:
        return missing_resource(request, evaluator)
    # At a given load, a larger link pools more flows. It carries one at least.
    link, most = given_link(request), MODEL.parameter("c").at_most
    whole = bool(evaluator.obstacle(replace(link, c=1.5)))
    return Resource(lambda c: replace(link, c=c, b=buffer_at(request, c)), 1, most, whole)


def _guess(real: RealRequest, resource: Resource) -> float:
    """For a load, the odds (1 − ρ)/ρ by square-root staffing. It saves some dear trials."""
    request = real.in_slots
    if real.unknown == "buffer" or "rho" in request.given or resource.whole:
        return 1.0
    link = given_link(request)
    flows = link.c if real.unknown == "traffic" else link.rho * link.c
    return math.sqrt(-math.log(request.target) / max(flows, 1))


def _verdict(check: Check, estimate: float, target: float) -> list[str]:
    def far_from(low: float, high: float) -> bool:
        return estimate * _AGREEMENT < low or estimate > high * _AGREEMENT

    missed = ""
    if check.low > target:
        missed = f" It puts the {check.metric} above the target, so leave a margin toward the safe answer."
    if far_from(check.low, check.high):
        side, limit = ("least", check.low) if estimate < check.low else ("most", check.high)
        return [
            f"The check disagrees: by `{check.estimator}` the {check.metric} is at {side} {limit:.2e}, and "
            f"not {estimate:.2e}.{missed}"
        ]
    if check.reason:
        return [f"The check by `{check.estimator}` is not conclusive: {check.reason}."]
    if far_from(check.value, check.value):
        return [f"The check gives {check.value / estimate:.2g} times the answer's {check.metric}.{missed}"]
    return [f"The check agrees within a factor of {_AGREEMENT:g}.{missed}"] if estimate >= 0 else []
