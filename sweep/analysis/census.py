"""What `sweep status` tells of a copy, which has cells but no run."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from sweep.analysis import cubes, ranking, recovery, tables, wording
from sweep.analysis.findings import Table
from sweep.status import Status

_MOST_REASONS = 20
"""As many as fit on a screen under the table."""
_WIDTH = 200
"""Wide enough that no row is wrapped."""
_COLUMNS = {status.name.lower(): int(status) for status in (*list(Status)[1:], Status.PENDING)}


def describe_copy(cube: cubes.Cube) -> Iterator[str]:
    return map(wording.printable, _lines(cube))


def _lines(cube: cubes.Cube) -> Iterator[str]:
    cells: Counter[tuple[str, int]] = Counter()
    failures: Counter[tuple[str, str]] = Counter()
    names = cubes.all_estimators(cube)
    for part in ranking.comparisons(cube, reference=names):
        for at, name in enumerate(part.roles):
            for block in cubes.blocks(part.data["value"].isel(estimator=at)):
                piece = part.isel(block | {"estimator": [at]})
                status = piece.data["status"].values
                for code, count in zip(*np.unique(status, return_counts=True), strict=True):
                    cells[name, int(code)] += int(count)
                if (failed := status == Status.FAILED).any():
                    failures.update((name, text) for text in piece.reason().values[failed])
    columns = _COLUMNS | {"masked": recovery.ABSENT}
    rows = [[name, *(f"{cells[name, code]:,}" for code in columns.values())] for name in names]
    yield "This is a copy of a cube, so no run is writing it."
    yield ""
    yield from tables.layout(Table(["estimator", *columns], "<" + ">" * len(columns), rows), _WIDTH).split(
        "\n"
    )
    if failures:
        yield from ("", "Failed cells:")
    for (name, reason), count in failures.most_common(_MOST_REASONS):
        yield f"  {count:,} of {name}: {reason}"
    if len(failures) > _MOST_REASONS:
        yield f"  and {wording.count(len(failures) - _MOST_REASONS, 'more reason')}"
