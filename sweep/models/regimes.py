"""The regimes that the models share. Their edges are round numbers, at which users expect a change."""

from collections.abc import Callable
from typing import Any

from sweep.laws.families import BY_NAME
from sweep.models.parameter import Coordinates, Regime

_LIGHT_LOAD, _HEAVY_LOAD = 0.3, 0.8
"""About where the light-traffic and the heavy-traffic limits begin to be of use."""
_FEW = 10
"""Packets or sessions. Up to about so many, each single one shows in the result."""

LOAD = Regime(
    "load",
    (
        f"light load (rho ≤ {_LIGHT_LOAD})",
        f"moderate load ({_LIGHT_LOAD} < rho < {_HEAVY_LOAD})",
        f"heavy load (rho ≥ {_HEAVY_LOAD})",
    ),
    lambda at: 1 * (at["rho"] > _LIGHT_LOAD) + (at["rho"] >= _HEAVY_LOAD),
)


def has_infinite_variance(at: Coordinates) -> Any:
    """Of the durations, which makes the traffic long-range dependent."""
    names = at["duration"]
    found = names != names  # nowhere, in the coordinate's shape
    for name, family in BY_NAME.items():
        if family.shape and family.shape.is_tail_index and (names == name).any():
            found = found | ((names == name) & (at[family.shape.key] <= 2))
    return found


def by_dependence(is_long_range: Callable[[Coordinates], Any] = has_infinite_variance) -> Regime:
    return Regime(
        "dependence", ("short-range dependence", "long-range dependence"), lambda at: 1 * is_long_range(at)
    )


def by_level(key: str, noun: str) -> Regime:
    labels = (f"small {noun} ({key} ≤ {_FEW})", f"large {noun} ({key} > {_FEW})")
    return Regime("buffer", labels, lambda at: 1 * (at[key] > _FEW))


def by_sessions(mean_live: Callable[[Coordinates], Any]) -> Regime:
    labels = (f"few sessions (< {_FEW} live)", f"many sessions (≥ {_FEW} live)")
    return Regime("sessions", labels, lambda at: 1 * (mean_live(at) >= _FEW * (1 - 1e-12)))
