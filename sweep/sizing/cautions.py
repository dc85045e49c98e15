"""What an answer by an approximation must be read with."""

import math

from sweep.models.slotted.model import MODEL
from sweep.sizing.evaluator import BOUND, BY_CROSSINGS, CLOSEST, Link, OverflowEvaluator

_USUALLY_SAFE = ("large_deviation", "large_buffer_bound", BOUND)
"""The first rests on Chernoff's bound, the second is never below it, and the third is a bound."""
_QUICK_SECONDS = 1.0
"""What a check by `exact` may add to an answer that is otherwise instant."""
_SPLIT = 100
"""Sources in the other split of a link that has one. It is enough to show a dependence."""
_NOTICEABLE = math.log(1.1)
"""Well above a formula's numerical error, and below what matters in a design."""


def cautions(evaluator: OverflowEvaluator, link: Link, target: float) -> list[str]:
    if evaluator.estimator.role != "approximation":
        return []
    notes = [_on_the_split(evaluator, link), _on_the_error(evaluator, link, target), _closer(evaluator, link)]
    return [
        *filter(None, notes),
        "This rests on an approximation. Check it with `exact` or `importance_sampling`.",
    ]


def _closer(evaluator: OverflowEvaluator, link: Link) -> str:
    name = CLOSEST[evaluator.metric]
    closest = OverflowEvaluator(evaluator.traffic, MODEL.estimators[name], evaluator.metric)
    if evaluator.estimator.name in BY_CROSSINGS or closest.obstacle(link):
        return ""
    return f"`{name}` is usually much closer to the truth: choose it with --estimator {name}."


def _on_the_split(evaluator: OverflowEvaluator, link: Link) -> str:
    """Poisson starts add up, so the true overflow depends on n·c, n·b and the load alone."""
    if evaluator.traffic.choices["arrivals"] != "poisson" or evaluator.estimator.name in BY_CROSSINGS:
        return ""
    n = _SPLIT if link.n == 1 else 1
    other = evaluator(Link(n, link.b * link.n / n, link.rho, link.c * link.n / n))
    if (
        other.reason
        or not abs(other.value - evaluator(link).value) > _NOTICEABLE
        or other.overflow == evaluator(link).overflow
    ):
        return ""
    return (
        f"`{evaluator.estimator.name}` depends on how the link is split into sources, and the true "
        f"overflow does not: for the same link with n = {n} it gives {other.overflow:.2e}."
    )


def _on_the_error(evaluator: OverflowEvaluator, link: Link, target: float) -> str:
    name = evaluator.estimator.name
    exact = OverflowEvaluator(evaluator.traffic, MODEL.estimators["exact"], evaluator.metric)
    asymptote = OverflowEvaluator(evaluator.traffic, MODEL.estimators["large_deviation"])
    if not exact.obstacle(link) and exact.seconds(link) <= _QUICK_SECONDS:
        if exact(link).high <= math.log(target):
            return ""
        if exact(link).overflow > target:
            size = "far too low" if exact(link).overflow > 2 * target else "too low"
            return (
                f"`{name}` is {size} here: `exact` gives {exact(link).overflow:.2e}, which misses the target."
            )
    if name in (*_USUALLY_SAFE, *BY_CROSSINGS):
        return ""
    note = f"`{name}` can be far too low."
    if asymptote(link).overflow > target:
        note += (
            f" `large_deviation`, which usually errs on the safe side, gives {asymptote(link).overflow:.2e}."
        )
    return note
