"""What `sweep status` tells of a copy, which has results but no run."""

from collections import Counter, defaultdict

import numpy as np

from sweep.analysis import cubes, ranking, wording
from sweep.common.status import Status


def count_results(cube: cubes.Cube) -> tuple[dict[str, Counter[int]], Counter[tuple[str, str]]]:
    """By estimator and then status; and the failed ones by estimator and reason."""
    cells: defaultdict[str, Counter[int]] = defaultdict(Counter)
    failures: Counter[tuple[str, str]] = Counter()
    names = cubes.all_estimators(cube)
    for part in ranking.comparisons(cube, reference=names):
        for at, name in enumerate(part.roles):
            for block in cubes.blocks(part.data["value"].isel(estimator=at)):
                piece = part.isel(block | {"estimator": [at]})
                status = piece.data["status"].values
                for code, count in zip(*np.unique(status, return_counts=True), strict=True):
                    cells[wording.printable(name)][int(code)] += int(count)
                if (failed := status == Status.FAILED).any():
                    failures.update(
                        (wording.printable(name), wording.printable(text))
                        for text in piece.reason().values[failed]
                    )
    return cells, failures
