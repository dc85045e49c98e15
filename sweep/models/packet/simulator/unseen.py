"""What the session counts add that are too rare for an experiment to be sure of meeting them."""

import numpy as np

from sweep.models.packet.occupancy import cap_is_felt, live_sessions_law, most_live, under_cap
from sweep.models.packet.points import PacketPoint
from sweep.models.packet.simulator.past import FAR_PAST
from sweep.models.replication import bias
from sweep.numerics.floats import Floats, Ints
from sweep.numerics.gauss import integrals_up_to

_SURE_VISITS = 5
"""Counts that are expected so often are missed in fewer than one experiment of a hundred."""
_NEGLIGIBLE = 1e-20
"""No budget gives an `ok` cell that so rare a count could change."""


def unseen_work(point: PacketPoint, replications: int, time: float) -> bias.RareEventBias:
    """Of the work in the queue."""
    law, rate, cap = point.duration, point.packet_rate, point.max_sessions
    windows = bias.Windows.of(point.n, law.tail, law.tail_integral, bias.doubling_windows(1.0))
    t, offered, young, variance = (part[:, None] for part in windows)
    if cap_is_felt(point.n, cap):  # each old session takes a place from the young ones
        old = np.arange(cap + 1)
        admitted, dispersion = under_cap(windows.young, cap)
        ratios = np.log(np.maximum(offered * admitted[:, :-1] / old[1:], 1e-300))
        logs = np.cumsum(np.pad(ratios, ((0, 0), (1, 0))), axis=1)
        chances = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
        young = young * admitted
        # The normal law must not reach far beyond a full house.
        variance = np.minimum(variance * admitted * dispersion**2, ((cap - old - young) * t / 2) ** 2)
    else:
        old, chances = bias.poisson_bins(windows.old)
    load = rate * (old + young)
    cases = chances, load - 1, rate**2 * variance + load * point.service.moment(2) * t
    return bias.RareEventBias(windows.t, cases, 1 - point.rho, replications, time)


class RareCounts:
    """For the gaps. From a count k, the mean count a time u earlier or later is E[N] + (k − E[N]) Ḡ_e(u)."""

    def __init__(self, point: PacketPoint, replications: int, time: float) -> None:
        law = point.duration
        self._point = point
        self._law = live_sessions_law(point.n, most_live(point.n, point.max_sessions))
        self._mean = point.rho / point.packet_rate
        self._ages = law.panel_edges(law.mean, min(FAR_PAST, law.mean * 2.0**100))
        staying = law.tail_integral(self._ages) / law.mean
        self._memory = integrals_up_to(law.tail_integral, self._ages, self._ages, order=4) / law.mean
        half_life = max(self._ages[np.count_nonzero(staying > 0.5) - 1], law.mean)
        stay = half_life / (np.abs(np.arange(self._law.size) - self._mean) + 0.5)
        self._visits = self._law * (replications + time / stay)

    def _rare(self, counts: Ints) -> Ints:
        """Of `counts`, which run from an extreme toward the mean."""
        return counts[(np.cumsum(self._visits[counts]) < _SURE_VISITS) & (self._law[counts] > _NEGLIGIBLE)]

    def packets(self) -> float:
        """The share of all packets that the rare high counts send."""
        counts = self._rare(np.arange(self._law.size - 1, int(self._mean), -1))
        return float(self._law[counts] @ counts / self._mean)

    def silence(self, levels: Floats, after_packet: bool) -> Floats:
        """What the rare low counts add to `gap_tail`, or else to `void`."""
        point, total = self._point, np.zeros(levels.size)
        memory = np.interp(levels, self._ages, self._memory)
        for count in self._rare(np.arange(int(self._mean) + 1)):
            packets = point.rho * levels + (point.packet_rate * count - point.rho) * memory
            total += self._law[count] * (count / self._mean if after_packet else 1) * np.exp(-packets)
        return total
