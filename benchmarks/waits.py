"""The waits that users feel, beside those of an earlier commit.

usage: python -m benchmarks.waits [COMMIT [MEASURE ...]]

Each measure runs in a process of its own, and uses only the public interface. The trees take turns, since a
shared machine's speed drifts, and the figures are the medians.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import best_seconds, print_table

ROOT = Path(__file__).parent.parent
RELEASED = "7573a53"
TURNS = 3
Figures = dict[str, float]

# They claim a cost, which sets the size of their tasks, but take next to no time.
FORMULAS = """
import numpy as np
import sweep

@sweep.formula("backlog_mean", seconds=1)
def one_cell(rho):
    return rho

@sweep.formula("overflow", seconds=1e-8)
def noise(rho, b):
    return np.sin(rho * b)
"""


def run_here(estimator: str, grid: dict[str, Any], **more: Any) -> None:
    import sweep

    spec = {"model": "slotted", "estimators": [estimator], "metrics": ["overflow"], "grid": grid}
    sweep.run(spec | more, cluster="none", progress=False)


def command(*arguments: str) -> tuple[float, float]:
    """The wall and the CPU seconds of a `sweep` command, with its workers."""
    before = os.times()
    subprocess.run([sys.executable, "-m", "sweep", *arguments], check=True, capture_output=True)
    after = os.times()
    return after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4])


def slots() -> Figures:
    def nanoseconds(loads: Any, budget: float) -> float:
        grid = {"duration": "pareto", "alpha": 1.5, "rho": loads, "b": [0, 10, 100, 1000]}
        work = partial(run_here, "simulation", grid, simulation={"budget": budget})
        return 1e9 * best_seconds(work) / (budget * np.size(loads))

    long, short = nanoseconds(0.8, 1e9), nanoseconds(np.linspace(0.79, 0.81, 100), 1e6)
    return {"ns a slot, one run of 1e9": long, "ns a slot, 100 runs of 1e6": short}


def chain() -> Figures:
    grid = {"duration": "geometric", "p": 0.8, "b": [0, 1, 2, 5, 10, 20, 50, 100]}
    run_here("exact", grid | {"rho": 0.5})  # loads the modules
    grid |= {"rho": [0.1, 0.5, 0.9], "q": [0.25, 1], "n": [1, 10]}
    return {"seconds a point of the chain": best_seconds(partial(run_here, "exact", grid), 1) / 12}


def large_cube() -> Figures:
    """3e7 results of three formulas."""
    for name, more in (("cube", []), ("grown", [100]), ("inserted", [49.5])):
        Path(f"{name}.toml").write_text(
            'model = "slotted"\nestimators = ["interpolation_2", "interpolation", "heavy_traffic"]\n'
            '[grid]\nduration = "geometric"\nrho = { from = 0.05, to = 0.95, num = 1000 }\n'
            f"p = {{ from = 0, to = 0.99, num = 100 }}\nb = {[*range(100), *more]}\n"
        )
    run, run_cpu = command("run", "cube.toml", "--out", "cube.zarr", "--cluster", "none")
    compare, compare_cpu = command("compare", "cube.zarr", "--reference", "interpolation_2")
    shutil.copytree("cube.zarr", "second.zarr")
    os.sync()  # else a growth that syncs would wait for these writes too
    return {
        "run, seconds": run,
        "run, CPU seconds": run_cpu,
        "compare, seconds": compare,
        "compare, CPU seconds": compare_cpu,
        "one more b, seconds": command("run", "grown.toml", "--out", "cube.zarr")[0],
        "one more b among the others, seconds": command("run", "inserted.toml", "--out", "second.zarr")[0],
        "that cube anew, seconds": command("run", "grown.toml", "--out", "anew.zarr")[0],
    }


def quickstart() -> Figures:
    """Python's own byte code is there, as pip leaves it. The kernels are not compiled."""
    command("init", "quickstart")
    os.environ["NUMBA_CACHE_DIR"] = str(Path("kernels").resolve())
    first, second = (command("run", "quickstart.toml", "--overwrite")[0] for _ in range(2))
    return {"first quickstart, seconds": first, "second quickstart, seconds": second}


def driver_seconds(estimator: str, metric: str, grid: dict[str, Any]) -> float:
    """The driver's CPU time for a whole run of one of `FORMULAS` into a folder."""
    import sweep

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "own.py").write_text(FORMULAS)
        spec = {"model": "slotted", "formulas": [Path(folder, "own.py")], "estimators": [estimator]}
        spec |= {"metrics": [metric], "grid": {"duration": "geometric", "p": 0.5, **grid}}
        start = time.process_time()
        sweep.run(spec, Path(folder, "cube.zarr"), workers=2, progress=False)
        return time.process_time() - start


def writer() -> Figures:
    """A result has nine bytes, which do not compress. The time to start and stop is taken off."""
    grids = ({"rho": np.linspace(0.1, 0.9, loads), "b": range(1000)} for loads in (100, 100, 50_100))
    _, few, many = (driver_seconds("noise", "overflow", grid) for grid in grids)  # the first imports Dask
    return {"writer, MB a CPU second": 9 * 5e7 / (many - few) / 1e6}


MEASURES: dict[str, Callable[[], Figures]] = {
    measure.__name__: measure for measure in (slots, chain, large_cube, quickstart, writer)
}


def measured(tree: Path, name: str) -> Figures:
    code = f"import json, benchmarks.waits as w; print(json.dumps(w.{name}()))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tree, ROOT)))}
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment)
    figures: Figures = json.loads(printed.splitlines()[-1])
    return figures


def main(commit: str = RELEASED, *names: str) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit, "sweep"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for tree in (earlier, ROOT):
            subprocess.run([sys.executable, "-m", "compileall", "-q", Path(tree, "sweep")], check=True)
        for name in names or MEASURES:
            turns = [[measured(tree, name) for tree in (Path(earlier), ROOT)] for _ in range(TURNS)]
            for label in turns[0][0]:
                medians = np.median([[figures[label] for figures in turn] for turn in turns], axis=0)
                rows.append([label, *(f"{median:.3g}" for median in medians)])
    print_table("Waits", ["", commit, "this tree"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
