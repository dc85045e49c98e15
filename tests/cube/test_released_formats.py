"""A cube of each released format must open whole, for ever. Never make these fixtures again."""

import json
import shutil

import numpy as np
import pytest

import sweep
from sweep.common.status import Status
from sweep.cube.layout import FORMAT_VERSION
from tests.support import ROOT, run_here


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def released(request, tmp_path):
    """A copy of the store, and each variable as it was written."""
    fixture = ROOT / f"tests/data/format_{request.param}"
    store = shutil.copytree(fixture.with_suffix(".zarr"), tmp_path / "cube.zarr")
    return store, json.loads(fixture.with_suffix(".json").read_text())


def test_it_opens_whole(released):
    store, written = released
    tree = sweep.open(store)
    assert set(tree.children) == set(written)
    for law, variables in written.items():
        for name, variable in variables.items():
            assert tree[law][name].dims == tuple(variable["dims"])
            np.testing.assert_array_equal(tree[law][name], variable["values"])
    geometric = tree["geometric"].to_dataset().sel(p=0.5, b=0)
    error = geometric.sweep.error("overflow").sel(estimator="interpolation", rate=0.2)
    assert error == pytest.approx(
        0.4**2 / float(geometric.overflow.sel(estimator="exact", rate=0.2)) - 1, rel=1e-6, abs=0
    )
    assert geometric.sweep.reason("overflow").sel(estimator="exact", rate=0.6) == "the load is 1 or more"


def test_it_grows(released):
    store, written = released
    grid = {"duration": "geometric", "p": 0.5, "rate": 0.3, "b": 0}
    tree = run_here({"model": "slotted", "seed": 1, "estimators": ["heavy_traffic"], "grid": grid}, store)
    cube = tree["geometric"].to_dataset()
    assert cube.overflow_status.sel(estimator="heavy_traffic", p=0.5, rate=0.3, b=0) == Status.OK
    old = cube.sel({name: written["geometric"][name]["values"] for name in ("estimator", "rate")})
    np.testing.assert_array_equal(old.overflow, written["geometric"]["overflow"]["values"])
