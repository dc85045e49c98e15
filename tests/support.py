"""Short ways to call the product from a test."""

import json
import os
import subprocess
import sys
from pathlib import Path

import xarray as xr

import sweep

ROOT = Path(__file__).parent.parent
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT), "COLUMNS": "200"}
SWEEP = [sys.executable, "-m", "sweep"]


def run_here(spec, out=None, **options):
    return sweep.run(spec, out, cluster="none", progress=False, **options)


def estimate(estimator, metric, grid, model="slotted", **settings):
    """The cube of one estimator and one metric, without its `estimator` dimension."""
    spec = {"model": model, "estimators": [estimator], "metrics": [metric], "grid": grid, **settings}
    return run_here(spec).sel(estimator=estimator)


def reasons(cube, metric):
    """The distinct reasons among a metric's cells."""
    texts = json.loads(cube.attrs["reasons"])
    return {texts[str(code)] for code in cube[f"{metric}_reason"].values.ravel() if code}


def command(*arguments, cwd=None):
    """Run the command line in a process of its own."""
    line = [*SWEEP, *map(str, arguments)]
    return subprocess.run(
        line, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=300, check=False
    )


def assert_same_cube(got, want):
    """Every cell, coordinate and dimension, bit for bit. Attributes tell of the last run, and may differ."""
    assert type(got) is type(want)
    if isinstance(want, xr.DataTree):
        assert set(got.children) == set(want.children)
        for law in want.children:
            assert_same_cube(got[law].to_dataset(), want[law].to_dataset())
    else:
        xr.testing.assert_equal(got, want)
        assert all(got[name].dims == want[name].dims for name in want.variables)


def files_of(folder):
    """Each file's bytes and time, to show that nothing was touched. A note of how a run ended may appear."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "last-run.json")
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
