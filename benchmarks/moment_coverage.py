"""How often the simulations' `ok` moments hold the exact value, where a rare overload may carry them.

python -m benchmarks.moment_coverage [SEEDS] [MODEL]
"""

import sys
from collections.abc import Iterator

import numpy as np
import xarray as xr

import sweep
from benchmarks.harness import print_table
from sweep.common.status import Status

DURATIONS = [5, 100, 1e3, 1e4, 1e5]
LOADS = [0.1, 0.2, 0.35, 0.5, 0.7, 0.9]
MOMENTS = [f"{of}_{moment}" for of in ("backlog", "content", "delay") for moment in ("mean", "var")]
SLOTTED = {"duration": "geometric", "q": [0.1, 0.25, 0.5, 1], "n": [1, 3, 10]}
PACKET = {"duration": "exponential", "n": [0.3, 1, 3, 10], "scv": [0.5, 1, 4]}
# Two equal classes that take turns wait as the packets of one class with the sessions of both.
POOLED = {"duration": "exponential", "n": [0.5, 2, 8]}
TWINS = POOLED | {"n": [0.25, 1, 4], "load_ratio_2": 1e6, "load_ratio_3": 1e6, "discipline": "low_latency"}
CASES = {
    "slotted": (SLOTTED, MOMENTS, "slotted", SLOTTED, MOMENTS),
    "packet": (PACKET, ["wait_mean"], "packet", PACKET, ["wait_mean"]),
    "classes": (TWINS, ["wait_mean_2", "wait_mean_3"], "packet", POOLED, ["wait_mean"] * 2),
}
BUDGET = 1e7


def run(model: str, estimator: str, metrics: list[str], grid: dict, seed: int = 0) -> xr.Dataset:
    spec = {"model": model, "estimators": [estimator], "metrics": sorted(set(metrics)), "seed": seed}
    spec["grid"] = grid | {"mean_duration": DURATIONS, "rho": LOADS}
    spec |= {"simulation": {"budget": BUDGET}} if estimator == "simulation" else {}
    return sweep.run(spec, cluster="none", progress=False)


def cells(cube: xr.Dataset, metrics: list[str], suffix: str) -> np.ndarray:
    """A row for each mean duration."""
    parts = (cube[metric + suffix].transpose("mean_duration", ...).values for metric in metrics)
    return np.hstack([part.reshape(len(DURATIONS), -1) for part in parts])


def measure(model: str, seeds: int) -> Iterator[list[str]]:
    grid, metrics, exact_model, exact_grid, exact_metrics = CASES[model]
    reference = run(exact_model, "exact", exact_metrics, exact_grid)
    exact, exact_status = (cells(reference, exact_metrics, suffix) for suffix in ("", "_status"))
    cubes = [run(model, "simulation", metrics, grid, seed) for seed in range(seeds)]
    low, high, status = (
        np.stack([cells(cube, metrics, suffix) for cube in cubes], axis=1)
        for suffix in ("_low", "_high", "_status")
    )
    for row, duration in enumerate(DURATIONS):
        known = exact_status[row] == Status.OK
        ok = (status[row] == Status.OK)[:, known]
        lows, highs = ((limit[row] / exact[row])[:, known][ok] for limit in (low, high))
        covering = f"{np.mean((lows <= 1) & (highs >= 1)):.1%}" if ok.any() else ""
        lowest = f"{highs.min():.2f}" if ok.any() else ""
        yield [model, f"{duration:,.0f}", f"{ok.size:,}", f"{ok.mean():.0%}", covering, lowest]


def main() -> None:
    seeds, models = int(sys.argv[1]) if sys.argv[1:] else 3, sys.argv[2:] or list(CASES)
    rows = [row for model in models for row in measure(model, seeds)]
    header = ["model", "mean duration", "cells", "`ok`", "of those, covering", "lowest upper limit/exact"]
    print_table(f"Coverage of simulated moments, over {seeds} seeds", header, rows)


if __name__ == "__main__":
    main()
