"""Which cells an estimator is asked for, and why the others are not."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from sweep.models.estimator import Estimator, Rule
from sweep.models.model import Model
from sweep.models.points import Points
from sweep.numeric import Bools
from sweep.status import Status

_OTHER_METRIC = "does not give this metric"
_UNSTABLE = "the load is 1 or more"


@dataclass(frozen=True)
class Exclusion:
    """Points that need no computing, since their status is known."""

    where: Bools
    status: Status
    reason: str
    rule: Rule | None = None


def standard_reasons(model: Model) -> list[str]:
    """Every reason that screening can give to a cell of the model's own estimators."""
    rules = [rule for _, rule in model.constraints]
    rules += [rule for estimator in model.estimators.values() for rule in estimator.rules]
    return [_OTHER_METRIC, _UNSTABLE, *map(_unmet, rules)]


def _unmet(rule: Rule) -> str:
    return f"needs {rule.needs}"


def _subset(points: Points, keep: Bools) -> Points:
    return points if keep.all() else points.take(keep)


def _apply(rules: Iterable[Rule], points: Points, remaining: Bools) -> Iterator[Exclusion]:
    """Take failing points out of `remaining`. A rule sees only points that passed the rules before it."""
    subset = _subset(points, remaining)
    for rule in rules:
        if not len(subset):
            return
        holds = np.broadcast_to(np.asarray(rule.holds(subset), dtype=bool), len(subset))
        if not holds.all():
            where = remaining.copy()
            where[remaining] = ~holds
            remaining &= ~where
            subset = subset.take(holds)
            yield Exclusion(where, Status.NOT_APPLICABLE, _unmet(rule), rule)


class Screening:
    """A batch of points, checked once against the model and then against each estimator."""

    def __init__(self, model: Model, points: Points) -> None:
        self.points = points
        self.valid = np.ones(len(points), dtype=bool)
        self.invalid = list(_apply((rule for _, rule in model.constraints), points, self.valid))
        self.stable = self.valid.copy()
        if self.valid.any():
            self.stable[self.valid] = _subset(points, self.valid).rho < 1

    def screen(self, estimator: Estimator, metric: str) -> tuple[Bools, list[Exclusion]]:
        """The points at which the estimator computes the metric, and the status of all others."""
        if metric not in estimator.metrics:
            everywhere = np.ones(len(self.points), dtype=bool)
            return ~everywhere, [Exclusion(everywhere, Status.NOT_APPLICABLE, _OTHER_METRIC)]
        exclusions = list(self.invalid)
        if (unstable := self.valid & ~self.stable).any():
            exclusions.append(Exclusion(unstable, Status.UNSTABLE, _UNSTABLE))
        applies = self.stable.copy()
        rules = (rule for rule in estimator.rules if not rule.metrics or metric in rule.metrics)
        exclusions.extend(_apply(rules, self.points, applies))
        return applies, exclusions
