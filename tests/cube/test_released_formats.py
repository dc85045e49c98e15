"""A cube of each released format must open whole, for ever. Never make these fixtures again."""

import json
import shutil

import numpy as np
import pytest

import sweep
from sweep.common.status import Status
from sweep.cube.layout import FORMAT_VERSION
from tests.support import ROOT, run_here


def released(version, tmp_path):
    """A copy of the store, and each variable as it was written."""
    fixture = ROOT / f"tests/data/format_{version}"
    store = shutil.copytree(fixture.with_suffix(".zarr"), tmp_path / "cube.zarr")
    return store, json.loads(fixture.with_suffix(".json").read_text())


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_it_opens_whole(version, tmp_path):
    store, written = released(version, tmp_path)
    tree = sweep.open(store)
    assert set(tree.children) == set(written)
    for law, variables in written.items():
        for name, variable in variables.items():
            assert tree[law][name].dims == tuple(variable["dims"])
            np.testing.assert_array_equal(tree[law][name], variable["values"])


def test_the_first_format_is_analysed(tmp_path):
    geometric = sweep.open(released(1, tmp_path)[0])["geometric"].to_dataset().sel(p=0.5, b=0)
    error = geometric.sweep.error("overflow").sel(estimator="interpolation", rate=0.2)
    assert error == pytest.approx(
        0.4**2 / float(geometric.overflow.sel(estimator="exact", rate=0.2)) - 1, rel=1e-6, abs=0
    )
    assert geometric.sweep.reason("overflow").sel(estimator="exact", rate=0.6) == "the load is 1 or more"


def test_the_first_format_grows(tmp_path):
    store, written = released(1, tmp_path)
    grid = {"duration": "geometric", "p": 0.5, "rate": 0.3, "b": 0}
    tree = run_here({"model": "slotted", "seed": 1, "estimators": ["heavy_traffic"], "grid": grid}, store)
    cube = tree["geometric"].to_dataset()
    assert cube.overflow_status.sel(estimator="heavy_traffic", p=0.5, rate=0.3, b=0) == Status.OK
    old = cube.sel({name: written["geometric"][name]["values"] for name in ("estimator", "rate")})
    np.testing.assert_array_equal(old.overflow, written["geometric"]["overflow"]["values"])


def test_the_second_format_grows(tmp_path):
    store, written = released(2, tmp_path)
    points = {"p": [0.7], "rate": [0.1], "arrivals": ["poisson"], "link": ["Pisa"]}
    spec = {"model": "slotted", "seed": 1, "estimators": ["heavy_traffic"], "points": points}
    cube = run_here(spec | {"grid": {"duration": ["geometric"], "b": 0}}, store)["geometric"].to_dataset()
    assert cube.link.values.tolist() == ["Zürich", "Gent", "Haifa", "Pisa"]
    assert cube.overflow_status.sel(estimator="heavy_traffic", point=3, b=0) == Status.OK
    np.testing.assert_array_equal(cube.overflow[:, :3], written["geometric"]["overflow"]["values"])
