"""Each quantity that can be solved for, as a resource of which more is safer."""

import math
from collections.abc import Callable
from dataclasses import replace

from sweep.models.slotted.model import MODEL
from sweep.models.slotted.points import SlottedPoints
from sweep.numerics.floats import nearest_short_decimal
from sweep.sizing.evaluator import Link, OverflowEvaluator
from sweep.sizing.request import Request
from sweep.sizing.search import Resource

_LOWEST_LOAD = 1e-12
"""A link that needs less is of no use."""
_HIGHEST_LOAD = 1 - 1e-6
"""Nearer to 1, the estimators lose their digits."""
_LARGEST_GROUP = 1000
"""It makes n·c whole for any c of three decimals."""


def packets_per_session(request: Request) -> float:
    assert isinstance(request.traffic, SlottedPoints)
    return float(request.traffic.q[0] * request.traffic.mean_duration[0])


def given_link(request: Request) -> Link:
    """With a stand-in for the missing quantity."""
    given = request.given
    rho, c = given.get("rho", 0.5), given.get("c", 1.0)
    if "rate" in given:
        offered = given["rate"] * packets_per_session(request)
        if "rho" in given or request.unknown == "c":
            c = nearest_short_decimal(offered / rho)
        else:
            rho = nearest_short_decimal(offered / c)
    return Link(int(given.get("n", 1)), buffer_at(request, c), rho, c)


def missing_resource(request: Request, evaluator: OverflowEvaluator) -> Resource:
    link = given_link(request)
    if request.unknown == "n":
        # Some estimators need a whole capacity n·c, so sources then come in groups.
        group = next(
            (n for n in range(1, _LARGEST_GROUP + 1) if not evaluator.obstacle(replace(link, n=n))), 1
        )
        most = MODEL.parameter("n").at_most // group
        return Resource(lambda groups: replace(link, n=int(group * groups)), 1, most, whole=True)
    if request.unknown == "b":
        most = MODEL.parameter("b").at_most
        if evaluator.estimator.role == "approximation":
            return Resource(lambda b: replace(link, b=b), 0, most)
        return Resource(lambda packets: replace(link, b=packets / link.n), 0, most, whole=True)
    if request.unknown == "rho":
        return idleness(link, _highest_load(request, link))
    return _capacity(request, evaluator, link.n, offered=link.rho * link.c)


def _capacity(request: Request, evaluator: OverflowEvaluator, n: int, offered: float) -> Resource:
    """For sources that each offer so many packets a slot. It is whole if the estimator needs that."""

    def with_capacity(c: float) -> Link:
        return Link(n, buffer_at(request, c), offered / c, c)

    lowest_load = min(max(_LOWEST_LOAD, offered / MODEL.parameter("c").at_most), _HIGHEST_LOAD)
    fewest = math.ceil(n * offered / _HIGHEST_LOAD)
    if evaluator.obstacle(with_capacity((fewest + 0.5) / n)):
        most = max(fewest, math.floor(n * offered / lowest_load))
        return Resource(lambda packets: with_capacity(packets / n), fewest, most, whole=True)
    return _falling_load(lambda rho: with_capacity(offered / rho), lowest_load, _HIGHEST_LOAD)


def idleness(link: Link, highest_load: float) -> Resource:
    """Fewer sessions on the same link."""
    return _falling_load(lambda rho: replace(link, rho=rho), min(_LOWEST_LOAD, highest_load), highest_load)


def _falling_load(at_load: Callable[[float], Link], lowest: float, highest: float) -> Resource:
    """Measured by the odds (1 − ρ)/ρ, which resolve loads near 0 and near 1 alike."""
    return Resource(lambda odds: at_load(1 / (1 + odds)), 1 / highest - 1, 1 / lowest - 1)


def _highest_load(request: Request, link: Link) -> float:
    if request.traffic.choices["arrivals"] == "bernoulli":  # a source starts one session a slot at most
        return min(packets_per_session(request) / link.c, _HIGHEST_LOAD)
    return _HIGHEST_LOAD


def buffer_at(request: Request, c: float) -> float:
    return request.given.get("b", nearest_short_decimal(c * request.given.get("delay", 0.0)))
