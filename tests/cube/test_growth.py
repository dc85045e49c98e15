import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.common.status import Status
from sweep.engine import jobs
from sweep.models import get_model
from sweep.spec import grid
from tests.support import assert_same_cube, files_of, run_here

# Two cubes of failed results would be equal.
pytestmark = pytest.mark.filterwarnings("error:.*results failed")

GRID = {"duration": "geometric", "p": 0.5, "rho": [0.3, 0.7], "b": [1, 4]}
SPEC = {
    "model": "slotted",
    "estimators": ["simulation", "interpolation"],
    "metrics": ["overflow"],
    "grid": GRID,
    "simulation": {"budget": 20_000},
}


def changed(*, grid=None, **keys):
    return SPEC | keys | {"grid": {k: v for k, v in (GRID | (grid or {})).items() if v is not None}}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "cube.zarr"


@pytest.fixture
def computed(monkeypatch):
    """Lists the estimator, load and levels of each point that is computed."""
    seen, compute = [], jobs.compute

    def spy(batch):
        seen.extend((batch.estimator.name, rho, batch.levels.tolist()) for rho in batch.points.rho.tolist())
        return compute(batch)

    monkeypatch.setattr(jobs, "compute", spy)
    return seen


GROWTHS = {
    "values before, between and after": changed(
        grid={"rho": [0.1, 0.1 + 0.2, 0.5, 0.7, 0.9], "b": [0, 1, 2, 4]}
    ),
    "a fixed key becomes an axis": changed(grid={"p": [0.2, 0.5]}),
    "a default becomes an axis": changed(grid={"q": [0.5, 1], "n": [1]}),
    "a choice becomes an axis": changed(grid={"arrivals": ["geometric", "poisson"]}),
    "a choice brings a key": changed(grid={"detail": ["bernoulli", "markov"], "burst": [2, 3]}),
    "a choice brings a choice with keys": changed(
        grid={"detail": ["bernoulli", "nested"], "inner_duration": "geometric", "inner_p": [0.3, 0.5]}
    ),
    "an estimator": changed(estimators=["heavy_traffic", "simulation", "interpolation"]),
    "a metric": changed(metrics=["backlog_mean", "overflow"]),
    "a law": changed(grid={"duration": ["geometric", "uniform"], "scale": 4}),
    "a list of one law": changed(grid={"duration": ["geometric"]}),
    "a budget": changed(simulation={"budget": 50_000}),
}


@pytest.mark.parametrize("spec", GROWTHS.values(), ids=GROWTHS)
def test_a_grown_cube_equals_a_fresh_one(store, spec):
    run_here(SPEC, store)
    assert_same_cube(run_here(spec, store), run_here(spec))


def test_growth_across_many_chunks(store, monkeypatch):
    monkeypatch.setattr(grid, "_BLOCK_CELLS", 12)
    cheap = {"estimators": ["interpolation"]}
    run_here(changed(**cheap, grid={"p": [0.2, 0.4, 0.6], "rho": [0.2, 0.3, 0.7, 0.8]}), store)
    more = changed(
        **cheap, grid={"p": [0.1, 0.2, 0.4, 0.5, 0.6], "rho": np.arange(1, 10) / 10, "b": [1, 2, 4]}
    )
    assert_same_cube(run_here(more, store), run_here(more))


def test_a_cube_without_levels_gains_them_and_a_sampler(store):
    run_here(changed(estimators=["heavy_traffic"], metrics=["backlog_mean"], grid={"b": None}), store)
    more = changed(estimators=["simulation", "heavy_traffic"], metrics=["overflow", "backlog_mean"])
    assert_same_cube(run_here(more, store), run_here(more))


def test_the_derived_load_grows_with_its_keys(store):
    by_rate = {"rho": None, "rate": [0.1, 0.3]}
    run_here(changed(grid=by_rate), store)
    cube = run_here(changed(grid=by_rate | {"q": [0.5, 1]}), store)
    assert cube.rho.values.tolist() == [[0.1, 0.2], [0.3, 0.6]]


