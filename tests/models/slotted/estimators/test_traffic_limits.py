"""Each approximation against its formula, and against `exact` in the limit that it is made for."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special

from sweep.common.status import Status
from sweep.numerics.contour import mittag_leffler
from tests.support import estimate, reasons

MOMENTS = [f"{of}_{moment}" for of in ("backlog", "content", "delay") for moment in ("mean", "var")]
FINITE_VARIANCE = [
    {"duration": "deterministic", "scale": 6},
    {"duration": "uniform", "scale": 7},
    {"duration": "uniform", "scale": 6.5},
    {"duration": "geometric", "p": 0.7},
    {"duration": "lomax", "alpha": 4.5, "scale": 9},
]


def values(estimator, metric, grid):
    return estimate(estimator, metric, grid)[metric].values


@pytest.mark.parametrize("durations", FINITE_VARIANCE, ids=str)
@pytest.mark.parametrize(
    ("estimator", "rho", "levels"),
    [("light_traffic", 1e-7, [0, 1, 2.5, 4]), ("heavy_traffic", 1 - 1e-6, [1e6, 9e6])],
)
def test_a_limit_is_exact_at_its_end_of_the_loads(estimator, rho, levels, durations):
    grid = durations | {"rho": rho}
    exact = values("exact", "overflow", grid | {"b": levels})
    assert values(estimator, "overflow", grid | {"b": levels}) == pytest.approx(exact, rel=1e-4, abs=0)
    for metric in MOMENTS:
        exact = values("exact", metric, grid)
        for name in (estimator, "interpolation_2"):
            assert values(name, metric, grid) == pytest.approx(exact, rel=1e-4, abs=0)


@pytest.mark.parametrize("estimator", ["heavy_traffic", "mittag_leffler"])
@pytest.mark.parametrize("duration", ["pareto", "lomax"])
def test_the_mittag_leffler_tail_is_the_heavy_traffic_limit_at_any_scale(estimator, duration):
    grid = {"duration": duration, "alpha": 1.6, "scale": 4, "rho": 1 - 1e-5, "b": [1e9, 1e11]}
    assert values(estimator, "overflow", grid) == pytest.approx(
        values("exact", "overflow", grid), rel=1e-3, abs=0
    )


def test_heavy_traffic_counts_levels_in_units_of_q_under_long_range_dependence():
    grid = {"duration": "pareto", "alpha": 1.5, "rho": 0.9, "q": 0.25, "n": 3, "b": [0, 5, 500]}
    x = 0.5 * (1 + special.zeta(1.5)) / math.gamma(0.5) * 0.1 * np.sqrt(3 * np.array(grid["b"]) / 0.25)
    assert values("heavy_traffic", "overflow", grid) == pytest.approx(special.erfcx(x), rel=1e-12, abs=0)


def test_interpolation_2_takes_the_moments_beyond_a_level_that_is_not_whole():
    rho, levels, k = 0.9, np.array([0, 7, 10, 33.3]), np.arange(1, 400)
    pmf = -np.diff(np.exp(-((np.arange(400) / 3) ** 1.5)))
    x = np.array([0, 0.7, 1, 3.33])
    tail, first, second = (((k > x[:, None]) * (k - x[:, None]) ** power) @ pmf for power in range(3))
    curvature = (second * tail + 2 * first**2 - 3 * first * tail + tail**2) / (k @ pmf) ** 2
    truth = rho**2 * (1 - rho) / 2 * curvature + rho**3 * np.exp(-2 * x * (k @ pmf) / (k**2 @ pmf))
    grid = {"duration": "weibull", "beta": 1.5, "scale": 3, "rho": rho, "b": levels}
    assert values("interpolation_2", "overflow", grid) == pytest.approx(truth, rel=1e-12, abs=0)


def test_the_second_moment_of_interpolation_2_is_within_nine_percent_for_single_slots():
    """As the paper says of (20)."""
    rho = np.linspace(0.05, 0.95, 19)
    grid = {"duration": "deterministic", "scale": 1, "rho": rho}
    square = (
        values("interpolation_2", "backlog_var", grid) + values("interpolation_2", "backlog_mean", grid) ** 2
    )
    assert 0.09 < np.max(square / (rho**2 * (rho**2 - rho + 3) / (6 * (1 - rho) ** 2)) - 1) < 0.091


def test_a_decay_rate_survives_an_overflow_that_underflows():
    grid = {"duration": "geometric", "p": 0.5, "rho": 0.5, "n": 10_000, "b": 30}
    assert values("interpolation", "decay_rate", grid) == pytest.approx(
        1.0001 * math.log(2) + 10, rel=1e-13, abs=0
    )


def test_heavy_traffic_has_no_limit_at_a_tail_index_of_two():
    cube = estimate(
        "heavy_traffic", "overflow", {"duration": "pareto", "alpha": [1.9, 2, 2.1], "rho": 0.5, "b": 1}
    )
    assert cube.overflow_status.values.tolist() == [Status.OK, Status.NOT_APPLICABLE, Status.OK]
    assert reasons(cube, "overflow") == {"needs a tail index other than 2, where neither limit holds"}


@pytest.mark.parametrize("order", [1e-6, 0.3, 0.9, 1 - 1e-9])
def test_the_mittag_leffler_function_has_twelve_digits(order):
    x = np.array([1e-9, 0.7, 25, 1e8, 1e200])
    with mpmath.workdps(40):
        nu = mpmath.mpf(order)
        truth = [float(mpmath.invertlaplace(lambda s, v=v: s ** (nu - 1) / (s**nu + v), 1)) for v in x]
    assert mittag_leffler(order, x) == pytest.approx(truth, rel=1e-12, abs=0)
