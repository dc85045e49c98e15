"""What a heavy-tailed overflow costs: over a sample of the atlas's cells, and against plain simulation.

usage: python -m benchmarks.rare_events [CELLS]
"""

import sys
import time
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sweep
from benchmarks.harness import print_table
from sweep.common.status import Status

ATLAS = Path(__file__).parent.parent / "workflows/atlas.toml"
NEAR_1E_6 = {"duration": "pareto", "alpha": 2.5, "rho": 0.3, "q": 0.25, "b": 8}
NO_DRIFT = {"duration": "pareto", "alpha": 1.5, "rho": 0.5, "q": 0.5}


class Cell(NamedTuple):
    value: float
    half_width: float
    """Relative, and infinite unless the cell is `ok`."""
    cpu: float
    wall: float


def timed(grid: dict[str, Any], estimator: str = "importance_sampling", **settings: float) -> Cell:
    spec = {"model": "slotted", "estimators": [estimator], "metrics": ["overflow"], "grid": grid}
    cpu, wall = time.process_time(), time.perf_counter()
    cube = sweep.run(spec | {estimator: settings}, cluster="none", progress=False)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    value, width = cube.overflow.item(), (cube.overflow_high - cube.overflow_low).item()
    return Cell(value, width / (2 * value) if cube.overflow_status == Status.OK else np.inf, cpu, wall)


def atlas_cells(count: int) -> list[dict[str, Any]]:
    grid = tomllib.loads(ATLAS.read_text(encoding="utf-8"))["grid"]
    axes = {key: grid[key] for key in ("alpha", "q", "n", "b")} | {"rho": np.arange(1, 10) / 10}
    rng = np.random.default_rng(1)
    return [
        {"duration": "pareto"} | {key: rng.choice(values).item() for key, values in axes.items()}
        for _ in range(count)
    ]


def row(name: str, grids: list[dict[str, Any]], **settings: float) -> list[str]:
    from sweep.models.slotted.long_sessions.design import design

    design.cache_clear()  # each row pays for its own designs
    _, width, cpu, wall = np.array([timed(grid, **settings) for grid in grids]).T
    seconds = (np.median(cpu), cpu.max(), np.median(wall))
    return [
        name,
        f"{(width <= 0.1).sum()} of {len(grids)}",
        f"{np.median(width):.1%}",
        *(f"{s:.2f}" for s in seconds),
    ]


def gain() -> None:
    timed(NEAR_1E_6, "simulation", budget=1e4)  # compiles the kernels
    cells = {
        "importance_sampling": timed(NEAR_1E_6),
        "simulation": timed(NEAR_1E_6, "simulation", budget=2e9),
    }
    scaled = {name: cell.cpu * (cell.half_width / 0.1) ** 2 for name, cell in cells.items()}
    print_table(
        "Pareto sessions, α = 2.5, ρ = 0.3, q = 0.25, b = 8",
        ["estimator", "estimate", "CPU seconds", "scaled to ±10%"],
        [
            [
                f"`{name}`",
                f"{cell.value:.3e} ± {cell.half_width:.1%}",
                f"{cell.cpu:.2f}",
                f"{scaled[name]:.3g}",
            ]
            for name, cell in cells.items()
        ],
    )
    print(f"\nGain at equal precision: {scaled['simulation'] / scaled['importance_sampling']:,.0f}")


if __name__ == "__main__":
    cells = atlas_cells(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
    timed(NO_DRIFT | {"b": 1})  # compiles the kernels
    rows = [
        row("the atlas's Pareto cells, defaults", cells),
        row("the same, `precision = 0.1`", cells, precision=0.1),
        row("no drift, b = 1e4, 1e6 and 1e9, defaults", [NO_DRIFT | {"b": b} for b in (1e4, 1e6, 1e9)]),
        row("the first 5 of the atlas's, `precision = 0.01`", cells[:5], precision=0.01, budget=2e7),
    ]
    header = [
        "cells",
        "`ok` within ±10%",
        "median half-width",
        "median CPU seconds",
        "most",
        "median wall seconds",
    ]
    print_table("Importance sampling under heavy tails, a cell at a time", header, rows)
    gain()
