import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sweep
from sweep.common.status import Status
from tests.analysis.handmade import INF, NAN, line, sample, surface, two_laws
from tests.support import ENVIRONMENT, run_here

OK, PENDING, UNCONVERGED = Status.OK, Status.PENDING, Status.UNCONVERGED


def test_the_reference_is_exact_else_the_tightest_sample_else_none():
    cube = line(
        {
            "simulation": sample(
                [2, 2, 2, 2, 2], [0, 0.1, 0.4, 0.1, 0.1], [OK, OK, OK, UNCONVERGED, PENDING]
            ),
            "importance_sampling": sample([3, 3, 3, 3, 3], 0.3, [OK, OK, OK, OK, UNCONVERGED]),
            "exact": {"value": [1, 1, 1, 1, 1], "status": [OK, UNCONVERGED, PENDING, PENDING, UNCONVERGED]},
            "formula": [6, 6, 6, 6, 6],
        }
    )
    reference = cube.sweep.reference("overflow")
    assert list(reference.source.values) == ["exact", "simulation", *2 * ["importance_sampling"], ""]
    assert_array_equal(reference.value, [1, 2, 3, 3, NAN])
    assert_allclose(reference.high, [1, 2.1, 3.3, 3.3, NAN])
    assert_array_equal(cube.sweep.error("overflow").sel(estimator="formula"), [5, 2, 1, 1, NAN])
    chosen = cube.sweep.reference("overflow", reference=["simulation", "formula"])
    assert_array_equal(chosen.value, [2, 2, 2, 6, 6])


def test_a_sample_that_never_saw_the_event_is_no_reference():
    cube = line({"simulation": {"value": [0, 0, 1], "low": [0, 0, NAN], "high": [1e-6, 0, NAN]}})
    assert list(cube.sweep.reference("overflow").source.values) == ["", "simulation", ""]


@pytest.mark.parametrize(
    ("estimate", "truth", "relative", "absolute", "log10"),
    [
        (2, 20, -0.9, -18, -1),
        (0, 0, 0, 0, 0),
        (1, 0, INF, 1, INF),
        (1, -0.0, INF, 1, INF),
        (-1, 0, -INF, -1, -INF),
        (0, 1, -1, -1, -INF),
        (-1, 1, -2, -2, -INF),
        (INF, INF, 0, 0, 0),
        (1, INF, -1, -INF, -INF),
        (INF, 1, INF, INF, INF),
        (-INF, INF, -INF, -INF, -INF),
        (1e300, 1e-300, INF, 1e300, 600),
        (1e-300, 1e300, -1, -1e300, -600),
        (NAN, 1, NAN, NAN, NAN),
        (-1, NAN, NAN, NAN, NAN),
    ],
)
def test_every_case_has_a_defined_error(estimate, truth, relative, absolute, log10):
    cube = line({"exact": [truth], "formula": [estimate]})
    for kind, expected in {"relative": relative, "absolute": absolute, "log10": log10}.items():
        found = cube.sweep.uncertainty("overflow", kind).sel(estimator="formula")
        assert_allclose([found.error, found.low, found.high], [[expected]] * 3)


@pytest.mark.parametrize("source", ["exact", "simulation"])
def test_the_limits_of_the_reference_carry_into_the_error(source):
    cube = line({source: sample([10, 10, 10], [2, 2, 11]), "formula": [11, 24, 42]})
    found = cube.sweep.uncertainty("overflow").sel(estimator="formula")
    assert_allclose(found.low, [11 / 12 - 1, 1, 1])
    assert_allclose(found.high, [11 / 8 - 1, 2, INF])
    assert list(found.unresolved) == [True, False, False]


def test_the_interval_of_a_sampled_estimate_counts_too():
    cube = line({"exact": [10, 10], "simulation": sample([11, 11], [2, 0.5])})
    assert list(cube.sweep.uncertainty("overflow").unresolved.sel(estimator="simulation")) == [True, False]


def test_a_value_left_in_a_pending_cell_is_ignored():
    cube = line({"exact": [1, 1], "formula": {"value": [2, 2], "status": [OK, PENDING]}})
    assert_array_equal(cube.sweep.error("overflow").sel(estimator="formula"), [1, NAN])


def test_the_best_is_the_least_factor_away():
    cube = line({"exact": [1, 1, 1, NAN], "low": [1e-9, -0.1, -1, 1], "high": [3, 900, NAN, 1]})
    assert list(cube.sweep.best("overflow").values) == ["high", "high", "", ""]


def test_within_is_true_only_where_the_error_is_known_and_small():
    cube = line({"exact": [1, 1, 1, NAN, 1], "formula": [1.1, 0.9, 1.11, 1, -0.5]})
    assert list(cube.sweep.within("overflow").sel(estimator="formula")) == [True, True, False, False, False]
    assert not cube.sweep.within("overflow", 5).sel(estimator="formula", b=4)


def _results(cube):
    methods = ("error", "uncertainty", "reference", "best", "within", "reason")
    return [getattr(cube.sweep, method)("overflow") for method in methods]


def test_nothing_is_computed_until_it_is_asked_for():
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = _results(surface().chunk(estimator=1, rho=4))
    for found, expected in zip(lazy, _results(surface()), strict=True):
        assert found.chunks
        xr.testing.assert_identical(found.compute(), expected)


