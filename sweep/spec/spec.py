"""A validated spec."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.models.estimator import Estimator
from sweep.models.model import Model
from sweep.spec.grid import Grid
from sweep.spec.size import cells_of_an_estimator


@dataclass(frozen=True)
class Sampling:
    """When a sampler stops: at the budget, or earlier at a relative half-width of `precision`."""

    budget: int
    precision: float | None = None


@dataclass(frozen=True, eq=False)
class Spec:
    model: Model
    grids: tuple[Grid, ...]
    grouped: bool
    """Whether `duration` is a list, so that each law has a group of its own."""
    estimators: tuple[Estimator, ...]
    metrics: tuple[str, ...]
    seed: int
    sampling: Mapping[str, Sampling]
    """By the sampler's name."""
    title: str
    record: Mapping[str, Any]
    """The spec in plain values, for the cube's attributes."""
    path: Path | None = None

    @property
    def cell_count(self) -> int:
        return cells_of_an_estimator(self.grids, self.metrics) * len(self.estimators)
