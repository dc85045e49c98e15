import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.common import waiting
from sweep.spec import applicability
from sweep.spec.load import load_spec
from tests.support import command

GRID = {"duration": "pareto", "alpha": 1.5, "rho": 0.5, "b": [1, 10]}


def spec(grid=None, **keys):
    grid = {key: value for key, value in (GRID | (grid or {})).items() if value is not None}
    return {"model": "slotted", "grid": grid} | keys


MISTAKES = [
    (spec({"alpha": None, "alhpa": 1.5}), "grid.alhpa = 1.5: .*Did you mean `alpha`"),
    (spec(estimators=["exakt"]), 'estimators = "exakt": .*Did you mean `exact`'),
    (spec(estimators=["zzz"]), "Choose from exact, .*taylor_1 … taylor_"),
    (spec(metrics=["overfow"]), "Did you mean `overflow`"),
    (spec(model="sloted"), "Did you mean `slotted`"),
    (spec(budget=1e6), r"budget = 1000000: .*Move it under \[simulation\]"),
    (spec({"seed": 1}), "grid.seed = 1: .*Move it to the top"),
    (spec(ρ=0.5), r"Move it under \[grid\]"),
    (spec({"b": pd.DataFrame([2, 3])}), "has several dimensions"),
    (spec({"b": np.ma.array([2, 3], mask=[0, 1])}), "is not a number"),
    (spec({"b": np.timedelta64(3, "D")}), "is not a number"),
    (spec({"b": [2, np.inf]}), "grid.b = inf: must be"),
    (spec({"b": 10**5000}), "grid.b = .*is far too large"),
    (spec({"duration": {"pareto": 1}}), "grid.duration = .*is unknown"),
    (spec(estimators={"exact": False}), "estimators = .*is unknown"),
    (spec(formulas="~no_such_user/mine.py"), "cannot be read"),
    ({"model": "slotted", "grid": [GRID]}, "grid: is no table"),
    ("~no_such_user/spec.toml", "cannot be read"),
    (spec({"duration": "exponential"}), "is called `geometric` in this model"),
    (spec({"beta": 0.5}), "grid.beta = 0.5: is not used by any chosen law"),
    (spec({"rate": 0.1}), "Give `rho` or `rate`, not both"),
    (spec({"rho": None}), "grid.rho: is missing"),
    (spec({"b": None}, metrics=["overflow"]), "grid.b: is missing"),
    (spec({"scale": 2, "mean_duration": 9}), "Give `scale` or `mean_duration`, not both"),
    (spec({"alpha": [1, 1.5]}), "grid.alpha = 1: must be a number above 1"),
    (spec({"rho": [0.5, np.nan]}), "grid.rho = nan: is not a number"),
    (spec({"rho": np.inf}), "grid.rho = inf: must be"),
    (spec({"rho": True}), "is not a number"),
    (spec({"rho": []}), "grid.rho = .*is empty"),
    (spec({"rho": [[0.1, 0.2]]}), "is not a number"),
    (spec({"rho": "0,5"}), "write a point instead"),
    (spec({"rho": {"from": 0.9, "to": 0.1, "step": 0.1}}), "runs backward. Swap"),
    (spec({"rho": {"from": 0.1, "to": 0.9}}), "either `step` or `num`"),
    (spec({"b": {"from": 0, "to": 9, "num": 3, "log": True}}), "a `from` above 0"),
    (spec({"n": 2.5}), "must be a whole number"),
    (spec({"n": 2, "b": None, "B": 10}), "grid.B = 10: is ambiguous where n is not 1"),
    (spec({"n": [1, 2], "C": 10}), "grid.C = 10: is ambiguous"),
    (spec({"q": 1.5}), "grid.q = 1.5: .*at most one packet"),
    (spec(estimators=["light_traffic"]), '"light_traffic": applies nowhere .*finite variance'),
    (spec(simulation={"precision": 5}), "simulation.precision = 5: .*between 0 and 1"),
    (spec(seed=0.5), "seed = 0.5: must be a whole number"),
    ({"model": "slotted"}, "grid: is missing"),
    (42, "A spec is the path of a TOML file, or a dict"),
    ("no such file.toml", "no such file.toml cannot be read"),
]


