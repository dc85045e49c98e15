"""The law of the gaps between packets, for any law of durations and no cap on sessions."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sweep.models.packet.points import PacketPoint
from sweep.numerics.floats import Floats
from sweep.numerics.gauss import ORDER, integral, integrals_up_to

_SILENT_PACKETS = 100
"""A session that should have sent so many stays silent with the chance e^−100, which adds to no sum."""


class LogGaps(NamedTuple):
    """The logarithms of the two metrics."""

    void: Floats
    gap_tail: Floats


def gap_edges(point: PacketPoint, end: float) -> Floats:
    return point.duration.panel_edges(min(1.0, 1 / point.packet_rate), end)


class _Window:
    """What the sessions do in windows of the lengths t."""

    def __init__(self, point: PacketPoint, t: Floats, order: int = ORDER) -> None:
        law, a = point.duration, point.packet_rate
        self.edges = gap_edges(point, t.max())

        def integrands(u: Floats) -> Floats:
            tail = law.tail(u)
            silent = tail * np.exp(-a * u)
            return np.stack([silent, u * silent, -tail * np.expm1(-a * u)])

        self.silent_time, first_moment, heard_time = integrals_up_to(integrands, self.edges, t, order)
        outlasting = law.tail_integral(t)
        # A session that is live at the start stays silent with probability K(t)/E[R]. That and its
        # complement are both sums of positive terms, so each keeps its digits where it is small.
        silent = (self.silent_time + np.exp(-a * t) * outlasting) / law.mean
        self.heard = (heard_time - np.expm1(-a * t) * outlasting) / law.mean
        self.log_silent = np.where(silent < 0.5, np.log(silent), np.log1p(-np.minimum(self.heard, 0.5)))
        self.newly_heard = point.session_rate * a * (t * self.silent_time - first_moment)


def exact_gaps(point: PacketPoint, t: Floats, order: int = ORDER) -> LogGaps:
    """The sessions that send in a window are Poisson in number. A packet adds its own session to them.

    K(t) = ∫_0^t Ḡ(u) e^(−au) du + e^(−at) ∫_t^∞ Ḡ(u) du
    void(t) = exp(−λ [E[R] − K(t) + a ∫_0^t (t − u) Ḡ(u) e^(−au) du])
    gap_tail(t) = void(t) K(t)/E[R]
    """
    window = _Window(point, t, order)
    log_void = -point.n * window.heard - window.newly_heard
    return LogGaps(log_void, log_void + window.log_silent)


def asymptotic_gap_tail(point: PacketPoint, t: Floats) -> Floats:
    """The logarithm of what `exact_gaps` tends to for a large t: Çağlar et al., Proposition 1, corrected.

    K = ∫_0^∞ Ḡ(u) e^(−au) du        M = ∫_0^∞ u Ḡ(u) e^(−au) du
    gap_tail(t) ~ (K/E[R]) exp(−λ [E[R] − K − aM + aKt])
    """
    law, a = point.duration, point.packet_rate
    end = _SILENT_PACKETS / a
    edges = gap_edges(point, end)
    silent = integral(lambda u: law.tail(u) * np.exp(-a * u), edges)
    # E[R] − K − aM, as a sum of positive terms.
    rest = integral(lambda u: law.tail(u) * special.gammainc(2, a * u), edges) + law.tail_integral(end)
    return np.asarray(np.log(min(silent / law.mean, 1.0)) - point.session_rate * (rest + a * silent * t))


def published_gaps(point: PacketPoint, t: Floats) -> LogGaps:
    """Çağlar et al., Proposition 2 and Theorem 1 as printed, with their series summed.

    They differ from `exact_gaps` in Lemma 2, on the sessions that start inside the window.
    """
    law, a = point.duration, point.packet_rate
    window = _Window(point, t)

    def ended_by(u: Floats) -> Floats:
        return -np.expm1(law.log_tail(u))

    def outlasting_and_heard(end: float) -> float:
        edges = np.append(window.edges, end - 2.0 ** np.arange(-1, 7) / a)
        return integral(lambda u: -law.tail(u) * np.expm1(-a * (end - u)), np.unique(edges.clip(0, end)))

    ended = ended_by(t)
    ending = integrals_up_to(ended_by, window.edges, t) / np.where(ended > 0, ended, 1.0)
    ending_and_heard = ending * (a * window.silent_time + law.tail(t) * np.expm1(-a * t))
    newly_heard = np.array([outlasting_and_heard(end) for end in t]) + np.maximum(ending_and_heard, 0.0)
    log_void = -point.n * window.heard - point.session_rate * newly_heard
    return LogGaps(log_void, log_void + window.log_silent)
