"""Rough seconds on one core. They size runs and pieces, so a change here changes results."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.packet.occupancy import cap_is_felt
from sweep.numeric import Bools, Floats

SECONDS_PER_RUN = 2e-5
SECONDS_PER_SESSION = 7e-8
MOST_SECONDS_PER_PACKET = 2e-6
"""A packet that costs more counts as several of the budget, so that every point ends in bounded time."""


def skips_silent_sessions(n: ArrayLike, cap: ArrayLike, rho: ArrayLike, mean_duration: ArrayLike) -> Bools:
    """Where sessions outnumber packets, only those that send are drawn. Under a cap all of them count."""
    return np.greater(n, np.multiply(rho, mean_duration)) & ~cap_is_felt(n, cap)


def seconds_per_packet(n: ArrayLike, cap: ArrayLike, rho: ArrayLike, mean_duration: ArrayLike) -> Floats:
    sessions = np.minimum(n, cap) / np.multiply(rho, mean_duration)
    drawn = np.where(skips_silent_sessions(n, cap, rho, mean_duration), 1.0, sessions)
    return 1e-8 + SECONDS_PER_SESSION * drawn
