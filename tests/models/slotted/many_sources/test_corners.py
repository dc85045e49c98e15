import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep.common.status import Status
from tests.support import estimate

LAWS = st.sampled_from(
    [
        {"duration": "geometric", "p": 0},
        {"duration": "geometric", "p": 1 - 1e-9},
        {"duration": "deterministic", "scale": 1e6},
        {"duration": "uniform", "scale": 0.2},
        {"duration": "pareto", "alpha": 1.001},
        {"duration": "pareto", "alpha": 2},
        {"duration": "lomax", "alpha": 1000, "scale": 50},
        {"duration": "weibull", "beta": 0.05, "scale": 1e-6},
        {"duration": "weibull", "beta": 1000, "scale": 300},
        {"duration": "lognormal", "sigma": 1e-6, "scale": 7.5},
    ]
)
LINKS = st.fixed_dictionaries(
    {
        "q": st.sampled_from([1e-9, 0.5, 1]),
        "c": st.sampled_from([0.01, 1, 1e6]),
        "n": st.sampled_from([1, 30, 10**9]),
    }
)
TRAFFIC = st.sampled_from(
    [
        {},
        {"arrivals": "geometric"},
        {"detail": "markov", "burst": 30},
        {"detail": "nested", "inner_duration": "pareto", "inner_alpha": 1.5},
    ]
)
AXES = {"rho": [1e-9, 0.5, 1 - 1e-6], "b": [0, 1e-3, 1, 1e5]}


@settings(derandomize=True, max_examples=8, deadline=None)
@given(LAWS, LINKS)
def test_the_shape_function_rises_with_the_level_and_falls_with_the_load(law, link):
    cube = estimate("large_deviation", "decay_rate", law | link | AXES)
    rates = cube.decay_rate.transpose("rho", "b").values
    assert (cube.decay_rate_status == Status.OK).all()
    assert (rates > 0).all()
    assert (rates[:, 1:] >= rates[:, :-1] * (1 - 1e-8)).all()
    assert (rates[1:] < rates[:-1]).all()


@settings(derandomize=True, max_examples=12, deadline=None)
@given(LAWS, LINKS, st.sampled_from(AXES["rho"]), st.sampled_from(AXES["b"]), TRAFFIC)
def test_sampling_gives_a_probability_or_says_that_it_cannot(law, link, rho, b, traffic):
    grid = law | link | {"rho": rho, "b": b} | traffic
    cube = estimate("importance_sampling", "overflow", grid, importance_sampling={"budget": 500})
    assert cube.overflow_status in (Status.OK, Status.UNCONVERGED)
    if cube.overflow_status == Status.OK or not np.isnan(cube.overflow):
        assert 0 <= cube.overflow_low <= cube.overflow <= cube.overflow_high <= 1


@pytest.mark.parametrize("law", [{"duration": "geometric", "p": 0}, {"duration": "uniform", "scale": 0.2}])
@pytest.mark.parametrize("link", [{"q": 0.5, "c": 1, "n": 30}, {"q": 1, "c": 0.01, "n": 1000}])
def test_sampling_converges_in_the_corners_within_its_reach(law, link):
    cube = estimate("importance_sampling", "overflow", law | link | {"rho": [1e-9, 0.5], "b": [0, 1e-3]})
    assert (cube.overflow_status == Status.OK).all()
    assert (cube.overflow > 0).all()