def test_only_missing_cells_are_computed(store, computed):
    run_here(SPEC, store)
    before = files_of(store)
    computed.clear()
    run_here(SPEC, store)
    run_here(changed(grid={"rho": 0.1 + 0.2}), store)
    assert computed == []
    assert files_of(store) == before
    run_here(changed(grid={"rho": [0.3, 0.5, 0.7]}), store)
    assert sorted(computed) == [("interpolation", 0.5, [1, 4]), ("simulation", 0.5, [1, 4])]


def test_a_formula_is_not_asked_again_for_old_levels_of_old_points(store, computed):
    run_here(changed(estimators=["interpolation"]), store)
    computed.clear()
    run_here(changed(estimators=["interpolation"], grid={"rho": [0.3, 0.5], "b": [1, 2, 4]}), store)
    assert sorted(computed) == [("interpolation", 0.3, [2]), ("interpolation", 0.5, [1, 2, 4])]


def test_a_smaller_grid_drops_nothing_and_unasked_cells_stay_pending(store):
    first = run_here(SPEC, store)
    cube = run_here(changed(estimators=["interpolation"], grid={"rho": 0.5, "p": 0.8}), store)
    xr.testing.assert_equal(cube.sel(p=0.5, rho=[0.3, 0.7]), first)
    asked = cube.overflow_status.sel(estimator="interpolation", p=0.8, rho=0.5)
    assert (asked == Status.OK).all()
    assert (cube.overflow_status != Status.PENDING).sum() == first.overflow.size + asked.size


def test_another_law_moves_the_first_into_its_group(store):
    first = run_here(SPEC, store)
    tree = run_here(changed(grid={"duration": "uniform", "p": None, "scale": 3}), store)
    xr.testing.assert_equal(tree["geometric"].to_dataset(), first)
    assert set(run_here(SPEC, store).children) == {"geometric", "uniform"}


def test_a_tighter_precision_redoes_only_the_cells_that_miss_it(store):
    def spec(precision):
        settings = {"budget": 1e8, "precision": precision}
        return changed(estimators=["simulation"], simulation=settings, grid={"b": 4, "rho": [0.2, 0.8]})

    first = run_here(spec(0.5), store).squeeze()
    widths = ((first.overflow_high - first.overflow_low) / (2 * first.overflow)).values
    between = float(widths.mean())
    second = run_here(spec(between), store).squeeze()
    assert (second.overflow_budget > first.overflow_budget).values.tolist() == (widths > between).tolist()
    assert (second.overflow_high - second.overflow_low <= 2 * between * second.overflow).all()


def test_a_smaller_budget_keeps_the_better_result(store):
    first = run_here(SPEC, store)
    assert_same_cube(run_here(changed(simulation={"budget": 5000}), store), first)


def test_a_corrected_estimator_is_computed_again(store, computed, monkeypatch):
    run_here(SPEC, store)
    computed.clear()
    monkeypatch.setattr(get_model("slotted").estimators["interpolation"], "version", "corrected")
    run_here(SPEC, store)
    assert [name for name, *_ in computed] == ["interpolation"] * 2


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (changed(seed=3), "`seed` is 0 in the cube, and 3 in the spec"),
        (changed(grid={"rho": None, "rate": 0.1}), "over `rho`, and the spec gives `rate`"),
        (changed(grid={"p": None, "mean_duration": 2}), "over `p`, and the spec gives `mean_duration`"),
        (
            {
                "model": "packet",
                "estimators": "poisson",
                "grid": {"duration": "uniform", "scale": 1, "rho": 0.5},
            },
            "`model` is slotted in the cube, and packet in the spec",
        ),
    ],
)
def test_results_that_do_not_belong_together_are_refused(store, spec, message):
    run_here(SPEC, store)
    before = files_of(store)
    with pytest.raises(sweep.StoreError, match=message):
        run_here(spec, store)
    assert files_of(store) == before
    assert_same_cube(run_here(spec, store, overwrite=True), run_here(spec))


def test_a_cube_opened_before_growth_refuses_to_read_other_points(store):
    kept = run_here(SPEC, store)
    lazy = sweep.open(store)
    run_here(changed(grid={"rho": [0.1, 0.3, 0.7]}), store)
    with pytest.raises(sweep.StoreError, match="Open it again"):
        lazy.load()
    assert_same_cube(kept, run_here(SPEC))
