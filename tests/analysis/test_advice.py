"""The advice, checked against plain xarray on each of its boxes."""

import numpy as np
import pytest

import sweep
from sweep.analysis import bins, cubes, tables
from sweep.analysis.tables import Table
from sweep.common.status import Status
from tests.analysis.handmade import NAN, assert_true_advice, cube, line, sample, surface, two_laws
from tests.support import run_here


def rough(seed, shape=(4, 9, 8)):
    """Five formulas whose errors drift across the grid, with gaps of every kind."""
    rng = np.random.default_rng(seed)
    axes = dict(zip(("alpha", "rho", "b"), (np.arange(1, size + 1) / 10 for size in shape), strict=True))
    at = np.indices(shape) / np.reshape(shape, (3, 1, 1, 1))
    unstable = at[1] > 0.85

    def given(value, missing):
        status = np.select([unstable, missing], [Status.UNSTABLE, Status.NOT_APPLICABLE], Status.OK)
        status[(rng.random(shape) < 0.01) & (status == Status.OK)] = Status.UNCONVERGED
        return {"value": np.where(unstable | missing, NAN, value), "status": status}

    estimators = {"exact": given(1, (at[0] > 0.7) & (at[2] > 0.5))}
    for name in "vwxyz":
        drift = np.tensordot(rng.normal(size=3), at - rng.random((3, 1, 1, 1)), 1)
        estimators[name] = given(np.exp(drift**3 * 3), at[rng.integers(3)] > rng.uniform(0.5, 1.3))
    return cube(axes, estimators)


def words(result):
    assert result.status == 0
    return " ".join(result.out.split())


@pytest.mark.parametrize("seed", range(3))
def test_the_boxes_split_the_grid_and_tell_the_truth(seed):
    assert len(assert_true_advice(rough(seed))) > 2


def test_a_cube_read_in_blocks_and_kept_in_coarse_bins_gets_true_advice(monkeypatch):
    data = rough(3, (3, 30, 30))
    monkeypatch.setattr(cubes, "BLOCK_CELLS", 100)
    monkeypatch.setattr(bins, "_MOST_ENTRIES", 600)
    assert len(assert_true_advice(data.chunk(rho=7))) > 2


def test_it_splits_where_that_helps_and_names_the_boxes():
    axes = {"rho": [0.1, 0.3, 0.5, 0.7, 0.9], "n": [1, 2, 3], "b": [1, 2]}
    hard = (np.array(axes["rho"])[:, None, None] >= 0.7) & (np.array(axes["n"])[:, None] == 1)
    data = cube(axes, {"exact": 1, "one": np.where(hard, 0.01, 1.02), "two": np.where(hard, 0.95, 50)})
    advice = data.sweep.advice().set_index("box")
    assert len(advice) == 3
    row = advice.loc["ρ ≥ 0.7, n = 1"]
    assert (row["where"], row.use, row.cautious) == ({"rho": [0.7, 0.9], "n": [1]}, "two", "")
    assert cube(axes, {"exact": 1, "one": 1.02}).sweep.advice()["where"].tolist() == [{}]


def test_laws_share_ten_boxes():
    tree = two_laws()
    tree["pareto"], tree["geometric"] = rough(0), rough(1).assign_coords(duration="geometric")
    advice = tree.sweep.advice()
    assert len(advice) <= 10
    assert advice.cells.groupby("duration").sum().to_dict() == {"pareto": 256, "geometric": 256}


def test_the_cautious_side_of_a_decay_rate_is_below():
    data = line({"exact": [1], "high": 1.01, "low": 0.8}, metric="decay_rate", safe_side="below")
    assert data.sweep.advice()[["use", "cautious"]].values.tolist() == [["high", "low"]]


def test_several_metrics_need_a_name():
    data = line({"exact": [1], "one": 1}).merge(
        line({"exact": [1], "one": 2}, metric="loss"), compat="equals"
    )
    with pytest.raises(sweep.SpecError, match="Name one"):
        data.sweep.advice()


