"""The overflow of a link, by any estimator, exactly as a sweep would compute it."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.cube.cells import HIGH, LOW, STATUS, VALUE, Cells
from sweep.engine.compute import Batch, compute
from sweep.models.estimator import Estimator, Sampler
from sweep.models.points import Points
from sweep.models.screening import Screening
from sweep.models.slotted.model import MODEL
from sweep.spec.spec import Sampling
from sweep.status import Status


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
    doubt: str = ""
    """Why the cell is not `ok`."""

    @property
    def overflow(self) -> float:
        return math.nan if self.doubt else math.exp(min(self.value, 700))


class Gauge:
    def __init__(self, traffic: Points, estimator: Estimator) -> None:
        self.traffic, self.estimator = traffic, estimator
        self._readings: dict[Link, Reading] = {}

    def __call__(self, link: Link) -> Reading:
        if link not in self._readings:
            self._readings[link] = self._read(link)
        return self._readings[link]

    def obstacle(self, link: Link) -> str:
        """Why the estimator does not apply to the link, if it does not."""
        _, exclusions = Screening(MODEL, self._points(link)).screen(self.estimator, "overflow")
        return exclusions[0].reason if exclusions else ""

    def time_scale(self, link: Link) -> float:
        if self.obstacle(link):
            return math.nan
        cells = self._compute(link, "time_scale")
        return cells.get(VALUE).item() if cells.get(STATUS).item() == Status.OK else math.nan

    def _points(self, link: Link) -> Points:
        numbers = {name: values for name, values in self.traffic.numbers.items() if name != "rate"}
        numbers |= {name: np.array([float(getattr(link, name))]) for name in ("n", "rho", "c")}
        return MODEL.points(numbers, self.traffic.choices)

    def _compute(self, link: Link, metric: str) -> Cells:
        estimator, sampling = self.estimator, None
        if isinstance(estimator, Sampler):
            sampling = Sampling(estimator.default_budget, estimator.default_precision)
        levels = np.array([float(link.b)])
        return compute(Batch(MODEL.name, estimator, self._points(link), levels, (metric,), 0, sampling))[
            metric
        ]

    def _read(self, link: Link) -> Reading:
        if obstacle := self.obstacle(link):
            return Reading(doubt=obstacle)
        cells = self._compute(link, "overflow")
        if cells.get(VALUE).item() < 0:
            return Reading(doubt="the approximation is negative")
        with np.errstate(divide="ignore"):
            value, low, high = (np.log(np.maximum(cells.get(f), 0)).item() for f in (VALUE, LOW, HIGH))
        # An exact 0 can stand for a value that is lost in round-off, and may still exceed a small target.
        only_bounded = self.estimator.role == "exact" and value == -math.inf and high > -700
        if only_bounded or cells.get(STATUS).item() != Status.OK:
            return Reading(value, low, high, doubt=list(cells.reasons.values())[-1])
        return Reading(value, low, high) if self.estimator.role == "sampled" else Reading(value, value, value)
