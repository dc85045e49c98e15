"""What plain xarray sees of a store."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import sweep
from tests.support import assert_same_cube, reasons, run_here

GRID = {"duration": "geometric", "p": 0.5, "rho": {"from": 0.1, "to": 1.1, "step": 0.1}, "b": [0, 3]}
SPEC = {"model": "slotted", "estimators": ["interpolation"], "seed": 7, "title": "Résumé", "grid": GRID}
LAWS = SPEC | {"grid": GRID | {"duration": ["geometric", "pareto"], "alpha": [2.5, 3]}}


@pytest.mark.parametrize("spec", [SPEC, LAWS], ids=["one law", "two laws"])
def test_a_stored_cube_equals_the_one_in_memory(tmp_path, spec):
    store = tmp_path / "a dir é [1]" / "cube*.zarr"
    stored, in_memory = run_here(spec, store), run_here(spec)
    assert_same_cube(stored, in_memory)
    assert stored.attrs == in_memory.attrs
    assert not (store / ".sweep").exists()


def test_plain_xarray_opens_a_store_without_the_package_or_a_warning(tmp_path):
    run_here(SPEC, tmp_path / "one.zarr")
    run_here(LAWS, tmp_path / "two.zarr")
    script = """
import sys, warnings, xarray as xr, dask.array, zarr
warnings.simplefilter("error")
one = xr.open_zarr("one.zarr").load()
assert one.overflow.sel(estimator="interpolation", rho=0.3, b=0) > 0
assert one.overflow_status.dtype == "int8" and float(one.p) == 0.5 and "p" in one.coords
tree = xr.open_datatree("two.zarr", engine="zarr").load()
assert "alpha" in tree["pareto"].dims and "alpha" not in tree["geometric"].coords
assert xr.open_zarr("two.zarr", group="pareto").equals(xr.open_zarr("two.zarr/pareto"))
assert "sweep" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_attributes_describe_the_cube(tmp_path):
    run_here(SPEC, tmp_path / "cube.zarr")
    cube = xr.open_zarr(tmp_path / "cube.zarr")
    assert (cube.attrs["sweep_format_version"], cube.attrs["seed"], cube.attrs["title"]) == (1, 7, "Résumé")
    assert json.loads(cube.attrs["versions"])["queue-sweep"] == sweep.__version__
    assert_same_cube(run_here(json.loads(cube.attrs["spec"])), run_here(SPEC))
    status = cube.overflow_status
    assert status.attrs["flag_meanings"] == "pending ok not_applicable unstable unconverged failed"
    assert list(status.attrs["flag_values"]) == [0, 1, 2, 3, 4, 5]
    assert (status.sel(rho=[1.0, 1.1]) == 3).all()
    assert reasons(cube, "overflow") == {"the load is 1 or more"}
    assert cube.b.attrs["units"] == "packets"


def test_open_is_lazy_and_survives_a_change_of_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    want = run_here(SPEC, "cube.zarr")
    cube = sweep.open("cube.zarr")
    monkeypatch.chdir("/")
    assert cube.overflow.chunks is not None
    np.testing.assert_array_equal(cube.overflow, want.overflow)
