"""One source's traffic and its share of the link: all that the shape function depends on."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from sweep.laws.detail import BernoulliDetail, BrownianDetail, Detail, MarkovDetail, NestedDetail
from sweep.laws.rounded import Rounded
from sweep.models.slotted.points import SlottedPoint, SlottedPoints
from sweep.numeric import Floats, Ints

_RELATIVE_COST = {"bernoulli": 1, "fbm": 1, "markov": 4, "nested": 12}


@dataclass(frozen=True)
class Source:
    duration: Rounded
    detail: Detail
    rho: float
    c: float

    @classmethod
    def of(cls, point: SlottedPoint) -> Self:
        return cls(point.duration, _detail(point), point.rho, point.c)

    @property
    def rate(self) -> float:
        """Session starts per slot."""
        return self.rho * self.c / (self.detail.q * self.duration.mean)

    @property
    def spare(self) -> float:
        """The capacity that the mean traffic leaves over."""
        return self.c * (1 - self.rho)


def _detail(point: SlottedPoint) -> Detail:
    if point.inner is not None:
        return NestedDetail(point.q, point.inner)
    if point.detail == "fbm":
        return BrownianDetail(point.q, point.hurst, point.variance)
    if point.detail == "markov" and point.q < 1:
        return MarkovDetail(point.q, point.burst)
    return BernoulliDetail(point.q)


def _source_index(points: SlottedPoints) -> Ints:
    """The same number for points that differ in n alone."""
    keys = np.column_stack([values for name, values in points.numbers.items() if name != "n"])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def sources(points: SlottedPoints) -> Iterator[tuple[Source, Ints]]:
    """Each distinct source, with the indices of its points."""
    index = _source_index(points)
    for members in np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1]):
        yield Source.of(points.point(members[0])), members


def seconds_per_source(points: SlottedPoints, seconds: float) -> Floats:
    """Share work that takes `seconds` for Bernoulli detail among the points that it serves."""
    index = _source_index(points)
    return seconds * _RELATIVE_COST[points.detail] / np.bincount(index)[index]
