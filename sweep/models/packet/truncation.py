"""Where the exact solver cuts the session count off, and a bound on what the cut loses."""

import math

import numpy as np
from scipy import special

from sweep.models.packet.points import PacketPoint
from sweep.numeric import Floats

_TILTS = special.expit(np.linspace(-30, 12, 85))
"""As shares of the largest tilt."""


class Truncation:
    """A Chernoff bound on the paths that both pass a session count and build up a given wait.

    Let X be the net work backward from a packet, N the session count, β = 1/E[R], c = a(E[e^(θS)] − 1) and
    z = β/(β − c). Then exp(θX − κs) z^N is a martingale in the time s, with κ = nβ(z − 1) − θ. Under its
    measure the count, less the packet's own session, is Poisson with a mean between nz and nz².
    The bound adds up the starts above the count and the crossings of it, for the best θ with κ < 0.
    A cap only removes sessions, so it holds with one too.
    """

    def __init__(self, point: PacketPoint) -> None:
        self._point = point
        stable, unstable = 0.0, min(branch.rate for branch in point.service.branches)
        for _ in range(3):  # each round narrows the largest θ with κ < 0, over its powers and then its digits
            trials = np.linspace(stable, unstable, 65) if stable else unstable * 2.0 ** np.arange(-120, 1)
            last = max(int((self._drift(trials[:-1])[1] < 0).sum()) - 1, 0)
            stable, unstable = trials[last], trials[last + 1]
        self._tilts = stable * _TILTS

    def _drift(self, tilts: Floats) -> tuple[Floats, Floats]:
        """z and κ."""
        point = self._point
        growth = sum(w * np.expm1(-k * np.log1p(-tilts / rate)) for w, k, rate in point.service.branches)
        share = point.packet_rate * point.duration.mean * growth
        excess = np.where(share < 1, share / (1 - share), np.inf)
        return 1 + excess, point.session_rate * excess - tilts

    def _log_factors(self, top: int) -> Floats:
        """The bound on the tail is this factor times exp(−θt)."""
        n = self._point.n
        z, drift = self._drift(self._tilts)
        beyond = np.log(np.maximum(special.gammainc(top - 1, n * z * z), 1e-300))
        crossings = self._point.session_rate * z / -drift
        return np.where(drift < 0, n * (z - 1) + np.log(z) + np.log1p(crossings) + beyond, np.inf)

    def lost_tail(self, top: int, levels: Floats) -> Floats:
        if top >= self._point.max_sessions:
            return np.zeros(levels.size)
        return self.tail_bound(levels, top)

    def tail_bound(self, levels: Floats, top: int = 1) -> Floats:
        """Of the paths that reach the count `top`, which by default are all."""
        return np.exp((self._log_factors(top) - np.outer(levels, self._tilts)).min(axis=1))

    def lost_mean(self, top: int) -> float:
        if top >= self._point.max_sessions:
            return 0.0
        return float(np.exp((self._log_factors(top) - np.log(self._tilts)).min()))


def usual_counts(n: float, cap: float) -> tuple[int, int]:
    """The lowest session count that matters, and a first guess at the highest.

    The counts below have a probability under 1e-20, and less still on the way to a long wait.
    """
    peak = min(n, cap)
    spread = 9.6 * math.sqrt(peak)
    if cap < n:  # the law falls away from the cap at least geometrically
        spread = min(spread, 47 / math.log(n / cap))
    return max(0, math.floor(peak - spread) - 1), int(min(cap, math.ceil(n + 7 * math.sqrt(n)) + 8))