@pytest.mark.parametrize(("given", "message"), MISTAKES, ids=[message[:30] for _, message in MISTAKES])
def test_a_mistake_names_the_key_the_value_and_the_remedy(given, message):
    with pytest.raises(sweep.SpecError, match=message):
        load_spec(given)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b = [0,5, 1,5]", "line 6, .* is ambiguous"),
        ("b = [0,5, 1, 1,5, 2]", "line 6, .* is ambiguous"),
        ("b = [\n  0,5,\n  1,5,\n]", "line 6, .* is ambiguous"),
        ("b = 1,000,000", "without separators"),
        ("b = 2020-01-01", "is not a number"),
        ("b = " + "9" * 5000, "a number too long"),
        ("b = " + "[" * 5000, "a list too deep"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_the_text(tmp_path, line, message):
    path = tmp_path / "spec.toml"
    path.write_text('model = "slotted"\n[grid]\nduration = "pareto"\nalpha = 1.5\nrho = 0.5\n' + line)
    with pytest.raises(sweep.SpecError, match=message):
        load_spec(path)


HUGE = {"from": 1, "to": 10_000, "step": 1}


@pytest.mark.parametrize(
    "given",
    [
        spec({"b": {"from": 0, "to": 1e12, "step": 1}}),
        spec({"b": {"from": 0, "to": 1, "num": 1e12}}),
        spec({"b": range(10**30)}),
        spec({"b": HUGE, "n": HUGE, "c": HUGE}),
        spec({"b": 1e16}),
        spec(simulation={"budget": 1e14}),
    ],
)
def test_past_a_limit_nothing_large_is_allocated(given):
    load_spec(spec())
    tracemalloc.start()
    try:
        with pytest.raises(sweep.SpecError, match=r"limit|at most|from 100 to"):
            load_spec(given)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.fixture
def few_points_screened(monkeypatch):
    counts, screening = [], applicability.Screening

    def counting(model, points):
        counts.append(len(points))
        assert sum(counts) < 50_000
        return screening(model, points)

    monkeypatch.setattr(applicability, "Screening", counting)


VAST = {"q": np.arange(1, 101) / 100, "n": HUGE, "c": HUGE}


@pytest.mark.usefixtures("few_points_screened")
@pytest.mark.parametrize(
    ("levels", "message"), [(1, "Give `out`"), (range(9), r"for each of \d+ estimators, and the limit is")]
)
def test_a_cube_that_is_too_large_is_refused_without_a_pass_over_its_points(levels, message):
    with pytest.raises(sweep.SpecError, match=message):
        sweep.run(spec(VAST | {"q": VAST["q"][:50], "b": levels}), cluster="none")


@pytest.mark.usefixtures("few_points_screened")
def test_a_vast_grid_loads_without_a_pass_over_its_points():
    assert load_spec(spec(VAST, estimators="simulation")).cell_count == 2 * 10**10


def test_an_estimator_that_applies_at_one_inner_point_is_found():
    grid = {"c": np.arange(1, 9000) / 1000, "b": 1}
    assert load_spec(spec(grid, estimators="mittag_leffler")).estimators


def test_a_long_pass_says_how_far_it_is(monkeypatch, caplog):
    monkeypatch.setattr(waiting, "_FIRST_SECONDS", 0.01)
    with waiting.announced("Planning", 10**10, "cells") as count:
        count.done = 10**9
        for _ in range(3000):
            if "Planning 10,000,000,000 cells: 10% after" in caplog.text:
                return
            time.sleep(0.01)
    pytest.fail("It said nothing.")


def test_the_command_reports_all_mistakes_at_once_and_writes_nothing(tmp_path):
    text = 'model = "slotted"\nestimators = ["exakt"]\n'
    text += '[grid]\nduration = "pareto"\nalpha = 0.9\nrho = 0,5\nb = []'
    (tmp_path / "bad.toml").write_text(text)
    result = command("run", "bad.toml", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("Error: bad.toml has 4 mistakes:")
    assert all(part in result.stderr for part in ("exakt", "grid.alpha = 0.9", "rho = 0,5", "grid.b = []"))
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]
