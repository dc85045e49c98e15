"""The rate θ* at which the overflow falls under a light-tailed law: P[Q > b] ≤ e^(−θ* b)."""

import math

import numpy as np

from sweep.laws.rounded import Rounded
from sweep.models.slotted.capacity_one.panels import Mesh, tail_mesh
from sweep.models.slotted.capacity_one.transform import exp_remainder

_DEPTHS = (300.0, 3000.0)


def mesh_and_decay(duration: Rounded, rho: float) -> tuple[Mesh, float]:
    """A mesh that serves every circle up to the radius e^θ, and θ.

    θ is the root θ* of λ(E[e^(θσ)] − 1) = θ, where G has its first pole, or 0 for a subexponential law.
    In light traffic θ* can lie too near the tail's own rate for any mesh, and then θ is a little less.
    """
    if duration.law.subexponential:
        return tail_mesh(duration.law, _DEPTHS[0]), 0.0
    for depth in _DEPTHS:
        mesh = tail_mesh(duration.law, depth)
        decay = _root(mesh, duration.mean, rho)
        if decay < mesh.largest_tilt:
            break
    return mesh, decay


def _root(mesh: Mesh, mean: float, rho: float) -> float:
    from scipy import optimize

    live = np.isfinite(mesh.log_tail)
    slots, log_terms = mesh.slots[live], (np.log(mesh.stacked("weights") / mean) + mesh.log_tail)[live]

    def excess(theta: float) -> float:
        """ln(λ(E[e^(θσ)] − 1)/θ), written so that it keeps its digits as ρ nears 1."""
        tilted = np.exp(log_terms + theta * slots) @ -np.expm1(-theta * slots)
        rounding = exp_remainder(np.array([theta]))[0] / theta
        return min(math.log(rho) + math.log1p(tilted) + math.log1p(rounding), 1e3)

    limit = min(mesh.largest_tilt, 600.0)
    low = high = min((1 - rho) / mean, limit)
    while excess(low) > 0:
        low, high = low / 2, low
    while excess(high) <= 0:
        if high == limit:
            return limit
        low, high = high, min(2 * high, limit)
    return optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-15)
