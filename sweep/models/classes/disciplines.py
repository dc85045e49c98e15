"""The orders in which the server takes packets. None interrupts a service, and each class is a FIFO queue."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Discipline:
    """A class is served only when all lower tiers are empty. The classes of one tier take turns."""

    tiers: tuple[int, int, int]
    quotas: tuple[int, int, int] = (1, 1, 1)
    """The most packets that each class sends in its turn."""


DISCIPLINES = {
    "priority": Discipline(tiers=(0, 1, 2)),
    "low_latency": Discipline(tiers=(0, 1, 1)),
    "custom": Discipline(tiers=(0, 0, 0), quotas=(2, 1, 1)),
}
