"""Means and variances at capacity 1."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.laws.rounded import Rounded
from sweep.numeric import Floats

MOMENTS = ("backlog_mean", "backlog_var", "content_mean", "content_var", "delay_mean", "delay_var")


def moment_ratio(duration: Rounded, order: int) -> float:
    """E[σ^order]/E[σ]."""
    return duration.moment(order) / duration.mean


def busy_backlog(rho: float, m2: float, m3: float) -> tuple[float, float]:
    """E[Q]/ρ and E[Q²]/ρ, exactly, from G at z = 1. The first is Tsoukatos–Makowski (19).

    `m2` and `m3` are the `moment_ratio`s. Where one is infinite, so are the moments that it enters.
    """
    idle = 1 - rho
    square = 3 * idle**2 + 4 * rho * idle * m3 + 3 * (1 + rho**2) * m2 * m2
    return m2 * rho / (2 * idle), rho * square / (12 * idle**2)


def from_busy_backlog(metric: str, rho: ArrayLike, mean: ArrayLike, square: ArrayLike) -> Floats:
    """One of `MOMENTS`, from E[Q]/ρ and E[Q²]/ρ: the moments of the backlog after a busy slot.

    At capacity 1 a share ρ of the slots is busy. The content is Q + 1 in those and 0 in the others, and a
    packet's delay has the law of the content of a busy slot.
    """
    rho, mean, square = (np.asarray(x, dtype=float) for x in (rho, mean, square))
    quantity, moment = metric.split("_")
    share = 1.0 if quantity == "delay" else rho
    served = 0 if quantity == "backlog" else share
    if moment == "mean":
        return share * mean + served
    with np.errstate(invalid="ignore", over="ignore"):
        variance = share * square - (share * mean) ** 2 + served * (1 - share) * (2 * mean + 1)
    return np.where(np.isinf(square), np.inf, variance)