@pytest.mark.parametrize("where", [{"rho": 0.5}, {"rho": 0.5, "alpha": 1.5, "b": 10}, {"b": slice(5, 60)}])
@pytest.mark.parametrize("lazy", [False, True])
def test_selecting_before_or_after_gives_the_same(where, lazy):
    cube = surface().chunk(estimator=1) if lazy else surface()
    for before, after in zip(_results(cube.sel(where)), _results(cube), strict=True):
        xr.testing.assert_identical(before.compute(), after.sel(where).compute())


def test_a_tree_gives_a_tree_and_a_leaf_an_array():
    tree = two_laws()
    errors = tree.sweep.error("overflow")
    assert set(errors.children) == {"pareto", "geometric"}
    assert errors["geometric"]["overflow"].dims == ("estimator", "rho", "b")
    xr.testing.assert_identical(tree["pareto"].sweep.error("overflow"), surface().sweep.error("overflow"))
    assert_allclose(errors["pareto"]["overflow"].sel(estimator="heavy", rho=0.3, b=1), 0.7)


def test_a_real_cube_without_a_reference_has_no_errors_but_has_reasons():
    grid = {"duration": "pareto", "alpha": [1.5, 2.5], "rho": [0.5, 1.5], "b": 1}
    cube = run_here({"model": "slotted", "estimators": ["interpolation"], "grid": grid})
    assert cube.sweep.error("overflow").isnull().all()
    reasons = cube.sel(estimator="interpolation").sweep.reason("overflow")
    assert reasons.dims == ("alpha", "rho")
    assert reasons.sel(alpha=2.5).values.tolist() == ["", "the load is 1 or more"]
    assert reasons.sel(alpha=1.5, rho=0.5).item().startswith("needs")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cube: cube.sweep.error("overflw"), "Did you mean `overflow`"),
        (lambda cube: cube.sweep.error("overflow", "ratio"), "relative, absolute, log10"),
        (lambda cube: cube.sweep.error("overflow", reference="truth"), "exact, heavy, light"),
        (lambda cube: cube.sweep.within("overflow", -1), "above 0"),
        (lambda cube: cube.sel(estimator="heavy").sweep.error("overflow"), "Select the estimator afterwards"),
        (lambda cube: cube[["overflow"]].sweep.error("overflow"), "not a whole cube"),
        (lambda cube: xr.concat([cube, cube], "estimator").sweep.error("overflow"), "drop_duplicates"),
        (lambda cube: xr.concat([cube, cube], "source").sweep.error("overflow"), "`source`.*Rename it"),
    ],
)
def test_mistakes_name_the_remedy(call, message):
    with pytest.raises(sweep.SweepError, match=message):
        call(surface())


@pytest.mark.parametrize(
    "imports",
    [
        "import sweep; assert 'numpy' not in sys.modules; importlib.util.find_spec('xarray'); import xarray",
        "import xarray, sweep",
    ],
)
def test_the_accessor_is_there_in_either_order_of_import(imports):
    code = (
        f"import importlib.util, sys; {imports}; xarray.Dataset().sweep.error; xarray.DataTree().sweep.rank"
    )
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", code], env=ENVIRONMENT, check=True)


def test_the_error_keeps_the_names_of_its_axes():
    cube = surface()
    cube["rho"].attrs["long_name"] = "load"
    error = cube.sweep.error("overflow")
    assert error.dims == cube["overflow"].dims
    assert error["rho"].attrs == {"long_name": "load"}
    assert error.attrs == {"long_name": "relative error of the overflow probability", "units": "1"}
    assert np.nanmax(np.abs(error.sel(estimator="exact"))) == 0


def test_an_exact_value_that_is_only_a_bound_yields_to_a_trusted_sample():
    exact = {"value": [0, 0, 0], "low": [0, 0, 0], "high": [1e-12, 1e-12, 0]}
    status = [Status.OK, Status.UNCONVERGED, Status.OK]
    sampled = {"value": [2e-14] * 3, "low": [1e-14] * 3, "high": [3e-14] * 3, "status": status}
    source = line({"exact": exact, "simulation": sampled}).sweep.reference("overflow").source
    assert source.values.tolist() == ["simulation", "exact", "exact"]


def test_a_zero_that_is_proven_too_small_for_a_float_is_a_reference():
    tiny = np.finfo(float).tiny
    exact = {"value": [0, 0, 0], "low": [0, 0, 0], "high": [tiny, 1, 1], "status": [OK, *[UNCONVERGED] * 2]}
    sampled = {"value": [2e-319, 0, 0], "low": [1e-319, 0, 0], "high": [tiny, tiny, 1e-9]}
    source = line({"exact": exact, "simulation": sampled}).sweep.reference("overflow").source
    assert source.values.tolist() == ["exact", "simulation", ""]


def test_an_exact_value_that_says_it_was_lost_in_round_off_is_no_reference():
    data = line(
        {
            "exact": {"value": [1, 0], "low": [1, 0], "high": [1, 1e-12], "status": [OK, UNCONVERGED]},
            "formula": 1,
        }
    )
    assert data.sweep.reference("overflow").source.values.tolist() == ["exact", ""]
    assert data.sweep.rank("overflow").cells.item() == 1
