import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep.common.status import Status
from sweep.models.classes.points import DISCIPLINES, WAITS
from sweep.models.classes.server import take_next
from tests.support import estimate, run_here

POISSON = {"duration": "deterministic", "scale": 1e-6, "n": 1}
THREE = {"load_ratio_2": 2, "load_ratio_3": 1, "service_time_2": 0.5, "service_time_3": 2}


def simulate(grid, budget, estimator="simulation", **more):
    spec = {"model": "classes", "estimators": [estimator], "grid": grid, **more}
    return run_here(spec | ({"simulation": {"budget": budget}} if budget else {})).sel(estimator=estimator)


def by_class(cube, suffix=""):
    return np.array([cube[wait + suffix] for wait in WAITS])


@pytest.mark.parametrize(
    ("name", "order"),
    [("priority", "11111222333"), ("low_latency", "11111232323"), ("custom", "11231123123")],
)
def test_the_order_of_service(name, order):
    tiers, quotas = np.array(DISCIPLINES[name].tiers), np.array(DISCIPLINES[name].quotas)
    waiting, turn, credit = np.array([5, 3, 3]), np.full(3, 2), np.zeros(3, dtype=int)
    served = [take_next(waiting, tiers, quotas, turn, credit) + 1 for _ in range(12)]
    assert "".join(map(str, served)) == order + "0"


def test_cobhams_formulas_by_hand():
    grid = POISSON | THREE | {"rho": 0.8, "discipline": ["priority", "low_latency", "custom"]}
    cube = simulate(grid, None, "cobham")
    # The loads are 0.2, 0.4 and 0.2, and the mean residual service is 0.8.
    assert by_class(cube.sel(discipline="priority")) == pytest.approx([1, 2.5, 10], rel=1e-6, abs=0)
    assert by_class(cube.sel(discipline="low_latency")) == pytest.approx(
        [1, np.nan, np.nan], nan_ok=True, rel=1e-6, abs=0
    )
    assert (by_class(cube.sel(discipline="custom"), "_status") == Status.NOT_APPLICABLE).all()


@pytest.mark.parametrize("more", [THREE, {"load_ratio_3": 1, "discipline": "low_latency"}])
def test_poisson_packets_wait_as_cobham_says(more):
    grid = POISSON | more | {"rho": 0.6}
    cube, truth = simulate(grid, 1e6), by_class(simulate(grid, None, "cobham"))
    assert (by_class(cube, "_status") == Status.OK).all()
    assert by_class(cube) == pytest.approx(truth, rel=0.03, abs=0)


def test_every_discipline_conserves_work():
    disciplines = {"discipline": list(DISCIPLINES), "rho": 0.6}
    mixed = by_class(simulate(POISSON | THREE | disciplines, 1e6))
    assert np.array([0.15, 0.3, 0.15]) @ mixed == pytest.approx(0.6 * 0.6 / 0.4, rel=0.02, abs=0)

    # Classes whose sessions are alike add up to one packet model, which is solved exactly.
    sessions = {"duration": "exponential", "mean_duration": 10}
    alike = {"n": 1, "load_ratio_2": 2, "n_ratio_2": 2, "load_ratio_3": 1}
    bursty = by_class(simulate(sessions | alike | disciplines, 2e6))
    pooled = estimate("exact", "wait_mean", sessions | {"rho": 0.6, "n": 4}, "packet").wait_mean
    assert np.array([0.25, 0.5, 0.25]) @ bursty == pytest.approx(float(pooled), rel=0.03, abs=0)


def test_intervals_cover_the_exact_wait():
    sessions = {"duration": "exponential", "mean_duration": 10, "rho": [0.2, 0.3, 0.4, 0.5, 0.6]}
    truth = estimate("exact", "wait_mean", sessions | {"n": 4}, "packet").wait_mean.values
    twins = {"n": 2, "load_ratio_2": 1e6, "load_ratio_3": 1e6, "discipline": "low_latency"}
    cubes = [simulate(sessions | twins, 5e4, seed=seed) for seed in range(4)]
    low, high, status = (np.array([by_class(c, s)[1:] for c in cubes]) for s in ("_low", "_high", "_status"))
    assert (status == Status.OK).all()
    assert ((low <= truth) & (truth <= high)).mean() >= 0.9


