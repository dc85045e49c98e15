"""Where the overflow crosses a target as a resource grows. `waves` looks for other crossings."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy import optimize

from sweep.sizing.evaluator import BY_CROSSINGS, Link, OverflowEvaluator

_TOLERANCE = 1e-10
"""Well beyond the six digits that are printed."""
_COSTLY_TOLERANCE = 1e-4
"""Far within the error of the estimators by crossings, whose trials are dear."""
_SAMPLED_TOLERANCE = 5e-3
"""A finer search would only follow the noise."""
_MOST_BLIND_TRIALS = 3
"""In a row, for a solver or a sampler: beyond its reach each trial is slow, and the next is no better."""
_RETREATS = 6
"""Halvings that look for an answer which a long step has passed, to 2% of that step."""


@dataclass(frozen=True)
class Resource:
    """Something of which more lowers the overflow, on the whole."""

    link: Callable[[float], Link]
    least: float
    most: float
    whole: bool = False


@dataclass(frozen=True)
class Found:
    amount: float
    """The least that is seen to meet the target, or else the most that was tried."""
    meets: bool
    reason: str = ""
    """Why the estimator could not judge the largest amount that is not seen to meet it."""
    short: float | None = None
    """That amount, if there is one."""


def least_amount(evaluator: OverflowEvaluator, resource: Resource, log_target: float, start: float) -> Found:
    """A sampled overflow meets the target if its upper limit does."""
    search = _Search(evaluator, resource, log_target)
    search.bracket(start)
    if search.enough is None:
        assert search.too_little is not None
        if search.reason and (passed := search.retreat()) is not None:
            return least_amount(evaluator, replace(resource, most=passed), log_target, passed)
        return Found(search.too_little, False, search.reason, search.too_little)
    search.narrow(tolerance(evaluator))
    return Found(search.enough, True, search.reason, search.too_little)


def tolerance(evaluator: OverflowEvaluator) -> float:
    if evaluator.estimator.name in BY_CROSSINGS:
        return _COSTLY_TOLERANCE
    return _SAMPLED_TOLERANCE if evaluator.estimator.role == "sampled" else _TOLERANCE


class _Search:
    def __init__(self, evaluator: OverflowEvaluator, resource: Resource, log_target: float) -> None:
        self.evaluator, self.resource, self.log_target = evaluator, resource, log_target
        self.too_little: float | None = None
        self.enough: float | None = None
        self.reason = ""
        self.blind: list[float] = []
        """The amounts that the estimator could not judge."""
        self.missed = resource.least
        """The most that is known to miss the target."""

    def excess(self, amount: float) -> float:
        """How far the overflow is above the target, on a scale that is nearly linear in ln(amount)."""
        amount = min(max(amount, self.resource.least), self.resource.most)
        amount = round(amount) if self.resource.whole else amount
        reading = self.evaluator(self.resource.link(amount))
        if reading.high <= self.log_target:
            self.enough = amount if self.enough is None else min(self.enough, amount)
        elif self.too_little is None or amount >= self.too_little:
            self.too_little, self.reason = amount, "" if reading.low > self.log_target else reading.reason
            if self.reason:
                self.blind.append(amount)
            else:
                self.missed = amount
        if math.isnan(reading.high):
            return 1.0
        # Never 0, where the root finder would stop before it has seen the other side.
        return math.asinh(max(reading.high - self.log_target, -1e4)) or -1e-300

    def bracket(self, start: float) -> None:
        """Step away from the start by growing factors, since a far trial may be slow or beyond reach."""
        least, most, unit = self.resource.least, self.resource.most, float(self.resource.whole)
        factor, blind_trials = 1.2, 0
        self.excess(start)
        while self.enough is None and self.too_little is not None and self.too_little < most:
            blind_trials = blind_trials + 1 if self.reason else 0
            if blind_trials >= _MOST_BLIND_TRIALS and self.evaluator.estimator.role != "approximation":
                return
            self.excess(max(self.too_little * factor, self.too_little + unit, 1e-6))
            factor **= 1.7
        while self.too_little is None and self.enough is not None and self.enough > least:
            smaller = min(self.enough / factor, self.enough - unit)
            self.excess(smaller if smaller > 1e-12 else least)
            factor **= 1.7

    def retreat(self) -> float | None:
        """An amount that meets the target, below those that cannot be judged."""
        low, high = self.missed, min(amount for amount in self.blind if amount >= self.missed)
        for _ in range(_RETREATS):
            middle = (low + high) // 2 if self.resource.whole else (low + high) / 2
            reading = self.evaluator(self.resource.link(middle))
            if reading.high <= self.log_target:
                return middle
            low, high = (middle, high) if reading.low > self.log_target else (low, middle)
        self.too_little, self.reason = high, self.evaluator(self.resource.link(high)).reason or self.reason
        return None

    def narrow(self, tolerance: float) -> None:
        if self.too_little is None or self.enough is None:
            return
        low, high = math.log(max(self.too_little, 1e-300)), math.log(self.enough)
        resolution = max(tolerance, 0.5 / self.enough if self.resource.whole else 0)
        ends = {low: self.excess(self.too_little), high: self.excess(self.enough)}
        optimize.brentq(
            lambda x: ends.get(x) or self.excess(math.exp(x)), low, high, xtol=resolution, disp=False
        )
        while self.resource.whole and self.enough - self.too_little > max(1, tolerance * self.enough):
            self.excess((self.too_little + self.enough) // 2)
