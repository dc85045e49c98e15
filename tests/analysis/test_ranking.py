import itertools

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.analysis import cubes, ranking
from sweep.analysis.tally import Quantiles
from sweep.common.status import Status
from tests.analysis.handmade import INF, NAN, cube, line, sample, surface, two_laws


def order(estimators, **options):
    return list(line(estimators).sweep.rank("overflow", **options).index)


def test_the_figures_of_a_ranking():
    errors = np.array([0.01, -0.05, 0.2, 0.5, -0.4, NAN, 0.0])
    truth = sample([1, 1, 1, 1, 1, 1, NAN], 0.02, [Status.OK] * 6 + [Status.PENDING])
    row = line({"simulation": truth, "formula": 1 + errors}).sweep.rank("overflow").loc["formula"]
    sizes = np.abs(errors[:5])
    assert_allclose([row["median"], row.p90, row.worst], np.quantile(sizes, [0.5, 0.9, 1]))
    assert (row.cells, row.coverage, row.within, row.safe, row.unresolved) == (5, 5 / 6, 0.4, 0.6, 0.2)
    assert (row.worst_at, row.worst_factor_at) == ({"b": 3}, {"b": 4})
    assert_allclose([row.median_factor, row.worst_factor], [1.2, 1 / 0.6])


def test_the_safe_side_is_the_metric_s_and_a_negative_value_is_never_on_it():
    data = line({"exact": [1, 1, 1, 1], "formula": [0.5, 1, 2, -1]}, safe_side="below")
    assert data.sweep.rank("overflow").safe.item() == 0.5


def test_applying_only_in_easy_cells_is_no_advantage():
    estimators = {"exact": [1] * 5, "shy": [1.02, 1.02, NAN, NAN, NAN], "bold": [1.01, 1.01, 2, 2, 2]}
    assert order(estimators) == ["bold", "shy"]


def test_applying_only_in_hard_cells_is_no_handicap():
    estimators = {"exact": [1] * 5, "general": [1, 1, 1, 9, 9], "special": [NAN, NAN, NAN, 2, 2]}
    assert order(estimators) == ["special", "general"]


def test_of_two_that_never_meet_the_one_that_serves_more_cells_leads():
    assert order({"exact": [1] * 3, "one": [1, NAN, NAN], "two": [NAN, 1.05, 1.05]}) == ["two", "one"]


@pytest.mark.parametrize("bad", [-1e-9, 0, 1e-30, INF, {"value": NAN, "status": Status.FAILED}])
def test_being_negative_zero_or_failed_is_worse_than_being_far_too_high(bad):
    assert order({"exact": [1, 1], "bad": bad, "high": 50}) == ["high", "bad"]


def test_failures_count_against_an_estimator_and_pending_cells_do_not():
    status = [Status.OK, Status.FAILED, Status.FAILED, Status.PENDING]
    data = line({"exact": [1] * 4, "formula": {"value": [1, NAN, NAN, NAN], "status": status}})
    row = data.sweep.rank("overflow").loc["formula"]
    assert (row.cells, row.failed, row["median"], row.within) == (3, 2, INF, 1 / 3)


def test_agreeing_with_an_underflow_is_no_merit():
    data = line({"exact": [1e-300, 0, 0], "zero": 0, "close": [2e-300, 1e-315, 0]})
    table = data.sweep.rank("overflow")
    assert (list(table.index), list(table.cells), list(table.within)) == (["close", "zero"], [1, 1], [0, 0])
    assert list(data.sweep.best("overflow").values) == ["close", "", ""]


def test_the_sessions_of_all_classes_count():
    data = flat({"load_ratio_3": [0, 1]}, n=4.0, n_ratio_2=1.0, n_ratio_3=1.0).assign_attrs(model="classes")
    assert list(regime_cells(data, "sessions").values()) == [1, 1]


def test_an_even_duel_goes_to_the_one_that_misses_by_less():
    assert order({"exact": [1, 1], "erratic": [1, 0], "steady": [2, 2]}) == ["steady", "erratic"]


def test_noise_decides_no_duel():
    data = line({"simulation": sample([1, 1], 0.1), "one": 1.01, "two": 1.05})
    assert list(data.sweep.rank("overflow").beats) == [0, 0]


def test_a_sample_is_not_judged_against_itself():
    table = line({"exact": [1, NAN], "simulation": sample([1.5, 1], 0.1)}).sweep.rank("overflow")
    assert (table.index.item(), table.cells.item(), table["median"].item()) == ("simulation", 1, 0.5)


def regime_cells(data, by):
    table = data.sweep.rank("overflow", by).xs("formula", level="estimator")
    return table.cells.drop("all").to_dict()


def flat(axes, **fixed):
    return cube(axes, {"exact": 1, "formula": 1}, **fixed)


def test_load_buffer_and_session_regimes():
    data = flat({"rho": [0.1, 0.3, 0.5, 0.8], "n": [1, 20], "b": [10, 11, 12]}, q=1.0, c=1.0)
    assert list(regime_cells(data, "load").values()) == [12, 6, 6]
    assert regime_cells(data, "buffer") == {"small buffer (b ≤ 10)": 8, "large buffer (b > 10)": 16}
    assert list(regime_cells(data, "sessions").values()) == [18, 6]
    assert len(regime_cells(data, ["load", "buffer"])) == 6


