"""Cubes that were merged, concatenated, masked or rearranged with xarray."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.analysis.recovery import UNKNOWN_REASON
from sweep.common.status import SHARED_CODE, Status, reason_code
from tests.analysis.handmade import cube as handmade
from tests.analysis.handmade import line, sample, surface, two_laws
from tests.support import ROOT, run_here

pytestmark = pytest.mark.filterwarnings("error::sweep.LossWarning", "ignore::FutureWarning")

GRID = {"duration": "geometric", "p": 0.5, "rho": [0.3, 0.6, 1.2], "b": [0, 2, 5]}
ESTIMATORS = ["exact", "simulation", "interpolation", "taylor_3"]
METRICS = ["overflow", "decay_rate"]
ARRAYS = ("error", "uncertainty", "reference", "best", "within", "reason")


def run(estimators=ESTIMATORS, metrics=METRICS, **grid):
    return run_here({"model": "slotted", "estimators": estimators, "metrics": metrics, "grid": GRID | grid})


@pytest.fixture(scope="module")
def whole():
    return run()


def assert_same_analysis(found, expected, metrics=METRICS):
    for metric in metrics:
        for method in ARRAYS:
            got, want = (getattr(cube.sweep, method)(metric) for cube in (found, expected))
            assert set(got.dims) == set(want.dims)
            xr.testing.assert_equal(got.reindex_like(want).transpose(*want.dims), want)
        got, want = (cube.sweep.rank(metric, ["load", "sessions"]) for cube in (found, expected))
        for table in (got, want):  # its words follow the order of the axes
            table["region"] = [sorted(words.split(", ")) for words in table["region"]]
        pd.testing.assert_frame_equal(got, want, check_exact=True)


def rows_of(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out), keep_default_na=False)


@pytest.mark.parametrize("attrs", ["override", "drop", "drop_conflicts", sweep.combine_attrs])
def test_a_merge_keeps_the_roles(whole, attrs):
    parts = [run(["simulation", "interpolation"], ["overflow"]), run(["exact", "taylor_3"])]
    merged = xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs=attrs)
    assert set(merged.sweep.rank("overflow").index) == {"interpolation", "taylor_3"}
    assert_same_analysis(merged, whole, ["overflow"])


@pytest.mark.parametrize("attrs", ["override", "drop"])
def test_a_concatenation_in_any_order_is_the_whole(whole, attrs):
    loads, buffers = [run(rho=[0.3, 0.6]), run(rho=[1.2])], [whole.isel(b=[1, 2]), whole.isel(b=[0])]
    for axis, parts in (("rho", loads), ("rho", loads[::-1]), ("b", buffers)):
        assert_same_analysis(xr.concat(parts, axis, data_vars="all", combine_attrs=attrs), whole)


def test_combining_by_coordinates(whole):
    parts = [run(rho=[1.2]), run(rho=[0.3, 0.6])]
    assert_same_analysis(xr.combine_by_coords(parts, combine_attrs=sweep.combine_attrs), whole)


@pytest.mark.parametrize(
    "change",
    [
        lambda cube: cube.transpose("b", "rho", "estimator"),
        lambda cube: cube.sortby("rho", ascending=False).isel(b=[1, 2, 0]),
        lambda cube: cube.sortby("estimator").chunk(estimator=1, rho=2),
        lambda cube: cube.drop_attrs(),
        lambda cube: cube.drop_vars("overflow_budget"),
        lambda cube: cube.where(cube.b >= 0).chunk(b=1),
        lambda cube: xr.concat([cube.sel(estimator=name) for name in ESTIMATORS], "estimator"),
    ],
)
def test_a_rearranged_cube_gives_the_same(whole, change):
    assert_same_analysis(change(whole), whole)


def test_the_safe_side_outlives_the_attributes():
    data = handmade({"rho": [0.1, 0.2]}, {"exact": 1, "taylor_3": 0.5}, "decay_rate", "below").drop_attrs()
    assert data.sweep.rank("decay_rate").safe.item() == 1
    with pytest.warns(sweep.LossWarning, match="safe_side"):
        data.rename(decay_rate="x", decay_rate_status="x_status").sel(estimator=["taylor_3"]).assign_attrs(
            model="slotted"
        ).sweep.rank("x")


def failing(rho, text):
    data = handmade({"rho": [rho]}, {"exact": {"value": np.nan, "status": Status.FAILED}})
    data["overflow_reason"][:] = reason_code(text)
    return data.assign_attrs(reasons=json.dumps({reason_code(text): text}))


def test_a_reason_is_right_or_said_to_be_unknown(cli):
    parts = [failing(0.1, "the first"), failing(0.2, "the second")]
    for attrs, expected in (
        ("override", ["the first", UNKNOWN_REASON]),
        ("drop", [UNKNOWN_REASON] * 2),
        (sweep.combine_attrs, ["the first", "the second"]),
    ):
        joined = xr.concat(parts, "rho", combine_attrs=attrs)
        assert joined.sweep.reason("overflow").values.ravel().tolist() == expected
        assert rows_of(cli("export", joined)).reason.tolist() == expected
    assert parts[0].drop_vars("overflow_reason").sweep.reason("overflow").item() == UNKNOWN_REASON


def test_two_texts_with_one_key_are_both_unknown():
    parts = [failing(0.1, "plumless"), failing(0.2, "buckeroo")]
    assert parts[0].overflow_reason.item() == parts[1].overflow_reason.item()
    joined = xr.concat(parts, "rho", combine_attrs=sweep.combine_attrs)
    assert set(joined.sweep.reason("overflow").values.ravel()) == {UNKNOWN_REASON}


@pytest.mark.parametrize("runs", [[[0.1, 0.2]], [[0.1], [0.2]]], ids=["together", "grown"])
def test_two_errors_with_one_key_in_a_store_are_both_unknown(tmp_path, runs):
    (tmp_path / "mine.py").write_text(
        "import sweep\n"
        "@sweep.formula('overflow')\n"
        "def mine(rho):\n"
        "    raise ValueError('plumless' if rho < 0.15 else 'buckeroo')\n"
    )
    spec = {"model": "slotted", "formulas": [str(tmp_path / "mine.py")], "estimators": ["mine"]}
    for loads in runs:
        with pytest.warns(UserWarning, match="results failed"):
            stored = run_here(spec | {"grid": GRID | {"rho": loads, "b": 1}}, tmp_path / "cube.zarr")
    assert stored.sweep.reason("overflow").values.ravel().tolist() == [SHARED_CODE] * 2


def test_combined_attributes_claim_nothing_of_one_cube_alone():
    other = surface().assign_attrs(seed=1, estimators=surface().estimators.replace('"1"', '"2"'))
    attrs = xr.concat([surface(), other], "run", combine_attrs=sweep.combine_attrs).attrs
    assert "seed" not in attrs
    assert (attrs["model"], json.loads(attrs["estimators"])["exact"]) == ("slotted", {"role": "exact"})


def test_a_masked_cube_is_exported_and_says_what_is_masked(cli, whole):
    masked = whole.where(whole.overflow_status == Status.OK)
    found, before = (rows_of(cli("export", cube, "-m", "overflow")) for cube in (masked, whole))
    kept = before.status == "ok"
    assert 0 < kept.sum() < len(kept)
    pd.testing.assert_frame_equal(found[kept], before[kept])
    assert set(found[~kept][["value", "status", "reason"]].values.ravel()) == {""}
    assert "masked or missing in 3" in cli("compare", masked, "-m", "overflow", "-f", "csv").err


def test_a_masked_value_is_no_failure():
    data = line({"exact": [1, 1], "formula": [1, 5]})
    row = data.assign(overflow=data.overflow.where(data.b == 0)).sweep.rank("overflow").loc["formula"]
    assert (row.cells, row.failed, row.within) == (1, 0, 1)


def test_levels_that_differ_are_not_taken_for_copies():
    data = line({"exact": [1, 1], "formula": [1, 5]}, metric="decay_rate")
    assert data.sweep.rank("decay_rate").cells.item() == 2


def test_a_renamed_estimator_is_known_by_its_cells(cli, whole):
    renamed = whole.assign_coords(estimator=["truth", "run", "mine", "taylor_3"])
    with pytest.warns(sweep.LossWarning) as caught:
        assert set(renamed.sweep.rank("overflow").index) == {"mine", "taylor_3"}
    assert [str(w.message).split()[-1] for w in caught] == ["exact.", "sampled.", "approximation."]
    assert {w.filename for w in caught} == {__file__}
    assert cli("report", renamed).err.count("Warning: The cube does not record the role of `truth`") == 1
    assert "does not record the role of `truth`" in Path("cube.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cube: cube.drop_vars(["overflow_low", "overflow_high"]), "no uncertainty"),
        (lambda cube: cube.drop_vars("decay_rate_status"), "`decay_rate` is left out"),
        (lambda cube: cube.rename(decay_rate="slope"), "`decay_rate` is left out"),
        (lambda cube: xr.concat([cube, cube.isel(rho=[0])], "rho"), "`rho` repeats a value"),
    ],
)
def test_a_command_says_what_is_lost(cli, whole, change, message):
    for name in ("compare", "export", "report"):
        result = cli(name, change(whole))
        assert (result.status, result.err.count(message)) == (0, 1)


@pytest.mark.parametrize(
    ("change", "cells"),
    [
        (lambda cube: xr.concat([cube, cube], "run"), 108),
        (lambda cube: xr.concat([cube, cube], pd.Index(["a", "b"], name="run")), 108),
        (lambda cube: xr.concat([cube, cube.assign_coords(duration="lomax")], "duration"), 108),
        (lambda cube: cube.stack(point=["rho", "alpha"]), 54),
        (lambda cube: cube.drop_vars("rho"), 54),
        (lambda cube: cube.rename(rho="utilisation", b="buffer"), 54),
        (lambda cube: cube.isel(alpha=[0]).squeeze(drop=True), 27),
        (lambda cube: cube.where(cube.rho > 0.65, drop=True), 18),
        (lambda cube: cube.assign(note=cube.sweep.reason("overflow")), 54),
        (lambda cube: xr.DataTree.from_dict({"old/a": cube, "new": cube}), 108),
    ],
)
def test_every_command_takes_it(cli, change, cells):
    changed = change(surface())
    ranks = rows_of(cli("compare", changed, "-f", "csv")).query("regime == 'all' and estimator == 'light'")
    assert ranks.cells.sum() == cells
    rows = rows_of(cli("export", changed))
    assert not rows.loc[:, :"value"].drop(columns="value").duplicated().any()
    for arguments in (["plot", "-o", "a.svg"], ["report"], ["export", "-o", "a.nc"]):
        assert cli(arguments[0], changed, *arguments[1:]).status == 0
    assert sweep.open("a.nc").sweep.rank("overflow").cells.sum() == 2 * cells


def test_curves_run_along_a_shuffled_axis_in_order():
    data = line({"simulation": sample([4, 3, 2], 0.1), "formula": [7, 6, 5]}).isel(b=[1, 2, 0])
    lines = data.sweep.plot("overflow").axes[0].lines
    assert [[0, 7], [1, 6], [2, 5]] in [curve.get_xydata().tolist() for curve in lines]


def test_a_tree_that_was_masked(cli):
    masked = two_laws().map_over_datasets(lambda x: x.where(x.rho < 0.35) if x else x)
    assert masked.sweep.rank("overflow").cells.to_dict()["geometric", "light"] == 9
    assert set(rows_of(cli("export", masked)).query("rho > 0.35").status) == {""}


def test_a_released_cube_keeps_its_roles_without_its_attributes():
    for law in sweep.open(ROOT / "tests/data/format_1.zarr").children.values():
        stored = law.to_dataset().load()
        with warnings.catch_warnings(action="ignore", category=sweep.LossWarning):
            found = stored.drop_attrs().sweep.rank("overflow"), stored.drop_attrs().sweep.reason("overflow")
        pd.testing.assert_frame_equal(found[0], stored.sweep.rank("overflow"))
        assert ((found[1] == stored.sweep.reason("overflow")) | (found[1] == UNKNOWN_REASON)).all()
        assert (found[1] == UNKNOWN_REASON).sum() < (found[1] != "").sum()
