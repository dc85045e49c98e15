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


WIDE = {"p": [0.2, 0.4, 0.6], "rho": [0.2, 0.3, 0.5, 0.7, 0.8, 1.1], "b": [1, 2, 4]}
APPENDED = {
    "a level": changed(grid=WIDE | {"b": [1, 2, 4, 5]}),
    "as many levels again": changed(grid=WIDE | {"b": [1, 2, 4, 5, 6, 7]}),
    "points and a level": changed(
        grid={"p": [0.2, 0.4, 0.6, 0.7], "rho": [*WIDE["rho"], 2], "b": [1, 2, 4, 5]}
    ),
    "an estimator": changed(grid=WIDE, estimators=[*SPEC["estimators"], "exact"]),
    "a metric": changed(grid=WIDE, metrics=["backlog_mean", "overflow"]),
}


def chunk_files(store):
    return {path: (path.read_bytes(), path.stat().st_ino) for path in store.glob("**/overflow*/c/*/*/*/*")}


@pytest.mark.parametrize("duration", ["geometric", ["geometric"]], ids=["plain", "grouped"])
@pytest.mark.parametrize("spec", APPENDED.values(), ids=APPENDED)
def test_what_is_added_at_the_ends_leaves_the_full_chunks_alone(store, monkeypatch, spec, duration):
    monkeypatch.setattr(grid, "_BLOCK_CELLS", 9)  # three loads in a chunk
    run_here(changed(grid=WIDE | {"duration": duration}), store)
    spec, before = spec | {"grid": spec["grid"] | {"duration": duration}}, chunk_files(store)
    assert_same_cube(run_here(spec, store), want := run_here(spec))
    assert len(before) > 20 and before.items() <= chunk_files(store).items()
    plain = xr.open_datatree(store, engine="zarr")
    assert_same_cube(plain if plain.children else plain.to_dataset(), want)


def test_any_series_of_growths_gives_the_fresh_cube(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_BLOCK_CELLS", 24)
    rng, names = np.random.default_rng(3), ["interpolation", "heavy_traffic", "light_traffic"]
    for trial in range(4):
        axes, estimators = {"p": [0.3, 0.4], "rho": [0.3, 0.4, 0.5], "b": [10, 20, 30, 40]}, 1
        for _ in range(7):
            spec = changed(estimators=names[:estimators], grid=axes)
            got, want = run_here(spec, tmp_path / f"{trial}.zarr"), run_here(spec)
            xr.testing.assert_allclose(got, want, rtol=1e-13, atol=0)
            estimators += rng.random() < 0.2
            name = rng.choice(["p", "rho", "b", "b"])
            step = (3 if name == "b" else 0.03) * (1 if rng.random() < 0.75 else -1)
            axes[name] = sorted({*axes[name], round(axes[name][-1] + step, 2)})


def test_a_lost_chunk_of_the_added_levels_is_computed_again(store, monkeypatch, caplog, computed):
    monkeypatch.setattr(grid, "_BLOCK_CELLS", 9)
    run_here(changed(grid=WIDE), store)
    whole = run_here(APPENDED["a level"], store)
    (store / "overflow_high/c/0/1/0/1").unlink()
    computed.clear()
    assert_same_cube(run_here(APPENDED["a level"], store), whole)
    assert "3 stored results are damaged" in caplog.text and computed == [
        ("simulation", rho, [5]) for rho in (0.2, 0.3, 0.5)
    ]


@pytest.mark.parametrize("path", ["../outside/file", "link/file"])
def test_finishing_a_swap_changes_nothing_outside_the_store(tmp_path, store, path):
    run_here(changed(estimators=["interpolation"]), store)
    for folder in (outside := tmp_path / "outside", store / ".sweep/staged/link"):
        folder.mkdir(parents=True)
        (folder / "file").write_text(folder.name)
    (store / "link").symlink_to(outside)
    (store / ".sweep/retired.json").write_text(f'["{path}"]')
    (store / ".sweep/ready").write_text("1")
    with pytest.raises(sweep.StoreError, match="link out of the store"):
        sweep.open(store)
    assert (outside / "file").read_text() == "outside"


COPIES = {
    "scaled": {"scale_factor": 0.01},
    "packed": {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -1},
    "masked": {"_FillValue": -1.0},
    "rounded": {"dtype": "float32"},
    "turned": None,
}


@pytest.mark.filterwarnings("ignore:.*(Zarr|zarr)")
@pytest.mark.parametrize("encoding", COPIES.values(), ids=COPIES)
def test_a_run_refuses_a_copy_whose_stored_numbers_mean_something_else(tmp_path, store, encoding):
    cube, more = run_here(SPEC), changed(grid={"b": [1, 4, 9]})
    copy = cube if encoding else cube.transpose("estimator", "b", "rho")
    copy.to_zarr(store, zarr_format=3, encoding={"overflow": encoding or {}})
    before = files_of(store)
    with pytest.raises(sweep.StoreError, match="a run cannot add to it"):
        run_here(more, store)
    assert files_of(store) == before
    cube.to_zarr(tmp_path / "plain.zarr", zarr_format=3)
    assert_same_cube(run_here(more, tmp_path / "plain.zarr"), run_here(more))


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
