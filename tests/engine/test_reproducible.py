"""A result depends on its point and the seed, and on nothing else."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cube import writer
from sweep.engine import jobs
from sweep.engine.experiments import experiment_seed
from sweep.models import get_model
from tests.support import assert_same_cube, run_here

# Two cubes of failed results would be equal.
pytestmark = pytest.mark.filterwarnings("error:.*results failed")

GRID = {"duration": "pareto", "alpha": 1.6, "rho": [0.4, 0.7], "b": [0, 5, 50]}
SPEC = {"model": "slotted", "estimators": ["simulation"], "grid": GRID, "simulation": {"budget": 2e5}}


def test_workers_do_not_change_a_bit():
    # Long enough for each point to be split among the workers.
    spec = SPEC | {"estimators": ["exact", "simulation", "mittag_leffler"], "simulation": {"budget": 1e8}}
    assert_same_cube(sweep.run(spec, workers=2, progress=False), run_here(spec))


def test_other_points_levels_and_metrics_do_not_change_a_bit():
    alone = run_here(SPEC | {"grid": GRID | {"rho": 0.7, "b": 5, "q": 1}})
    among = run_here(SPEC | {"grid": GRID | {"alpha": [1.6, 3]}, "metrics": ["backlog_mean", "overflow"]})
    xr.testing.assert_equal(among.sel(alpha=1.6, rho=0.7, b=5)[list(alone)], alone)


@pytest.fixture
def moody(monkeypatch):
    """A spec whose formula shows all of its batch in each result, as round-off does in the last bit."""
    formula = get_model("slotted").estimators["heavy_traffic"]

    def evaluate(points, levels, metric):
        return np.array(points.rho.sum() + (levels.sum() if metric == "overflow" else 0))

    monkeypatch.setattr(formula, "evaluate", evaluate)
    monkeypatch.setattr(formula, "seconds", lambda points, levels: 0.15)
    grid = {"duration": "geometric", "p": 0.5, "rho": np.arange(1, 12) / 12, "b": [1, 2]}
    return SPEC | {"estimators": ["heavy_traffic"], "metrics": ["overflow", "backlog_mean"], "grid": grid}


@pytest.mark.parametrize("writes", [1, 4])
def test_a_resumed_formula_gets_the_same_batches(moody, tmp_path, monkeypatch, writes):
    whole, write, left = run_here(moody), writer._write, list(range(writes))

    def write_until_full(*arguments):
        if not left:
            raise OSError("No space left on device")
        left.pop()
        write(*arguments)

    with monkeypatch.context() as patch, pytest.raises(sweep.StoreError, match="finished results are kept"):
        patch.setattr(writer, "_MOST_WAITING_CELLS", 0)
        patch.setattr(writer, "_write", write_until_full)
        run_here(moody, tmp_path)
    assert_same_cube(run_here(moody, tmp_path), whole)


def test_a_formula_that_lost_its_worker_gets_the_same_batch(moody, monkeypatch):
    whole, compute, deaths = run_here(moody), jobs.compute, [SystemExit()]

    def die_once(batch):
        if deaths:
            raise deaths.pop()
        return compute(batch)

    monkeypatch.setattr(jobs, "compute", die_once)
    assert_same_cube(run_here(moody), whole)


def test_another_seed_gives_other_samples():
    assert (abs(run_here(SPEC).overflow - run_here(SPEC | {"seed": 1}).overflow) > 0).all()  # NaN is not


def test_seeds_are_made_as_in_the_first_release():
    """A grown cube equals a fresh one only as long as this holds."""
    assert (
        experiment_seed(0, "simulation", {"rho": 0.5, "duration": "uniform"}, 1000)
        == 0x3151F0B0707BA68FEAF291C0E43B99FE
    )


def test_precision_stops_early_and_an_unreachable_one_uses_the_budget():
    easy = run_here(
        SPEC | {"grid": GRID | {"alpha": 4, "b": 0}, "simulation": {"budget": 1e10, "precision": 0.1}}
    )
    assert (easy.overflow_budget < 1e8).all()
    assert (easy.overflow_high - easy.overflow_low <= 0.2 * easy.overflow).all()
    hard = run_here(SPEC | {"simulation": {"budget": 2e6, "precision": 1e-6}})
    assert_same_cube(hard, run_here(SPEC | {"simulation": {"budget": 2e6}}))


@pytest.mark.parametrize("law", [{"duration": "geometric", "p": 0.5}, {"duration": "pareto", "alpha": 2.5}])
def test_each_level_of_importance_sampling_stops_by_itself(law):
    def sampled(levels, metrics, **settings):
        spec = {"model": "slotted", "estimators": ["importance_sampling"], "metrics": metrics}
        spec["importance_sampling"] = settings
        return run_here(spec | {"grid": law | {"rho": 0.3, "q": 0.5, "n": 4, "b": levels}})

    both = sampled([0, 8], ["overflow", "loss"], precision=0.1)
    assert both.loss_budget.sel(b=0) < both.loss_budget.sel(b=8)
    assert (both.loss_high - both.loss_low <= 0.2 * both.loss).all()
    for b in (0, 8):
        alone = sampled([b], ["loss"], budget=both.loss_budget.sel(b=b).item())
        assert alone.loss.item() == both.loss.sel(b=b).item()
