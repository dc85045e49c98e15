"""The limits on a cube's cells."""

from collections.abc import Sequence

from sweep.limits import MAX_CELLS, MAX_CELLS_IN_MEMORY
from sweep.spec.grid import Grid
from sweep.spec.mistakes import Mistakes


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
        mistakes.add("grid", f"{size}, and the limit is {MAX_CELLS:,} in all. Shorten an axis.")
    elif in_memory and cells > MAX_CELLS_IN_MEMORY:
        limit = f"the limit in memory is {MAX_CELLS_IN_MEMORY:,} in all"
        mistakes.add("grid", f"{size}, and {limit}. Give `out`, a store to write to.")
    else:
        return True
    return False
