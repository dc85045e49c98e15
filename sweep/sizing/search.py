"""The least amount of a resource with which a link meets a target."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy import optimize

from sweep.sizing.gauge import Gauge, Link

_TOLERANCE = 1e-10
_SAMPLED_TOLERANCE = 5e-3
_MOST_BLIND_TRIALS = 3


@dataclass(frozen=True)
class Resource:
    """Something of which more lowers the overflow."""

    link: Callable[[float], Link]
    least: float
    most: float
    whole: bool = False


@dataclass(frozen=True)
class Found:
    amount: float
    """The least that is seen to meet the target, or else the most that was tried."""
    meets: bool
    doubt: str = ""
    """Why the estimator could not judge the largest amount that is not seen to meet it."""


def least_amount(gauge: Gauge, resource: Resource, log_target: float, start: float) -> Found:
    """A sampled overflow meets the target if its upper limit does."""
    search = _Search(gauge, resource, log_target)
    search.bracket(start)
    if search.enough is None:
        assert search.too_little is not None
        return Found(search.too_little, False, search.doubt)
    search.narrow(_SAMPLED_TOLERANCE if gauge.estimator.role == "sampled" else _TOLERANCE)
    return Found(search.enough, True, search.doubt)


class _Search:
    def __init__(self, gauge: Gauge, resource: Resource, log_target: float) -> None:
        self.gauge, self.resource, self.log_target = gauge, resource, log_target
        self.too_little: float | None = None
        self.enough: float | None = None
        self.doubt = ""

    def excess(self, amount: float) -> float:
        """How far the overflow is above the target, on a scale that is nearly linear in ln(amount)."""
        amount = min(max(amount, self.resource.least), self.resource.most)
        amount = round(amount) if self.resource.whole else amount
        reading = self.gauge(self.resource.link(amount))
        if reading.high <= self.log_target:
            self.enough = amount if self.enough is None else min(self.enough, amount)
        elif self.too_little is None or amount >= self.too_little:
            self.too_little, self.doubt = amount, "" if reading.low > self.log_target else reading.doubt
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
            if (blind_trials := blind_trials + 1 if self.doubt else 0) >= _MOST_BLIND_TRIALS:
                return
            self.excess(max(self.too_little * factor, self.too_little + unit, 1e-6))
            factor **= 1.7
        while self.too_little is None and self.enough is not None and self.enough > least:
            smaller = min(self.enough / factor, self.enough - unit)
            self.excess(smaller if smaller > 1e-12 else least)
            factor **= 1.7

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
