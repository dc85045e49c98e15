"""At the corners of the grid, every estimator ends with a sane value or an honest status."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sweep.common.status import Status
from tests.support import estimate, reasons, run_here

METRICS = ["wait_mean", "wait_tail", "queue_tail", "gap_tail", "void"]
LEVELS = [0, 1e-9, 1, 50, 1e15]
LAWS = [
    *({"duration": law} for law in ("deterministic", "uniform", "exponential")),
    *({"duration": law, "alpha": alpha} for law in ("pareto", "lomax") for alpha in (1.0001, 2, 1000)),
    *({"duration": "weibull", "beta": beta} for beta in (0.05, 1000)),
    *({"duration": "lognormal", "sigma": sigma} for sigma in (1e-6, 10)),
]


def grids(laws, **axes):
    keys = {key: st.sampled_from(choices) for key, choices in axes.items()}
    sizes = st.fixed_dictionaries({"mean_duration": st.sampled_from([1e-6, 1, 1e3, 1e12]), **keys})
    return st.builds(lambda law, size: law | size | {"t": LEVELS}, st.sampled_from(laws), sizes)


def check(cube):
    for metric in METRICS:
        status = cube[f"{metric}_status"]
        assert not status.isin([Status.FAILED, Status.PENDING]).any(), reasons(cube, metric)
        value, low, high = (cube[metric + end].values[status == Status.OK] for end in ("", "_low", "_high"))
        assert (value >= 0).all()
        assert not ((low > value) | (value > high)).any()
        assert metric == "wait_mean" or not (high > 1).any()


def corners(examples):
    return settings(
        max_examples=examples, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
    )


@corners(40)
@given(grids(LAWS, n=[1e-9, 0.5, 3, 1e9], scv=[0, 1e-9, 1, 1e6]))
def test_formulas_and_gaps(grid):
    estimators = ["exact", "poisson", "light_traffic", "palm_published", "gap_asymptote"]
    estimators += ["gm1"] * (grid["scv"] == 1)
    grid = grid | {"rho": [1e-12, 0.5, 1 - 1e-9]}
    if grid["duration"] == "exponential" and grid["scv"] >= 1:
        grid["n"] = 1e9  # the next test solves the chain
    cube = run_here({"model": "packet", "estimators": estimators, "metrics": METRICS, "grid": grid})
    check(cube)
    for metric in ("gap_tail", "void"):
        assert (cube[f"{metric}_status"].sel(estimator="exact") == Status.OK).all()
        assert (cube[metric].sel(estimator="exact").diff("t") <= 0).all()


@corners(15)
@given(grids(LAWS[2:3], n=[1e-9, 0.5, 3], scv=[0.6, 1, 1e6], max_sessions=[1, 7, 30]))
def test_the_exact_tail_falls_with_its_level_and_rises_with_the_load(grid):
    grid = grid | {"rho": [1e-12, 0.5, 0.999]}
    spec = {"model": "packet", "estimators": ["exact", "heavy_traffic"], "metrics": METRICS[:3], "grid": grid}
    cube = run_here(spec).sel(estimator="exact")
    for metric in METRICS[1:3]:
        tail, ok = cube[metric], cube[f"{metric}_status"] == Status.OK
        assert (ok | (cube[f"{metric}_high"] == 1e-100)).all()
        assert ok.sel(t=[0, 1]).all()
        assert ((tail >= 0) & (tail <= 1)).all()
        assert (tail.diff("t") <= 1e-14).all()
        assert (tail.diff("rho") >= -1e-14).all()


@corners(25)
@given(
    grids(LAWS, rho=[1e-9, 0.5, 1 - 1e-9], n=[1e-9, 0.5, 30], scv=[0, 1, 1e6], max_sessions=[1, 40, np.inf])
)
def test_simulation(grid):
    spec = {"model": "packet", "estimators": ["simulation"], "metrics": METRICS, "grid": grid}
    check(run_here(spec | {"simulation": {"budget": 1000}}))


@pytest.mark.parametrize("law", [LAWS[0], LAWS[5], LAWS[10], LAWS[11]], ids=str)
@pytest.mark.parametrize(
    "corner", [{"mean_duration": 1e-6, "n": 30}, {"mean_duration": 1, "n": 0.5, "scv": 0}]
)
def test_simulation_converges_in_the_corners_within_its_reach(law, corner):
    spec = {
        "model": "packet",
        "estimators": ["simulation"],
        "metrics": METRICS,
        "simulation": {"budget": 1e5},
    }
    cube = run_here(spec | {"grid": law | corner | {"rho": 0.5, "t": [0.1, 0.9]}})
    assert all((cube[f"{metric}_status"] == Status.OK).all() for metric in METRICS)


def test_a_wait_tail_is_an_ok_zero_only_where_it_underflows():
    grid = {"duration": "exponential", "mean_duration": 1, "rho": 0.3, "n": 2, "t": [100, 600, 1e4]}
    cube = estimate("exact", "wait_tail", grid, "packet")
    assert cube.wait_tail_status.values.tolist() == [Status.OK, Status.UNCONVERGED, Status.OK]
    assert cube.wait_tail_high[1] == 1e-100
    assert cube.wait_tail[2] == 0 < cube.wait_tail_high[2] < 1e-307


@pytest.mark.parametrize("beyond", [{"rho": 1e-12}, {"n": 1e9}, {"n": 1e5, "max_sessions": 1e5}])
def test_a_point_beyond_the_simulators_reach_is_unconverged(beyond):
    grid = {"duration": "exponential", "mean_duration": 10, "rho": 0.5} | beyond
    assert estimate("simulation", "wait_mean", grid, "packet").wait_mean_status == Status.UNCONVERGED
