"""The accuracy and speed of the formulas that count crossings, beside the others for the same cells.

usage: python -m benchmarks.crossings [all]

Nothing was tuned on the points of `crossing_references.jsonl`, which `benchmarks.crossing_points` made with
the seeds 2, 4, 6 and 12. With `all` it times the whole atlas, and not every seventh point.
"""

import itertools
import sys
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.crossing_points import METRICS, Grid, cell, load
from benchmarks.harness import print_table
from sweep.models import get_model
from sweep.spec.load import load_spec

HERE = Path(__file__).parent
JUDGED = {
    "overflow": ("level_crossing", "benes_bound", "bahadur_rao", "gaussian", "large_deviation"),
    "long": ("level_crossing", "benes_bound"),
    "loss": ("scaled_overflow",),
    "saturated": ("scaled_overflow",),
}
HEAVY = ("pareto", "lomax", "lognormal")
REAL_LINK = {"mean_duration": 1e4, "rho": 0.95, "q": 0.3, "c": 1e4, "b": 1e6}


def accuracy(kind: str, estimator: str, cases: list[dict[str, Any]]) -> Iterator[list[object]]:
    """A row for all the cases, and for the first estimator one for the heavy tails."""
    values, _, _, ok = np.array([cell(estimator, METRICS[kind], case["grid"]) for case in cases]).T
    references, lows = np.array([(case["value"], case["low"]) for case in cases]).T
    parts = {"all": np.ones(len(cases), dtype=bool)}
    if estimator == JUDGED[kind][0]:
        parts["heavy"] = np.isin([case["grid"]["duration"] for case in cases], HEAVY)
    for tails, part in parts.items():
        ratios = (values / references)[part & (ok > 0)]
        errors = np.abs(ratios - 1)
        yield [
            *(kind, f"`{estimator}`", tails, f"{ratios.size} of {part.sum()}"),
            *(f"{np.median(errors):.1%}", f"{np.mean(errors <= 0.1):.0%}"),
            *(f"{ratios.min():.3g} to {ratios.max():.3g}", (values < lows)[part].sum()),
        ]


def speed(label: str, estimator: str, metric: str, grids: list[Grid]) -> list[object]:
    """The CPU time of each cell. A point's levels are asked for one after another."""
    solver, found = get_model("slotted").estimators[estimator], []
    for grid in grids:
        (loaded,) = load_spec(
            {"model": "slotted", "estimators": [estimator], "metrics": [metric], "grid": grid}
        ).grids
        point = loaded.points(next(loaded.blocks())).point(0)
        for level in np.atleast_1d(grid["b"]):
            start = time.process_time()
            solver.solve(point, np.array([level], dtype=float), [metric])
            found.append(1e3 * (time.process_time() - start))
    return [label, f"`{estimator}`", len(found), f"{np.median(found):.0f}", f"{max(found):.0f}"]


def atlas_points() -> list[Grid]:
    atlas = tomllib.loads((HERE.parent / "workflows/atlas.toml").read_text(encoding="utf-8"))["grid"]
    laws = [{"duration": "geometric", "p": p} for p in atlas["p"]]
    laws += [{"duration": "pareto", "alpha": alpha} for alpha in atlas["alpha"]]
    return [
        law | {"rho": tenths / 10, "q": q, "n": n, "b": atlas["b"]}
        for law, tenths, q, n in itertools.product(laws, range(1, 10), atlas["q"], atlas["n"])
    ]


if __name__ == "__main__":
    cases = [case for case in load(HERE / "crossing_references.jsonl") if "value" in case]
    rows = [
        row
        for kind, estimators in JUDGED.items()
        for estimator in estimators
        for row in accuracy(kind, estimator, [case for case in cases if case["kind"] == kind])
    ]
    header = ["points", "estimator", "tails", "ok", "median error", "within 10%", "ratio", "below the limit"]
    print_table("Random points that nothing was tuned on", header, rows)

    atlas = atlas_points()
    geometric = [grid for grid in atlas if grid["duration"] == "geometric" and grid["n"] == 3]
    links = [REAL_LINK | {"duration": "geometric"}, REAL_LINK | {"duration": "lomax", "alpha": 1.5}]
    rows = [
        speed("atlas", "level_crossing", "overflow", atlas[:: 1 if "all" in sys.argv else 7]),
        speed("atlas, geometric, n = 3", "exact", "overflow", geometric[::11]),
        speed("real link", "level_crossing", "overflow", links),
        speed("real link", "scaled_overflow", "loss", [link | {"c": 1e4 + 0.5} for link in links]),
    ]
    print_table("CPU milliseconds for a cell", ["cells", "estimator", "count", "median", "most"], rows)
