"""What the session counts add that are too rare for an experiment to be sure of meeting them.

The runs' spread cannot show this. Yet with long sessions a rare overload can carry most of the mean wait.
"""

from functools import cached_property

import numpy as np

from sweep.models.packet.occupancy import live_sessions_law, most_live
from sweep.models.packet.points import PacketPoint
from sweep.models.packet.quadrature import integrals_up_to, panel_edges
from sweep.models.packet.simulator.design import Design
from sweep.models.packet.simulator.past import FAR_PAST
from sweep.numeric import Floats, Ints

_SURE_VISITS = 5
_NEGLIGIBLE = 1e-20


class Unseen:
    """From a count k, the mean count a time u earlier or later is E[N] + (k − E[N]) Ḡ_e(u)."""

    def __init__(self, point: PacketPoint, design: Design) -> None:
        law = point.duration
        self._point = point
        self._law = live_sessions_law(point.n, most_live(point.n, point.max_sessions))
        self._mean = point.rho / point.packet_rate
        self._ages = panel_edges(law, law.mean, min(FAR_PAST, law.mean * 2.0**100))
        staying = law.tail_integral(self._ages) / law.mean
        self._memory = integrals_up_to(law.tail_integral, self._ages, self._ages, order=4) / law.mean
        half_life = max(self._ages[np.count_nonzero(staying > 0.5) - 1], law.mean)
        self._stay = half_life / (np.abs(np.arange(self._law.size) - self._mean) + 0.5)
        self._visits = self._law * (design.runs + design.time / self._stay)

    def _rare(self, counts: Ints) -> Ints:
        """Of `counts`, which run from an extreme toward the mean."""
        return counts[(np.cumsum(self._visits[counts]) < _SURE_VISITS) & (self._law[counts] > _NEGLIGIBLE)]

    def _share_of_packets(self, count: int) -> float:
        return float(self._law[count] * count / self._mean)

    @cached_property
    def _waits(self) -> list[tuple[float, float]]:
        """For each rare high count, its share of the packets and their rough mean wait."""
        point, square = self._point, self._point.service.moment(2)
        waits = []
        for count in self._rare(np.arange(self._law.size - 1, int(self._mean), -1)):
            load = point.packet_rate * count
            fluid = ((load - point.rho) * self._memory - (1 - point.rho) * self._ages).max()
            steady = load * square / (2 * (1 - load)) if load < 1 else np.inf
            usual = point.rho * square / (2 * (1 - point.rho))
            noise = min(steady, usual + np.sqrt(square * self._stay[count]))
            waits.append((self._share_of_packets(count), fluid + noise))
        return waits

    def packets(self) -> float:
        """The share of all packets that the rare high counts send."""
        return sum(share for share, _ in self._waits)

    def wait_mean(self) -> float:
        return sum(share * wait for share, wait in self._waits)

    def wait_tail(self, levels: Floats) -> Floats:
        return sum((share * np.exp(-levels / wait) for share, wait in self._waits), np.zeros(levels.size))

    def silence(self, levels: Floats, after_packet: bool) -> Floats:
        """What the rare low counts add to `gap_tail`, or else to `void`."""
        point, total = self._point, np.zeros(levels.size)
        memory = np.interp(levels, self._ages, self._memory)
        for count in self._rare(np.arange(int(self._mean) + 1)):
            packets = point.rho * levels + (point.packet_rate * count - point.rho) * memory
            total += (self._share_of_packets(count) if after_packet else self._law[count]) * np.exp(-packets)
        return total
