"""Where the overflow does not fall steadily, so that a target is crossed more than once.

On every path of the queue, more buffer, more capacity and less traffic give less overflow. So the true
overflow is monotone in b, c and rho, and an approximation that is not is wrong there. More sources bring
more traffic too, and whole packets then make the true overflow a sawtooth in n.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sweep.numerics.floats import alike, nearest_short_decimal
from sweep.sizing.evaluator import BY_CROSSINGS, Link, OverflowEvaluator
from sweep.sizing.search import Found, Resource, least_amount, tolerance

_MOST_TRIALS = 120
"""For fewer sources. It clears every n up to a hundred or so, and beyond that the teeth are small."""
_LONGEST_PERIOD = 10**6
"""Far more than the trials can cover, so a longer one is as good as none."""
_STEADY = ("large_deviation", "large_buffer", "large_buffer_bound", *BY_CROSSINGS)
"""The first two are monotone, the third is never below the first, and the rest follow the true value."""
_RUNGS = (*np.geomspace(1.01, 10, 60).tolist(), *np.geomspace(20, 1e7, 20).tolist())
"""Multiples of an answer at which a formula is checked. Each costs about a millisecond."""
_NEAR = 2.0
"""A series that is negative within this factor of an answer meets the target only on its way through 0."""


def fewest_sources(
    evaluator: OverflowEvaluator, resource: Resource, log_target: float, found: Found
) -> tuple[Found, list[str]]:
    """Goes down from one crossing, until a whole period of the sawtooth misses the target.

    A stretch of n is ruled out at once if its least traffic misses it with its most capacity and buffer.
    """
    unit = resource.link(1)
    period = math.lcm(*(_denominator(unit.n * share) for share in (unit.c, unit.b)))
    if period == 1:
        return found, []
    remarks, first = [], found
    top, width = math.ceil(found.amount * (1 - tolerance(evaluator))) - 1, 1
    for _ in range(_MOST_TRIALS):
        if top < max(resource.least, found.amount - period):
            break
        bottom = max(top - width + 1, int(resource.least))
        reading = evaluator(_at_best(resource.link(bottom), resource.link(top)))
        meets = reading.high <= log_target
        if bottom < top and (meets or not reading.value > log_target):
            width = (top - bottom + 1) // 2
            continue
        if meets:
            found = Found(top, True)
        elif reading.reason and not reading.low > log_target:
            found = replace(found, reason=reading.reason)
        # Try a wider stretch only where the miss is clear, since one that fails is a trial lost.
        top, width = bottom - 1, 2 * width if reading.value > log_target + math.log(2) else width
    else:
        if top >= max(resource.least, found.amount - period):
            remarks.append(f"The search has not ruled out every n up to {resource.link(top).n:,}.")
    sawtooth = "The overflow is a sawtooth in n, since n·c or n·b is not always whole."
    more = map(resource.link, range(int(found.amount) + 1, int(first.amount))[:_MOST_TRIALS])
    if missing := next((link for link in more if evaluator(link).low > log_target), None):
        return found, [f"{sawtooth} More sources can miss the target, as n = {missing.n:,} does.", *remarks]
    return found, [f"{sawtooth} More sources may miss the target.", *remarks]


def _denominator(packets: float) -> int:
    fraction = Fraction(packets).limit_denominator(_LONGEST_PERIOD)
    return fraction.denominator if alike(float(fraction), packets) else _LONGEST_PERIOD


def _at_best(few: Link, many: Link) -> Link:
    """The sources of one link, with the capacity and the buffer of the other."""
    if few == many:
        return few
    ratio = many.n / few.n
    return Link(
        few.n, nearest_short_decimal(many.b * ratio), few.rho / ratio, nearest_short_decimal(many.c * ratio)
    )


def past_the_last_rise(
    evaluator: OverflowEvaluator, resource: Resource, log_target: float, found: Found, unknown: str
) -> tuple[Found, list[str]]:
    """The crossing beyond which an approximation stays within the target, or a refusal if it is no answer."""
    if evaluator.estimator.name in _STEADY:
        return found, []
    first = found
    while found.meets and (
        misses := [a for a in _rungs(resource, found) if _misses(evaluator, resource, a, log_target)]
    ):
        found = least_amount(evaluator, replace(resource, least=max(misses)), log_target, max(misses))
    if not found.meets:
        return found, []
    near = [amount for amount in _rungs(resource, found) if amount <= _NEAR * found.amount]
    for amount in [found.short, *near] if found.short is not None else near:
        reading = evaluator(resource.link(amount))
        # A series ends in zeros, on which an answer before them does not rest.
        if reading.improper is not None and (reading.improper < 0 or amount == found.short):
            return Found(amount, False, reading.reason), []
    below = [first.amount] if first != found else []
    below += [
        found.amount / rung for rung in _RUNGS if found.amount / rung >= resource.least and not resource.whole
    ]
    if dips := [amount for amount in below if evaluator(resource.link(amount)).high <= log_target]:
        return found, [
            f"`{evaluator.estimator.name}` is not monotone in {unknown} here. It also meets the target at "
            f"{unknown} = {getattr(resource.link(min(dips)), unknown):g}, but misses it in between, so this "
            "answer is the safer one."
        ]
    return found, []


def _misses(evaluator: OverflowEvaluator, resource: Resource, amount: float, log_target: float) -> bool:
    return evaluator(resource.link(amount)).low > log_target


def _rungs(resource: Resource, found: Found) -> list[float]:
    base = found.amount or 0.1 / resource.link(found.amount).n  # only a buffer can be 0
    amounts = (math.ceil(base * rung) if resource.whole else base * rung for rung in _RUNGS)
    return [amount for amount in amounts if amount <= resource.most]