@pytest.mark.parametrize(
    ("discipline", "bursty", "infinite"),
    [
        ("priority", 1, [True, True, True]),
        ("priority", 2, [False, True, True]),
        ("low_latency", 2, [False, True, False]),
        ("low_latency", 1, [True, True, True]),
        ("custom", 1, [True, False, False]),
    ],
)
def test_a_bursty_class_makes_infinite_only_the_waits_that_it_can_starve(discipline, bursty, infinite):
    n = [0.1 if k == bursty else 100 for k in (1, 2, 3)]
    grid = {"duration": "pareto", "alpha": 1.5, "rho": 0.45, "load_ratio_3": 1, "discipline": discipline}
    cube = simulate(grid | {"n": n[0], "n_ratio_2": n[1] / n[0], "n_ratio_3": n[2] / n[0]}, 1e3)
    assert (by_class(cube, "_status") == Status.NOT_APPLICABLE).tolist() == infinite
    assert np.isnan(by_class(cube)[infinite]).all()


def test_a_class_beyond_its_share_is_not_protected():
    grid = {
        "duration": "pareto",
        "alpha": 1.5,
        "rho": 0.6,
        "n": 0.1,
        "n_ratio_2": 1000,
        "discipline": "custom",
    }
    cube = simulate(grid | {"load_ratio_2": [1, 2]}, 1e3)  # class 2 is sure of a third of the server
    assert (cube.wait_mean_2_status == Status.NOT_APPLICABLE).values.tolist() == [False, True]


def test_an_overload_that_no_run_meets_is_not_passed_over():
    cube = simulate({"duration": "exponential", "mean_duration": 1e9, "rho": 0.3, "n": 2.5}, 1e5)
    assert cube.wait_mean_2_status == Status.UNCONVERGED
    assert cube.wait_mean_2_high > 50 * cube.wait_mean_2  # far beyond what the sample alone suggests


def test_a_cell_does_not_depend_on_the_other_metrics():
    grid = POISSON | THREE | {"rho": 0.5}
    alone, together = simulate(grid, 1e4, metrics=["wait_mean_2"]), simulate(grid, 1e4)
    for name in ("wait_mean_2", "wait_mean_2_low", "wait_mean_2_high"):
        assert alone[name] == together[name]


LAWS = [
    {"duration": "uniform"},
    {"duration": "exponential"},
    *({"duration": "pareto", "alpha": alpha} for alpha in (1 + 1e-9, 2)),
    {"duration": "weibull", "beta": 0.05},
    {"duration": "lognormal", "sigma": 10},
]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    law=st.sampled_from(LAWS),
    numbers=st.fixed_dictionaries(
        {
            "discipline": st.sampled_from(list(DISCIPLINES)),
            "rho": st.sampled_from([0.5, 1e-12, 1 - 1e-9]),
            "n": st.sampled_from([1, 1e-6, 1e9]),
            "mean_duration": st.sampled_from([10, 1e-3, 1e12]),
        }
        | dict.fromkeys(("load_ratio_3", "service_time_2"), st.sampled_from([1, 1e-6, 1e6]))
    ),
)
def test_corners_end_with_an_interval_or_a_reason(law, numbers):
    cube = simulate(law | numbers, 1e4)
    status = by_class(cube, "_status")
    assert np.isin(status, [Status.OK, Status.UNCONVERGED, Status.NOT_APPLICABLE]).all()
    ok = status == Status.OK
    assert ((by_class(cube, "_low") < by_class(cube)) & (by_class(cube) < by_class(cube, "_high")))[ok].all()
    assert numbers["rho"] == 0.5 or not ok.any()


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("law", LAWS[:2], ids=str)
def test_the_corners_within_reach_converge(law, discipline):
    grid = law | {"mean_duration": 1e-3, "rho": 0.5, "load_ratio_3": 1, "discipline": discipline}
    assert (by_class(simulate(grid, 1e5), "_status") == Status.OK).all()