def test_no_leader_is_named_where_most_cells_are_unjudged(cli):
    status = [Status.OK] * 2 + [Status.UNCONVERGED] * 8
    data = line({"simulation": sample([1] * 10, 0.01, status), "formula": 1.05}, alpha=2.5, rho=0.5)
    text = words(cli("compare", data, "--full"))
    for expected in ("b ≤ 1 formula +5.0% yes the same 2/2", "b ≥ 2 (not judged) 0/8", "No leader is named"):
        assert expected in text
    assert "Not judged: 8 of 10 pareto cells (all at b ≥ 2). To judge more, add `exact`" in text
    assert data.sweep.rank().loc["formula", ["cells", "unjudged"]].tolist() == [2, 8]


@pytest.mark.parametrize(("alpha", "helps"), [(1.3, False), (2.5, True)])
def test_a_larger_budget_is_advised_only_for_a_mean_that_it_can_reach(cli, alpha, helps):
    grid = {"duration": "pareto", "alpha": alpha, "rho": 0.6, "n": 10}
    spec = {"model": "slotted", "metrics": ["backlog_mean"], "grid": grid, "simulation": {"budget": 100}}
    text = words(cli("compare", run_here(spec | {"estimators": ["simulation"]})))
    assert "Not judged: 1 of 1" in text and ("raise the budget of `simulation`" in text) == helps


def test_the_direction_is_shown(cli):
    data = line({"exact": [1, 1], "good": 1.01, "wild": [1e-20, 3]})
    assert data.sweep.rank().loc["wild", ["lowest", "highest"]].tolist() == [1e-20, 3]
    assert "Far too low in places: wild ÷1e20." in words(cli("compare", data))


def test_one_that_is_often_unconverged_is_not_advised(cli):
    series = {"value": [1, 1], "status": [Status.OK, Status.UNCONVERGED]}
    data = line({"exact": [1, 1], "series": series, "plain": 1.05})
    assert data.sweep.advice().use.tolist() == ["plain"]
    assert "Unconverged, which counts as a miss: series in 1 of 2 cells." in words(cli("compare", data))


def test_a_few_unconverged_cells_are_marked_and_do_not_cost_the_box(cli):
    status = np.where(np.arange(400) % 70 == 35, Status.UNCONVERGED, Status.OK)
    data = line({"exact": np.ones(400), "close": {"value": 1.2, "status": status}, "rough": 9})
    assert assert_true_advice(data)[["use", "unconverged"]].values.tolist() == [["close", 6]]
    text = words(cli("compare", data))
    assert "close* +20% no rough ×9.0 400/400" in text
    assert "close in 6 of 400 cells. * marks" in text


def test_a_reference_of_zero_is_told_of_once(cli):
    text = words(cli("compare", line({"exact": [1, 1, 1, 0], "one": 1.05})))
    assert "4 cells. Not judged: 1 of 4 pareto cells (all at b = 3). In 1 the reference is zero" in text


def test_a_gap_that_no_run_can_fill_points_to_its_reasons(cli):
    data = line({"exact": [1, NAN], "one": 1.05}, metric="own")
    data.attrs["model"] = "own"
    assert "(all at b = 1). `sweep show` prints why" in words(cli("compare", data))


@pytest.mark.parametrize(("tolerance", "within"), [(1, False), (2, True)])
def test_a_wide_tolerance_does_not_excuse_a_value_that_is_decades_too_low(tolerance, within):
    advice = line({"exact": [1, 1], "tiny": 1e-8, "rough": [0.4, 2.5]}).sweep.advice(tolerance=tolerance)
    assert advice[["use", "within"]].values.tolist() == [["rough", within]]


def test_a_tie_is_shown(cli):
    text = words(cli("compare", line({"exact": [1, 1], "one": 1.05, "two": 1.05})))
    assert "one (tie)" in text
    assert "Ties: one = two." in text


