"""A point of the packet model, alone and in arrays."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.laws.duration import Duration
from sweep.laws.service import Service
from sweep.models.duration_keys import continuous_law
from sweep.models.estimator import Rule
from sweep.models.long_sessions import queue_tail_exponent
from sweep.models.packet.occupancy import carried_sessions
from sweep.models.points import Laws, Points, grid_key
from sweep.numerics.floats import Floats, snap


@dataclass(frozen=True)
class PacketPoint:
    """Sessions are offered at the rate n/E[R]. One that finds `max_sessions` live is lost."""

    duration: Duration
    rho: float
    n: float = 1.0
    service: Service = Service(1.0)  # noqa: RUF009 (it is frozen)
    max_sessions: float = math.inf

    @property
    def session_rate(self) -> float:
        return self.n / self.duration.mean

    @property
    def packet_rate(self) -> float:
        """The rate a at which a live session sends, set so that the carried load is ρ."""
        return self.rho / carried_sessions(self.n, self.max_sessions)

    @property
    def tail_exponent(self) -> float:
        """The wait's m-th moment is finite only if this exceeds m."""
        return wait_tail_exponent(self.duration.tail_index, self.rho, self.n, self.max_sessions)


def wait_tail_exponent(alpha: float, rho: float, n: float, cap: float) -> float:
    """The power with which the wait's tail falls, by the number of long sessions that overload the server.

    Under a cap, each long session takes a place from the others, and all places together may be too few.
    """
    if math.isinf(cap) or math.isinf(alpha):
        return float(queue_tail_exponent(alpha, n * (1 - rho) / rho))
    rate = rho / carried_sessions(n, cap)

    def load(long: int) -> float:
        return float(snap(rate * (long + carried_sessions(n, cap - long)), rtol=1e-11))

    if load(int(cap)) < 1:
        return math.inf
    too_few, enough = 0, int(cap)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if load(middle) >= 1 else (middle, enough)
    if load(enough) == 1 and enough == cap:  # no drift, and only the packets' own noise builds a queue
        return float(snap(2 * enough * (alpha - 1), rtol=1e-10))
    return float(queue_tail_exponent(alpha, enough if load(enough) == 1 else enough - 0.5))


class ContinuousPoints(Points):
    """What the models in continuous time share: durations that are not rounded, and a load that is given."""

    rho: Floats = grid_key("rho")

    @cached_property
    def laws(self) -> Laws[Duration]:
        return self._laws(continuous_law)

    @cached_property
    def tail_index(self) -> Floats:
        return self.laws.map(lambda law: law.tail_index)


class PacketPoints(ContinuousPoints):
    """The fields of `PacketPoint`, as arrays."""

    n: Floats = grid_key("n")
    scv: Floats = grid_key("scv")
    max_sessions: Floats = grid_key("max_sessions")

    @property
    def tail_exponent(self) -> Floats:
        exponent = queue_tail_exponent(self.tail_index, self.n * (1 - self.rho) / self.rho)
        for index in np.flatnonzero(np.isfinite(self.max_sessions) & np.isfinite(self.tail_index)):
            exponent[index] = self.point(int(index)).tail_exponent
        return exponent

    def point(self, index: int) -> PacketPoint:
        return PacketPoint(
            duration=self.laws[index],
            rho=float(self.rho[index]),
            n=float(self.n[index]),
            service=Service(float(self.scv[index])),
            max_sessions=float(self.max_sessions[index]),
        )


def fewest_beyond(levels: Floats) -> Floats:
    """⌊t⌋ + 1: the fewest packets that are more than each level."""
    return np.floor(snap(levels)) + 1


# Conditions that several estimators share.
NO_CAP = Rule("no max_sessions", lambda points: np.isinf(points.max_sessions))
