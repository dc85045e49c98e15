"""The overflow or the loss of a link, by any estimator, exactly as a sweep would compute it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.common.status import Status
from sweep.cube.results import HIGH, LOW, REASON, STATUS, VALUE, Results
from sweep.engine.compute import Bundle, compute
from sweep.models.estimator import Estimator, Sampler
from sweep.models.points import Points
from sweep.models.screening import Screening
from sweep.models.slotted.model import MODEL
from sweep.spec.spec import Sampling

CLOSEST = {"overflow": "level_crossing", "loss": "scaled_overflow"}
"""The approximation that is nearest to the truth, for each kind of target."""
BOUND = "benes_bound"
BY_CROSSINGS = (*CLOSEST.values(), BOUND)
"""These follow the true value within a small factor, and take a hundred times as long as a formula."""
_LOG_UNDERFLOW = -700
"""Near the smallest float. A limit below it is as good as 0."""


def named(metric: str) -> str:
    return "an overflow" if metric == "overflow" else f"a {metric}"


@dataclass(frozen=True)
class Link:
    n: int
    b: float
    rho: float
    c: float


@dataclass(frozen=True)
class Reading:
    """Logarithms of the overflow and of its limits. All are NaN where the estimator has nothing to say."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    reason: str = ""
    """Why the cell is not `ok`, or its value is no probability."""
    improper: float | None = None
    """The value, if it is no probability, or a 0 that an approximation gives for want of terms."""

    @property
    def overflow(self) -> float:
        return math.nan if self.reason else math.exp(self.value)


class OverflowEvaluator:
    """A loss is read and searched just as an overflow is."""

    def __init__(
        self, traffic: Points, estimator: Estimator, metric: str = "overflow", budget: int | None = None
    ) -> None:
        """A sampler spends just the `budget`, if there is one."""
        self.traffic, self.estimator, self.metric, self.budget = traffic, estimator, metric, budget
        self._readings: dict[Link, Reading] = {}

    def __call__(self, link: Link) -> Reading:
        if link not in self._readings:
            self._readings[link] = self._read(link)
        return self._readings[link]

    def obstacle(self, link: Link) -> str:
        """Why the estimator does not apply to the link, if it does not."""
        _, exclusions = Screening(MODEL, self._points(link)).screen(self.estimator, self.metric)
        return exclusions[0].reason if exclusions else ""

    def seconds(self, link: Link) -> float:
        """The rough cost of a reading by a formula or a solver."""
        points, levels = self._points(link), np.array([float(link.b)])
        return float(np.max(self.estimator.seconds_for(points, levels, [self.metric])))

    def time_scale(self, link: Link) -> float:
        if self.obstacle(link):
            return math.nan
        cells = self._compute(link, "time_scale")
        return cells.get(VALUE).item() if cells.get(STATUS).item() == Status.OK else math.nan

    def _points(self, link: Link) -> Points:
        numbers = {name: values for name, values in self.traffic.numbers.items() if name != "rate"}
        numbers |= {name: np.array([float(getattr(link, name))]) for name in ("n", "rho", "c")}
        return MODEL.points(numbers, self.traffic.choices)

    def _compute(self, link: Link, metric: str) -> Results:
        estimator, sampling = self.estimator, None
        if isinstance(estimator, Sampler):
            sampling = Sampling(estimator.default_budget, estimator.default_precision)
            sampling = Sampling(self.budget, None) if self.budget else sampling
        levels = np.array([float(link.b)])
        return compute(Bundle(MODEL.name, estimator, self._points(link), levels, (metric,), 0, sampling))[
            metric
        ]

    def _read(self, link: Link) -> Reading:
        if obstacle := self.obstacle(link):
            return Reading(reason=obstacle)
        cells, role = self._compute(link, self.metric), self.estimator.role
        plain, is_ok = cells.get(VALUE).item(), cells.get(STATUS).item() == Status.OK
        with np.errstate(divide="ignore"):
            value, low, high = (np.log(np.maximum(cells.get(f), 0)).item() for f in (VALUE, LOW, HIGH))
        if not is_ok and self.estimator.name in CLOSEST.values():
            # Short of its own tolerance it still guides a search, which would else end far beyond the answer.
            low = high = value
        # An exact 0 can stand for a value that is lost in round-off, and may still exceed a small target.
        if not is_ok or (role == "exact" and plain <= 0 and high > _LOG_UNDERFLOW):
            return Reading(value, low, high, cells.reasons.get(cells.get(REASON).item(), "lost in round-off"))
        if role == "sampled":
            return Reading(value, low, high)
        if role == "approximation" and not 0 < plain <= 1 and not (plain == 0 and self._underflows(link)):
            above = value if plain > 1 else math.nan  # which still shows that more is needed
            kind = "only because it has no term there" if plain == 0 else "which is no probability"
            return Reading(
                above, above, above, f"it gives {named(self.metric)} of {plain:.3g}, {kind}", plain
            )
        return Reading(value, value, value)

    def _underflows(self, link: Link) -> bool:
        if self.estimator.name in BY_CROSSINGS:  # they work in logarithms
            return True
        if "decay_rate" not in self.estimator.metrics:
            return False
        cells = self._compute(link, "decay_rate")
        return bool(math.isfinite(cells.get(VALUE).item()) or cells.get(STATUS).item() == Status.UNCONVERGED)


class Bound(OverflowEvaluator):
    """`benes_bound`, and from it a bound on the loss: loss ≤ P[Q > B]/ρ.

    A buffer drops no more than the unlimited backlog rises above B. On average that falls as much as it
    rises, and it falls by at most C in a slot.
    """

    def __init__(self, traffic: Points, metric: str = "overflow") -> None:
        super().__init__(traffic, MODEL.estimators[BOUND])
        self.bounded = metric

    def _read(self, link: Link) -> Reading:
        reading = super()._read(link)
        if self.bounded == "overflow" or reading.reason:
            return reading
        value = min(reading.value - math.log(link.rho), 0.0)
        return replace(reading, value=value, low=value, high=value)
