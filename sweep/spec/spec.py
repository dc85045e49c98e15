"""A validated spec, and the most that one may ask for. Each limit is checked before anything is allocated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.models.estimator import Estimator
from sweep.models.model import Model
from sweep.spec.grid import Grid
from sweep.spec.mistakes import Mistakes

MAX_AXIS_LENGTH = 2_000_000
"""Axes are held whole, and each takes 16 MB at most."""
MAX_CELLS = 10**11
"""Over a terabyte of results. A larger grid is a slip."""
MAX_CELLS_IN_MEMORY = 10**8
"""About 3 GB."""
MAX_BUDGET = 10**13
"""Hours on a core for one point, and its counts are still exact in a float."""
MAX_SPEC_BYTES = 50_000_000
"""Room for the longest axis, written out."""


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


def cells_of_an_estimator(grids: Sequence[Grid], metrics: Sequence[str]) -> int:
    return sum(grid.point_count * grid.width(metric) for grid in grids for metric in metrics)


def fits(
    grids: Sequence[Grid], metrics: Sequence[str], estimators: int, in_memory: bool, mistakes: Mistakes
) -> bool:
    """Adds a mistake if the cube would be too large."""
    each = cells_of_an_estimator(grids, metrics)
    cells = each * max(estimators, 1)
    size = f"has {each:,} cells" + (f" for each of {estimators} estimators" if estimators > 1 else "")
    if cells > MAX_CELLS:
        mistakes.add("grid", f"{size}, and the limit is {MAX_CELLS:,} results in all. Shorten an axis.")
    elif in_memory and cells > MAX_CELLS_IN_MEMORY:
        limit = f"the limit in memory is {MAX_CELLS_IN_MEMORY:,} results in all"
        mistakes.add("grid", f"{size}, and {limit}. Give `out`, a store to write to.")
    else:
        return True
    return False
