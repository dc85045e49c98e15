"""The exact chain for geometric sessions, beside a sparse direct solve of the truncated chain.

The baseline is given tight cuts, found beforehand, and is left out where it would need minutes or gigabytes.
"""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_seconds, print_table
from benchmarks.truncated_chain import backlog_and_content
from sweep.models import get_model
from sweep.models.duration_keys import rounded_law
from sweep.models.slotted.points import SlottedPoint

METRICS = ("overflow", "backlog_mean", "backlog_var", "content_mean", "content_var")
LOW, HIGH = (0, 1, 10), (0, 1, 10, 1e3, 1e6)
CASES = (
    # capacity, p, rho, q, levels, and the baseline's sessions and backlogs
    (1, 0.9, 0.8, 0.5, LOW, (17, 500)),
    (1, 0.99, 0.9, 0.5, LOW, (15, 7_000)),
    (1, 0.99, 0.99, 0.5, LOW, None),
    (1, 0.99, 0.99, 0.5, HIGH, None),
    (20, 0.8, 0.7, 1.0, LOW, (44, 180)),
    (20, 0.9, 0.8, 0.5, LOW, None),
    (20, 0.99, 0.99, 0.5, LOW, None),
    (20, 0.99, 0.99, 0.5, HIGH, None),
)


def row(
    n: int, p: float, rho: float, q: float, levels: tuple[float, ...], cuts: tuple[int, int] | None
) -> list[str]:
    point = SlottedPoint(rounded_law("geometric", "p", p), rho, rho * (1 - p) / q, q, n)
    solve = partial(get_model("slotted").estimators["exact"].solve, point, np.array(levels, float), METRICS)
    seconds = best_seconds(solve, repeats=10 if n == 1 else 2)
    mean = solve()["backlog_mean"]
    cells = [f"{x:g}" for x in (n, p, rho, q, max(levels))]
    cells += [f"{seconds * 1e3:,.0f} ms", f"{mean.high / mean.value - 1:.0e}"]
    if cuts is None:
        return [*cells, "", ""]
    laws = []
    direct = partial(
        backlog_and_content, p, point.rate, q, n, n, "poisson", sessions=cuts[0], backlogs=cuts[1]
    )
    baseline = best_seconds(lambda: laws.extend(direct()), repeats=1)
    error = abs(laws[0] @ np.arange(cuts[1]) / mean.value - 1)
    return [*cells, f"{baseline * 1e3:,.0f} ms", f"{error:.0e}"]


def main() -> None:
    header = [
        "capacity",
        "p",
        "ρ",
        "q",
        "highest b",
        "`exact`",
        "error bound",
        "sparse LU",
        "its error",
    ]
    with threadpool_limits(1):
        rows = [row(*case) for case in CASES]
    print_table(
        "One exact point with geometric sessions (errors are the mean backlog's, relative)", header, rows
    )


if __name__ == "__main__":
    main()