@pytest.mark.parametrize(
    ("axes", "fixed", "short", "long"),
    [
        ({"alpha": [1.5, 2, 2.1]}, {}, 1, 2),
        ({"beta": [0.1, 2]}, {"duration": "weibull"}, 2, 0),
        ({"detail": ["bernoulli", "fbm"], "hurst": [0.5, 0.8]}, {"alpha": 3}, 3, 1),
        ({"inner_alpha": [1.5, 3]}, {"duration": "geometric", "detail": "nested"}, 1, 1),
    ],
)
def test_dependence_follows_from_the_laws(axes, fixed, short, long):
    found = regime_cells(flat(axes, **fixed), "dependence")
    assert (found.get("short-range dependence", 0), found.get("long-range dependence", 0)) == (short, long)


def test_own_bins_work_on_a_derived_load():
    data = flat({"rate": [0.1, 0.2, 0.4], "q": [1.0, 2.0]})
    data = data.assign_coords(rho=data.q * data.rate)
    assert regime_cells(data, {"rho": [0.4, 0.2]}) == {"rho < 0.2": 1, "0.2 ≤ rho < 0.4": 2, "rho ≥ 0.4": 3}
    assert regime_cells(data, "q") == {"q = 1": 3, "q = 2": 3}


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("lod", "`load`"),
        ({"rho": ["x"]}, "numbers to cut"),
        ({"load": [1]}, "fixed bins"),
        ("sessions", "rho"),
    ],
)
def test_bad_regimes_are_refused(by, message):
    with pytest.raises(sweep.SpecError, match=message):
        surface().sweep.rank("overflow", by)


def test_each_law_of_a_tree_is_ranked():
    table = two_laws().sweep.rank("overflow", "load")
    assert table.index.names == ["duration", "regime", "estimator"]
    assert table.loc["pareto"].xs("heavy load (rho ≥ 0.8)").cells.tolist() == [12, 12]
    assert table.loc["geometric"].xs("light load (rho ≤ 0.3)").index[0] == "light"


def test_the_region_in_words():
    regions = surface().sweep.rank("overflow").region
    assert regions.to_dict() == {"light": "b ≤ 10", "heavy": "rho = 0.9, b ≤ 50"}


@pytest.mark.parametrize("seed", range(8))
def test_a_region_holds_no_miss(seed):
    rng = np.random.default_rng(seed)
    axes = {"rho": np.arange(1, 8) / 10, "n": np.arange(1, 5), "b": np.arange(300.0 if seed % 2 else 6.0)}
    shape = [len(values) for values in axes.values()]
    data = cube(axes, {"exact": 1, "formula": rng.choice([1, 2, NAN], shape, p=[0.85, 0.05, 0.1])})
    (survey,) = ranking.survey_cube(data, by=[])
    region = survey.overall.standings[0].region
    query = region.words.replace(" = ", " == ").replace("≤", "<=").replace("≥", ">=").replace(", ", " and ")
    inside = (
        data.overflow.sel(estimator="formula").to_dataframe().reset_index().query(query).overflow.dropna()
    )
    assert len(inside) == region.cells > 1
    assert (inside == 1).all()


def test_blocks_do_not_change_a_ranking(monkeypatch):
    whole = surface().sweep.rank("overflow", "load")
    monkeypatch.setattr(cubes, "BLOCK_CELLS", 12)
    chunked = surface().chunk(estimator=1, rho=2)
    assert len(list(cubes.blocks(chunked.overflow.isel(estimator=0), cubes.BLOCK_CELLS))) > 1
    pd.testing.assert_frame_equal(chunked.sweep.rank("overflow", "load"), whole, check_exact=True)


def test_blocks_tile_an_array_with_whole_chunks():
    array = cube({"rho": range(50), "b": range(7)}, {"exact": 1}).overflow[0].chunk(rho=4)
    seen = np.zeros(array.shape, int)
    for block in cubes.blocks(array, 60):
        seen[tuple(block.values())] += 1
        assert block["rho"].start % 4 == 0
        assert array.isel(block).size <= 60
    assert (seen == 1).all()


def test_a_large_cube_is_ranked_block_by_block():
    data = cube({"rho": np.linspace(0.01, 0.99, 2100), "b": np.arange(1000.0)}, {"exact": 1, "formula": 1})
    data = data.chunk(estimator=1, rho=200)
    errors = da.broadcast_to(da.linspace(0, 1, 1000), (2100, 1000), chunks=(200, 1000))
    data["overflow"].data = da.stack([da.ones_like(errors), 1 + errors])
    row = data.sweep.rank("overflow").loc["formula"]
    assert (row.cells, row.worst, row.within) == (2_100_000, 1, 0.1)
    assert_allclose([row["median"], row.p90], [0.5, 0.9], rtol=1e-3)


def test_quantiles_are_exact_or_close():
    numbers = np.append(np.random.default_rng(1).lognormal(0, 20, 5001), [0, INF])
    for (exact, rtol), fraction in itertools.product([(True, 1e-12), (False, 5e-4)], [0.5, 0.9]):
        quantiles = Quantiles(exact)
        for part in np.array_split(numbers, 7):
            quantiles.add(part)
        assert_allclose(np.log1p(quantiles.at(fraction)), np.log1p(np.quantile(numbers, fraction)), rtol=rtol)
        assert (quantiles.at(0), quantiles.at(1)) == (0, INF)
