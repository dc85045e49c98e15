"""What `plan` and `run` say of references that are missing, and of cells that a spec no longer asks for."""

import logging
import re

import sweep
from sweep.cube.location import locate
from sweep.engine.clusters import choose_cluster
from sweep.engine.forecast import describe_plan
from sweep.engine.run import Options
from sweep.spec.gaps import describe_gaps
from sweep.spec.load import load_spec
from tests.support import command, run_here

PARETO = {"duration": "pareto", "alpha": 1.5, "rho": [0.5, 0.8, 1.2], "n": [1, 3, 10], "b": [1, 10]}


def gaps(grid, **keys):
    return list(describe_gaps(load_spec({"model": "slotted", "grid": grid, **keys})))


def test_a_gap_is_counted_placed_and_given_its_remedy():
    (gap,) = gaps(PARETO, estimators=["exact", "heavy_traffic"])
    assert gap.startswith("8 cells of overflow, all with rho = 0.5, 0.8; n = 3, 10:")
    assert "Add `importance_sampling`" in gap


def test_a_grid_that_exact_covers_has_no_gap():
    assert gaps(PARETO | {"n": 1}, estimators=["exact"]) == []


def test_a_metric_that_no_reference_gives_is_named():
    (gap,) = gaps(PARETO, metrics=["time_scale"])
    assert (
        gap
        == "12 cells of time_scale, all with rho = 0.5, 0.8: no exact or sampled method gives this metric."
    )


def test_plan_and_run_count_the_same(tmp_path):
    grid = 'duration = "geometric"\np = 0.5\nrho = [0.5, 1.5]\nn = [1, 2]\nb = [1, 2, 3]'
    (tmp_path / "a.toml").write_text(f'model = "slotted"\nestimators = ["taylor_3"]\n[grid]\n{grid}')
    assert re.search(r"taylor_3 +12 +0 +9 +3 ", command("plan", "a.toml", cwd=tmp_path).stdout)
    told = command("run", "a.toml", "--cluster", "none", cwd=tmp_path).stderr
    assert "3 of 3 results" in told
    assert re.search(r"3 results computed in .* s, 9 skipped, 0 already stored", told)


def test_cells_that_an_edited_spec_leaves_behind_are_named(tmp_path, caplog):
    grid = {"duration": ["pareto", "lomax"], "alpha": 3, "scale": 2, "rho": [0.3, 0.5, 0.7], "b": 1}
    spec = {"model": "slotted", "estimators": ["heavy_traffic", "light_traffic"], "grid": grid}
    run_here(spec, tmp_path / "cube")
    with caplog.at_level(logging.WARNING, "sweep"):
        sweep.run(spec, tmp_path / "cube", cluster="none")
        assert not caplog.text
        edited = spec | {"estimators": ["heavy_traffic"], "grid": grid | {"duration": "pareto", "rho": 0.5}}
        sweep.run(edited, tmp_path / "cube", cluster="none")
    plan = "\n".join(
        describe_plan(locate(tmp_path / "cube"), load_spec(edited), Options(choose_cluster("none")))
    )
    for told in (caplog.text, plan):
        assert all(words in told for words in ("light_traffic", "2 more values of rho", "lomax sessions"))
