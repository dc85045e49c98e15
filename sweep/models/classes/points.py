"""A point of the model with several classes, alone and in arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep.laws.duration import Duration
from sweep.models.estimator import Rule
from sweep.models.packet.points import ContinuousPoints, PacketPoint
from sweep.numerics.floats import Bools, Floats

WAITS = ("wait_mean_1", "wait_mean_2", "wait_mean_3")
"""The metric of each class."""


@dataclass(frozen=True)
class Discipline:
    """An order of service. None interrupts a packet, and each class is first come, first served.

    A class is served only when all lower tiers are empty. The classes of one tier take turns.
    """

    tiers: tuple[int, int, int]
    quotas: tuple[int, int, int] = (1, 1, 1)
    """The most packets that each class sends in its turn."""


DISCIPLINES = {
    "priority": Discipline(tiers=(0, 1, 2)),
    "low_latency": Discipline(tiers=(0, 1, 1)),
    "custom": Discipline(tiers=(0, 0, 0), quotas=(2, 1, 1)),
}


@dataclass(frozen=True)
class TrafficClass:
    """On average n sessions are live. Their Poisson packets have exponential service times."""

    duration: Duration
    load: float
    n: float
    service_time: float

    @property
    def packet_rate(self) -> float:
        return self.load / self.service_time

    @property
    def emission_rate(self) -> float:
        """Of one live session."""
        return self.packet_rate / self.n

    @property
    def stream(self) -> PacketPoint:
        """The packet model with the same arrivals. Its service times are 1, so its load is their rate."""
        return PacketPoint(self.duration, self.packet_rate, self.n)


@dataclass(frozen=True)
class ClassesPoint:
    classes: tuple[TrafficClass, ...]
    """Two or three."""
    discipline: Discipline
    rho: float

    @property
    def packet_rate(self) -> float:
        return sum(traffic.packet_rate for traffic in self.classes)


class ClassesPoints(ContinuousPoints):
    """What differs by class has the shape (points, 3). `laws` are class 1's. An absent class has no load."""

    @property
    def discipline(self) -> Discipline:
        return DISCIPLINES[self.choices["discipline"]]

    @cached_property
    def loads(self) -> Floats:
        ratios = self._over_class_1("load_ratio")
        return self.rho[:, None] * ratios / ratios.sum(axis=1, keepdims=True)

    @cached_property
    def n(self) -> Floats:
        return self.numbers["n"][:, None] * self._over_class_1("n_ratio")

    @cached_property
    def duration_ratios(self) -> Floats:
        return self._over_class_1("duration_ratio")

    @cached_property
    def service_times(self) -> Floats:
        return self._over_class_1("service_time")

    @property
    def has_third(self) -> Bools:
        return self.numbers["load_ratio_3"] > 0

    def _over_class_1(self, stem: str) -> Floats:
        return np.column_stack([np.ones(len(self)), self.numbers[f"{stem}_2"], self.numbers[f"{stem}_3"]])

    def point(self, index: int) -> ClassesPoint:
        law = self.laws[index]
        classes = tuple(
            TrafficClass(
                duration=replace(law, scale=law.scale * float(self.duration_ratios[index, k])),
                load=float(self.loads[index, k]),
                n=float(self.n[index, k]),
                service_time=float(self.service_times[index, k]),
            )
            for k in range(3 if self.numbers["load_ratio_3"][index] > 0 else 2)
        )
        return ClassesPoint(classes, self.discipline, float(self.rho[index]))


# Conditions that several estimators share.
THIRD_CLASS = Rule("a third class (load_ratio_3 > 0)", lambda points: points.has_third, metrics=WAITS[2:])
