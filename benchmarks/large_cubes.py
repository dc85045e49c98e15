"""Time and memory to store many closed-form cells, beside xyzpy on the same formula, and to compare them.

usage: python -m benchmarks.large_cubes [largest]

With `largest` it stores 1e8 and then 1e9 results of two formulas, and compares each. That needs 10 GB.
"""

import io
import math
import os
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import print_table

P = np.linspace(0, 0.99, 100)
B = np.arange(100.0)


def loads(count: int) -> np.ndarray:
    return np.arange(count) / count * 0.9 + 0.05


def with_sweep(
    store: str, count: int, cluster: str, estimators: tuple[str, ...] = ("interpolation",)
) -> None:
    import sweep

    grid = {"duration": "geometric", "rho": loads(count), "p": P, "b": B}
    spec = {"model": "slotted", "estimators": list(estimators), "metrics": ["overflow"], "grid": grid}
    sweep.run(spec, store, cluster, progress=False)


def compare(store: str, *options: str) -> None:
    from sweep.cli import main

    sys.argv = ["sweep", "compare", store, "--reference", "interpolation_2", *options]
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        main()


def overflow(rho: float, p: float, b: float) -> float:
    """Tsoukatos–Makowski (16), for geometric sessions at capacity 1."""
    return rho**2 * math.exp(-2 * (1 - rho) * b * (1 - p) / (1 + p))


def with_xyzpy(store: str, count: int) -> None:
    import xyzpy

    combos = {"p": P.tolist(), "rho": loads(count).tolist(), "b": B.tolist()}
    xyzpy.Runner(overflow, "overflow").run_combos(combos, verbosity=0).to_zarr(store, consolidated=False)


def measure(call: str) -> tuple[float, float, float]:
    """Seconds from the start of Python to its end, and the peak MB of that process and of all together."""
    line = [sys.executable, "-c", f"from benchmarks.large_cubes import *; {call}"]
    started, driver, together = time.perf_counter(), 0, 0
    with psutil.Popen(line) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                own = process.memory_info().rss
                others = sum(child.memory_info().rss for child in process.children(recursive=True))
                driver, together = max(driver, own), max(together, own + others)
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, line)
    return time.perf_counter() - started, driver / 1e6, together / 1e6


def cpu_of_children() -> float:
    return os.times().children_user + os.times().children_system


def comparing(count: int, estimators: tuple[str, ...], cluster: str, *options: str) -> None:
    """Each of the `options` gets a comparison of its own."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        store = str(Path(folder, "cube.zarr"))
        calls = {"run": f"with_sweep({store!r}, {count}, {cluster!r}, {estimators})"}
        calls["compare"] = f"compare({store!r})"
        calls |= {f"compare {option}": f"compare({store!r}, {option!r})" for option in options}
        for name, call in calls.items():
            before = cpu_of_children()
            seconds, _, memory = measure(call)
            rows.append([name, f"{seconds:.1f}", f"{cpu_of_children() - before:.1f}", f"{memory:.0f}"])
    title = f"Comparing {len(estimators) * count * P.size * B.size:.0e} stored results"
    print_table(title, ["", "seconds", "CPU seconds", "all processes MB"], rows)


def main() -> None:
    import xarray as xr

    runs = {
        ("xyzpy", 1000): "with_xyzpy({store!r}, {count})",
        ("sweep, Dask", 1000): "with_sweep({store!r}, {count}, 'local')",
        ("sweep, one process", 1000): "with_sweep({store!r}, {count}, 'none')",
        ("sweep, Dask", 10_000): "with_sweep({store!r}, {count}, 'local')",
    }
    rows, samples = [], []
    with tempfile.TemporaryDirectory() as folder:
        for number, ((name, count), call) in enumerate(runs.items()):
            store = str(Path(folder, f"{number}.zarr"))
            seconds, driver, together = measure(call.format(store=store, count=count))
            rows.append(
                [name, f"{count * P.size * B.size:.0e}", f"{seconds:.1f}", f"{driver:.0f}", f"{together:.0f}"]
            )
            cells = xr.open_zarr(store, consolidated=False).overflow
            samples.append(cells.sel(rho=0.5, method="nearest").squeeze().values)
    np.testing.assert_allclose(samples[1:], samples[:-1], rtol=1e-9)
    print_table(
        "Closed-form cells into a store", ["", "cells", "seconds", "driver MB", "all processes MB"], rows
    )
    comparing(1000, ("interpolation_2", "interpolation", "heavy_traffic"), "none", "--full")


if __name__ == "__main__":
    if "largest" in sys.argv:
        for count in (5_000, 50_000):
            comparing(count, ("interpolation_2", "interpolation"), "local")
    else:
        main()