@pytest.mark.parametrize("columns", [80, 100])
def test_it_fits_a_screen_and_breaks_no_word(cli, monkeypatch, columns):
    names = dict(zip("vwxyz", (f"long_name_of_formula_{x}" for x in "vwxyz"), strict=True))
    data = rough(0).assign_coords(estimator=["exact", *names.values()])
    data.attrs = cube({}, dict.fromkeys(data.estimator.values.tolist(), 1)).attrs
    for metric in ("loss", "delay_tail", "backlog_mean"):
        data.update({name.replace("overflow", metric): x for name, x in data.items() if "overflow" in name})
    monkeypatch.setenv("COLUMNS", str(columns))
    lines = cli("compare", data).out.splitlines()
    assert max(map(len, lines)) <= columns
    assert columns == 80 or len(lines) <= 45
    assert {word for text in lines for word in text.split() if word.startswith("long_")} <= {
        name + end for name in names.values() for end in ("", ",", ".", ";", "*")
    }
    assert any(text.startswith("Not shown: ") for text in lines)


def test_a_box_whose_name_is_too_long_for_its_column_stays_under_its_law():
    header = ["sessions", "where", "use", "cautious", "judged"]
    table = Table(header, "<<<<>", [["pareto", "0.350901 ≤ ρ ≤ 0.735586", "x" * 30, "y", "1/1"]])
    assert "  0.350901 ≤ ρ ≤ 0.735586" in tables._boxes(table, 62)


def test_markdown(cli):
    lines = cli("compare", surface(names=("a|b", "<i>")), "--format", "markdown").out.splitlines()
    assert lines[2:4] == [
        "| sessions | where | use | error | ±10% | cautious | judged |",
        "|---|---|---|---|---|---|---:|",
    ]
    assert r"| pareto | b ≤ 10 | \<i> | −9.0% to −0.10% | yes | a\|b +90% | 36/36 |" in lines


def test_an_overloaded_link_is_judged_for_its_loss_alone(cli):
    grid = {"duration": "geometric", "p": 0.5, "rho": [0.5, 1, 1.3], "b": [1, 5]}
    estimators = ["exact", "heavy_traffic", "scaled_overflow"]
    data = run_here(
        {"model": "slotted", "metrics": ["overflow", "loss"], "estimators": estimators, "grid": grid}
    )
    overflow, loss = (assert_true_advice(data, metric) for metric in ("overflow", "loss"))
    assert (overflow.cells.sum(), loss.cells.sum(), loss.judged.sum()) == (2, 6, 6)
    assert "unstable in 4" in words(cli("compare", data, "-m", "overflow"))
    text = words(cli("compare", data, "-m", "loss", "--by", "load"))
    assert "unstable" not in text
    assert "heavy load (rho ≥ 0.8): 4 cells" in text
    reference = data.sweep.plot("loss", "curves", x="rho").axes[0].lines[0]
    assert np.isfinite(reference.get_ydata()).all()


def test_a_lost_chunk_is_said_to_be_damage(cli, tmp_path):
    grid = {"duration": "geometric", "p": 0.5, "rho": [0.5, 0.8]}
    spec = {"model": "slotted", "metrics": ["backlog_mean"], "estimators": ["exact", "heavy_traffic"]}
    run_here(spec | {"grid": grid}, tmp_path / "a.zarr")
    (tmp_path / "a.zarr/backlog_mean/c/1/0").unlink()
    assert "the store may be damaged: `sweep status` tells" in words(cli("compare", tmp_path / "a.zarr"))
    assert "damaged" in words(cli("status", tmp_path / "a.zarr"))


def test_a_large_cube_shows_progress(cli, monkeypatch):
    assert cli("compare", surface()).err == ""
    monkeypatch.setattr("sweep.cli.analysis_options._RESULTS_WORTH_A_BAR", 100)
    assert "216 of 216 results" in cli("compare", surface()).err
