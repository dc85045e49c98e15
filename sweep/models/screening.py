"""Which cells an estimator is asked for, and why the others are not."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimator, Rule
from sweep.models.model import Model
from sweep.models.points import Points
from sweep.numerics.floats import Bools

OTHER_METRIC = "does not give this metric"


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
    return [OTHER_METRIC, *(rule.reason for rule in (model.stability, *rules))]


def _subset(points: Points, keep: Bools) -> Points:
    return points if keep.all() else points.take(keep)


def _apply(
    rules: Iterable[Rule], points: Points, remaining: Bools, status: Status = Status.NOT_APPLICABLE
) -> Iterator[Exclusion]:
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
            yield Exclusion(where, status, rule.reason, rule)


class Screening:
    """A bundle of points, checked once against the model and then against each estimator."""

    def __init__(self, model: Model, points: Points) -> None:
        self.model, self.points = model, points
        self.valid = np.ones(len(points), dtype=bool)
        self.invalid = list(_apply((rule for _, rule in model.constraints), points, self.valid))
        self._stable = self.valid.copy()
        self._unstable = list(_apply([model.stability], points, self._stable, Status.UNSTABLE))

    def defined(self, metric: str) -> Bools:
        """The points at which the metric has a true value."""
        return self.valid if self.model.metric(metric).any_load else self._stable

    def screen(self, estimator: Estimator, metric: str) -> tuple[Bools, list[Exclusion]]:
        """The points at which the estimator computes the metric, and the status of all others."""
        if metric not in estimator.metrics:
            everywhere = np.ones(len(self.points), dtype=bool)
            return ~everywhere, [Exclusion(everywhere, Status.NOT_APPLICABLE, OTHER_METRIC)]
        exclusions = [*self.invalid, *([] if self.model.metric(metric).any_load else self._unstable)]
        applies = self.defined(metric).copy()
        rules = (rule for rule in estimator.rules if not rule.metrics or metric in rule.metrics)
        exclusions.extend(_apply(rules, self.points, applies))
        return applies, exclusions
