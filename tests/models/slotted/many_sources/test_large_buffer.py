import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from sweep.common.status import Status
from sweep.models.duration_keys import rounded_law
from tests.support import estimate, reasons

HEAVY_LAWS = st.one_of(
    st.fixed_dictionaries({"duration": st.sampled_from(["pareto", "lomax"]), "alpha": st.floats(1.1, 4)}),
    st.fixed_dictionaries({"duration": st.just("lognormal"), "sigma": st.floats(0.3, 2.5)}),
    st.fixed_dictionaries({"duration": st.just("weibull"), "beta": st.floats(0.1, 0.33)}),
)
LINKS = st.fixed_dictionaries(
    {
        "scale": st.floats(0.1, 20),
        "rho": st.floats(0.05, 0.95),
        "q": st.floats(0.1, 1),
        "c": st.floats(0.2, 2),
    }
)


def decay_rate(estimator, grid):
    return estimate(estimator, "decay_rate", grid).decay_rate.values


@settings(derandomize=True, max_examples=4, deadline=None)
@given(HEAVY_LAWS, LINKS)
def test_the_bound_is_never_below_the_large_deviation_overflow(law, link):
    grid = law | link | {"b": [0, 0.01, 0.3, 0.9, 1, 1.1, 2, 2.5, 3, 5, 10, 30, 100, 1e3, 1e5, 1e8]}
    assert (decay_rate("large_buffer_bound", grid) <= decay_rate("large_deviation", grid)).all()


def test_the_bound_touches_the_shape_function():
    grid = {"duration": "pareto", "alpha": 2.5, "rho": 0.9, "b": np.arange(0, 8, 0.25)}
    room = decay_rate("large_deviation", grid) - decay_rate("large_buffer_bound", grid)
    assert 0 <= room.min() < 1e-10


def test_the_pareto_asymptote_is_a_ratio_of_zeta_functions():
    grid = {"duration": "pareto", "alpha": 1.5, "rho": 0.6, "q": 0.5, "c": 2, "b": [0, 3, 3.25, 1e12]}
    sums = [special.zeta(1.5, 3), special.zeta(1.5, 3) - 0.25 * 3**-1.5, special.zeta(1.5, 1e12)]
    expected = -1.6 * np.log([1, *(np.array(sums) / (1 + special.zeta(1.5)))])
    np.testing.assert_allclose(decay_rate("large_buffer", grid), expected, rtol=1e-12)


def test_the_weibull_asymptote_is_the_limit_of_the_shape_function():
    grid = {"duration": "weibull", "beta": 0.6, "scale": 2, "rho": 0.5, "q": 0.4, "b": 1e15}
    assert decay_rate("large_buffer", grid) == pytest.approx(
        decay_rate("large_deviation", grid), rel=1e-4, abs=0
    )


def test_the_excess_hazard_is_right_where_the_tail_underflows():
    law = rounded_law("weibull", "scale", 1, 0.5)
    expected = np.log(law.mean) - special.logsumexp(-np.sqrt(np.arange(1e6, 1.2e6)))
    assert law.excess_hazard(1e6) == pytest.approx(expected, rel=1e-13, abs=0)


def test_no_offset_exists_for_weibull_durations_on_a_fast_link():
    # The difference falls like (δ·(1 − β) − φ)·ln b, where φ = 4 and δ = 0.4^−0.4·(φ/0.6)^0.6.
    grid = {"duration": "weibull", "beta": 0.4, "scale": 3, "rho": 0.5, "c": 8, "b": [1e13, 1e15]}
    fall = np.diff(decay_rate("large_deviation", grid) - decay_rate("large_buffer", grid)) / np.log(100)
    assert fall == pytest.approx(0.4**-0.4 * (4 / 0.6) ** 0.6 * 0.6 - 4, rel=0.1, abs=0)


@pytest.mark.parametrize(
    ("estimator", "grid", "reason"),
    [
        ("large_buffer", {"beta": [0.3, 1]}, "subexponential"),
        (
            "large_buffer",
            {"beta": [0.3, 0.4], "detail": "fbm", "hurst": 0.8, "variance": 1},
            "shorter memory",
        ),
        (
            "large_buffer",
            {"beta": [0.3, 0.6], "detail": "nested", "inner_duration": "weibull"}
            | {"inner_beta": 0.6, "inner_scale": 1},
            "shorter memory",
        ),
        ("large_buffer_bound", {"beta": [0.2, 0.5]}, "finite η"),
        ("large_buffer_bound", {"beta": 0.2, "c": [1, 9]}, "finite η"),
    ],
)
def test_where_the_theorems_do_not_hold(estimator, grid, reason):
    cube = estimate(estimator, "overflow", {"duration": "weibull", "scale": 1, "rho": 0.5, "b": 1} | grid)
    assert cube.overflow_status.values.tolist() == [Status.OK, Status.NOT_APPLICABLE]
    assert reason in reasons(cube, "overflow").pop()
