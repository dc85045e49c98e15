"""Seeded random points of the slotted model, with reference values for `benchmarks.crossings`.

usage: python -m benchmarks.crossing_points KIND SEED COUNT FILE

KIND is `overflow`, `long` for the overflow under long sessions, `loss`, or `saturated` for the loss at loads
from 0.95 to 1.3. It adds to FILE the references that it lacks, at about a second each.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from sweep.common.errors import SpecError
from sweep.common.status import Status

Grid = dict[str, Any]
LAWS = ("geometric", "pareto", "lomax", "weibull", "lognormal", "uniform", "deterministic")
METRICS = {"overflow": "overflow", "long": "overflow", "loss": "loss", "saturated": "loss"}
RAREST = {"overflow": 1e-30, "loss": 1e-12}
"""Links are not sized for a smaller loss."""
WIDEST = 0.08
"""A reference counts if its 95% interval lies within this share of it."""
SAMPLERS = {
    "importance_sampling": {"precision": 0.05, "budget": 20_000},
    "simulation": {"precision": 0.04, "budget": 3e6},
}


def cell(estimator: str, metric: str, grid: Grid) -> tuple[float, float, float, bool]:
    """The value, its limits, and whether it is `ok`."""
    settings = {estimator: SAMPLERS[estimator]} if estimator in SAMPLERS else {}
    spec = {"model": "slotted", "estimators": [estimator], "metrics": [metric], "grid": grid, "seed": 1}
    cube = sweep.run(spec | settings, cluster="none", progress=False)
    value, low, high = (cube.get(metric + end, cube[metric]).item() for end in ("", "_low", "_high"))
    return value, low, high, cube[f"{metric}_status"].item() == Status.OK


def random_point(seed: int, index: int, kind: str) -> Grid:
    """The laws take turns. Points too rare for the metric, by `large_deviation`, are drawn again."""
    rng = np.random.default_rng([seed, index])

    def spread(low: float, high: float) -> float:
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")

    law = LAWS[index % len(LAWS)]
    shapes = {"pareto": ("alpha", 1.2, 3), "lomax": ("alpha", 1.2, 4), "weibull": ("beta", 0.35, 2)}
    key, *limits = (shapes | {"lognormal": ("sigma", 0.4, 2)}).get(law, ("",))
    metric, means = METRICS[kind], (60, 1e4) if kind == "long" else (2, 60)
    capacity = spread(0.5, 1000 if kind == "overflow" else 100)
    capacity = math.ceil(capacity) if rng.random() < 0.6 else capacity
    while True:
        mean, q = round(spread(*means)), 1 if rng.random() < 0.3 else spread(0.05, 1)
        buffer = 0 if rng.random() < 0.08 else round(mean * q * math.sqrt(capacity) * spread(0.03, 100), 1)
        grid = {"duration": law, "mean_duration": mean} | ({key: spread(*limits)} if key else {})
        grid |= {"rho": round(rng.uniform(0.1, 0.95), 3), "q": q, "c": capacity, "b": buffer}
        if kind == "saturated":
            gap = rng.choice([-spread(0.002, 0.05), 0, spread(0.002, 0.3)], p=[0.4, 0.1, 0.5])
            return grid | {"rho": round(1 + float(gap), 4), "b": max(buffer, 1)}
        rough = cell("large_deviation", "overflow", grid)[0]
        if rough > 30 * RAREST[metric] and (buffer or metric == "overflow"):
            return grid


def reference(metric: str, grid: Grid) -> dict[str, Any]:
    """From the first estimator that gives a narrow enough one."""
    small = grid["c"] / grid["q"] < 150
    common = grid["rho"] >= 0.95 or cell("large_deviation", "overflow", grid)[0] > 0.2
    for estimator in ["exact"] * small + ["simulation"] * common + ["importance_sampling"]:
        if estimator == "importance_sampling" and grid["rho"] >= 0.95:
            break  # it is slow there
        try:
            value, low, high, ok = cell(estimator, metric, grid)
        except SpecError:  # it does not apply
            continue
        if ok and max(high - value, value - low) < WIDEST * value:
            limits = [float(f"{x:.5g}") for x in (value, low, high)]
            return {"by": estimator} | dict(zip(("value", "low", "high"), limits, strict=True))
    return {}


def load(file: Path) -> list[dict[str, Any]]:
    return (
        [json.loads(line) for line in file.read_text(encoding="utf-8").splitlines()] if file.exists() else []
    )


def main(kind: str, seed: int, count: int, file: Path) -> None:
    known = {(case["kind"], case["seed"], case["index"]) for case in load(file)}
    for index in (i for i in range(count) if (kind, seed, i) not in known):
        grid = random_point(seed, index, kind)
        case = {"kind": kind, "seed": seed, "index": index, "grid": grid} | reference(METRICS[kind], grid)
        with file.open("a", encoding="utf-8") as stream:
            stream.write(json.dumps(case) + "\n")


if __name__ == "__main__" and len(sys.argv) > 1:
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]))
