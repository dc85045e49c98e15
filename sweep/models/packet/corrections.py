"""Burman and Smith's factors k, by which bursts multiply the mean wait of Poisson arrivals."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sweep.laws.duration import Duration
from sweep.laws.service import Service
from sweep.models.packet.occupancy import cap_is_felt, live_sessions_law
from sweep.models.packet.points import PacketPoints
from sweep.numerics.floats import Floats
from sweep.numerics.gauss import integral


def poisson_wait(points: PacketPoints) -> Floats:
    """The Pollaczek–Khinchine mean."""
    return points.rho * (1 + points.scv) / (2 * (1 - points.rho))


def light_factor(points: PacketPoints) -> Floats:
    """k_l = 1 + 2 ∫ E[(S − u)⁺] Ḡ_e(u) du/(n E[S²]), which is (3) for exponential durations."""
    overlap = _for_each_pair(points, lambda law, service: _overlap(law, service, service.excess, 0.0))
    return 1 + 2 * overlap / (points.n * (1 + points.scv))


def light_tail(points: PacketPoints, levels: Floats) -> Floats:
    """P[W > t] ≈ ρ E[(S − t)⁺] + a ∫ P[S > t + u] Ḡ_e(u) du. Over its value at t = 0, this is (10).

    The one packet in the way is from another session, or else from the waiting packet's own.
    """
    others = _for_each_pair(points, lambda _, service: service.excess(levels))
    own = _for_each_pair(
        points, lambda law, service: np.array([_overlap(law, service, service.tail, t) for t in levels])
    )
    return points.rho[:, None] * (others + own / points.n[:, None])


def heavy_factor(points: PacketPoints) -> Floats:
    """k_h = 1 + E[R²]/(n E[R] E[S²]), which is (6) for exponential durations. With a cap it is (40)."""
    variance = points.laws.map(lambda law: law.moment(2) / law.mean) / points.n
    for index in np.flatnonzero(np.isfinite(points.max_sessions)):
        variance[index] *= _share_left_by_cap(float(points.n[index]), float(points.max_sessions[index]))
    return 1 + variance / (1 + points.scv)


@lru_cache(maxsize=1 << 16)
def _share_left_by_cap(n: float, cap: float) -> float:
    """Σ_k (Σ_{i≤k} P_i (1 − i/E[N]))²/P_k, the sum in (40). Without a cap it is 1."""
    if not cap_is_felt(n, cap):
        return 1.0
    law, counts = live_sessions_law(n, int(cap)), np.arange(cap + 1)
    mean = law @ counts
    # Near a full house, the mean is known best by its distance from the cap.
    shortfall = mean - counts if mean < cap / 2 else (cap - counts) - law @ (cap - counts)
    terms = law * shortfall / mean
    # The terms add up to 0, so each partial sum can be taken from the side where they have one sign.
    partial = np.where(shortfall[:-1] > 0, np.cumsum(terms)[:-1], np.cumsum(terms[::-1])[-2::-1])
    seen = law[:-1] > 0
    return float((partial[seen] ** 2 / law[:-1][seen]).sum())


def _overlap(law: Duration, service: Service, of_service: Callable[[Floats], Floats], t: float) -> float:
    """∫ of_service(t + u) Ḡ_e(u) du, where Ḡ_e is the tail of a session's age."""
    rates = [branch.rate for branch in service.branches] or [1.0]
    spread = math.sqrt(service.scv)
    end = 1 + 40 * spread + 80 / min(rates)
    drop = 1 - t + min(spread, 1.0) * np.arange(-10, 41, 2)  # of a nearly deterministic service time
    edges = np.unique(np.append(law.panel_edges(1 / max(rates), end), drop.clip(0, end)))
    return integral(lambda u: of_service(t + u) * law.tail_integral(u), edges) / law.mean


def _for_each_pair(points: PacketPoints, compute: Callable[[Duration, Service], float | Floats]) -> Floats:
    """A row for each point, computed once for each distinct pair of laws."""
    scvs, scv_index = np.unique(points.scv, return_inverse=True)
    pairs, index = np.unique(points.laws.index * scvs.size + scv_index, return_inverse=True)
    laws = points.laws.distinct
    rows = [compute(laws[pair // scvs.size], Service(float(scvs[pair % scvs.size]))) for pair in pairs]
    return np.array(rows)[index]
