"""How often the intervals of `importance_sampling` hold the exact overflow.

usage: python -m benchmarks.importance_coverage [SEEDS]
"""

import sys
from typing import Any

import xarray as xr

import sweep
from benchmarks.harness import print_table
from sweep.common.status import Status

GEOMETRIC = {"duration": "geometric"}
CASES = [
    GEOMETRIC | {"p": 0.8, "rho": 0.5, "n": 40, "b": [0, 1, 3]},
    GEOMETRIC | {"p": 0.9, "rho": 0.5, "q": 0.5, "n": 4, "b": [2, 15, 50]},
    GEOMETRIC | {"p": 0.5, "rho": 0.85, "n": 5, "b": [0, 5, 50]},
    GEOMETRIC | {"p": 0.5, "rho": 0.01, "b": [0, 3, 20]},
    {"duration": "deterministic", "scale": 5, "rho": 0.5, "b": [0, 10, 100]},
    {"duration": "weibull", "beta": 0.6, "scale": 2, "rho": 0.4, "b": [1, 30, 300]},
    {"duration": "pareto", "alpha": 6, "rho": 0.3, "b": [0, 5, 20]},
]
BUDGET = 2000


def run(estimator: str, grid: dict[str, Any], **settings: Any) -> xr.Dataset:
    spec = {"model": "slotted", "estimators": [estimator], "grid": grid, **settings}
    return sweep.run(spec, cluster="none", progress=False).sel(estimator=estimator, drop=True)


def row(grid: dict[str, Any], seeds: int, settings: dict[str, float]) -> list[str]:
    exact = run("exact", grid).overflow
    samples = [run("importance_sampling", grid, seed=s, importance_sampling=settings) for s in range(seeds)]
    cube = xr.concat(samples, "seed")
    ok = cube.overflow_status == Status.OK
    covered = ok & (cube.overflow_low <= exact) & (exact <= cube.overflow_high)
    return [
        ", ".join(f"{key} = {value}" for key, value in grid.items() if key != "b").removeprefix(
            "duration = "
        ),
        ", ".join(f"{key} {value:,}" for key, value in settings.items()) or "defaults",
        f"{exact.max().item():.0e} to {exact.min().item():.0e}",
        f"{ok.sum().item()} of {ok.size}",
        f"{covered.sum().item() / ok.sum().item():.1%}",
    ]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    rows = [row(grid, seeds, {"budget": BUDGET}) for grid in CASES] + [row(CASES[0], seeds, {})]
    header = ["traffic", "settings", "overflow", "cells `ok`", "covered"]
    print_table("Coverage of importance sampling's 95% intervals", header, rows)
