import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.analysis import export
from sweep.common.status import Status
from tests.analysis.handmade import line, surface
from tests.support import run_here


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("stores") / "données 1.zarr"
    grid = {"duration": ["exponential", "pareto"], "alpha": [2.5, 3], "mean_duration": 5}
    spec = {
        "title": "ρ and α",
        "model": "packet",
        "estimators": ["exact", "poisson", "palm_published"],
        "metrics": ["wait_mean", "gap_tail"],
        "grid": grid | {"rho": [0.3, 0.6, 1.2], "t": [1, 10]},
    }
    run_here(spec, path)
    return path


def test_csv_holds_every_cell_of_a_store_to_the_last_digit(cli, store):
    assert cli("export", store, "--out", "new/cube.csv").status == 0
    rows = pd.read_csv(
        "new/cube.csv", converters=dict.fromkeys(["value", "error"], lambda x: float(x or "nan"))
    )
    tree = sweep.open(store)
    assert len(rows) == sum(law[m].size for law in tree.children.values() for m in ("wait_mean", "gap_tail"))
    gaps = rows.query("metric == 'gap_tail' and duration == 'pareto'")
    found = (
        gaps.set_index(["estimator", "alpha", "rho", "t"]).to_xarray().sel(estimator=tree["pareto"].estimator)
    )
    assert (np.abs(found["error"]) > 0).any()  # NaN equals NaN below
    np.testing.assert_array_equal(found["value"], tree["pareto"]["gap_tail"])
    np.testing.assert_array_equal(found["error"], tree["pareto"].sweep.error("gap_tail"))
    unstable = gaps.query("rho > 1 and estimator == 'exact'")
    assert set(unstable.status + ": " + unstable.reason) == {"unstable: the load is 1 or more"}
    assert rows.query("metric == 'wait_mean'").t.isna().all()


def test_netcdf_gives_the_cube_back(cli, store):
    assert cli("export", store, "--out", "cube.nc").status == 0
    with xr.open_datatree("cube.nc") as back:
        xr.testing.assert_equal(back, sweep.open(store))
        assert back.attrs["title"] == "ρ and α"
        ranks = sweep.open(store).sweep.rank("gap_tail")
        assert not ranks.empty
        pd.testing.assert_frame_equal(back.sweep.rank("gap_tail"), ranks, check_exact=True)


def test_part_of_a_cube(cli):
    assert cli("export", surface(), "-o", "part.nc", "-s", "rho=0.5", "-e", "exact,light").status == 0
    with xr.open_dataset("part.nc") as back:
        xr.testing.assert_equal(back, surface().sel(rho=0.5, estimator=["exact", "light"]))
    rows = pd.read_csv(
        io.StringIO(cli("export", surface(), "-s", "rho=0.5", "-s", "b=10", "-e", "light").out)
    )
    np.testing.assert_allclose(rows.error, [-0.05, -0.05])


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1", '="a",\n=1'])
def test_text_cannot_become_a_formula(cli, text):
    cube = line({"exact": [1.0], text: [-2.0]}, detail=text)
    cube["overflow_reason"][:] = 7
    cube.attrs["reasons"] = json.dumps({7: text})
    _, row = csv.DictReader(io.StringIO(cli("export", cube).out))
    assert [row[key][0] for key in ("estimator", "detail", "reason")] == ["'"] * 3
    assert float(row["value"]) == -2
    (row,) = csv.DictReader(io.StringIO(cli("compare", cube, "-f", "csv").out))
    assert row["estimator"][0] == "'"


def test_a_pending_cell_is_exported_without_a_value(cli):
    cube = line({"exact": {"value": [1], "low": 1, "high": 1, "status": Status.PENDING}})
    (row,) = csv.DictReader(io.StringIO(cli("export", cube).out))
    assert (row["status"], row["value"], row["low"]) == ("pending", "", "")


def test_a_failure_leaves_the_old_file_and_no_scraps(cli, tmp_path, monkeypatch):
    def fill_the_disk(cube, file, *_):
        file.write("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(export, "write_csv", fill_the_disk)
    (tmp_path / "cube.csv").write_text("old")
    result = cli("export", surface(), "--out", "cube.csv")
    assert result.status == 2
    assert "No space left" in result.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("cube.csv", "old")]


@pytest.mark.parametrize(("name", "suffix"), [("export", ".csv"), ("plot", ".png"), ("report", ".html")])
def test_bad_places_and_stores_are_refused(cli, tmp_path, name, suffix):
    assert "There is no cube" in cli(name, "missing.zarr").err
    assert suffix in cli(name, surface(), "--out", "cube.xlsx").err
    (tmp_path / f"folder{suffix}").mkdir()
    assert "not an ordinary file" in cli(name, surface(), "--out", f"folder{suffix}").err
