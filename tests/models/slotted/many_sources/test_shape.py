import math

import numpy as np
import pytest
from scipy import optimize

from sweep.laws.detail import BernoulliDetail, BrownianDetail, MarkovDetail, NestedDetail
from sweep.models.duration_keys import rounded_law
from sweep.models.slotted.many_sources.shape import ShapeFunction
from sweep.models.slotted.many_sources.windows import Source, chernoff
from tests.models.slotted.many_sources import brute_force
from tests.support import estimate

LOMAX = rounded_law("lomax", "mean_duration", 60, 1.2)
GEOMETRIC = rounded_law("geometric", "p", 0.9)
DETERMINISTIC = rounded_law("deterministic", "scale", 100)
LAWS = [
    LOMAX,
    GEOMETRIC,
    DETERMINISTIC,
    rounded_law("geometric", "p", 0),
    rounded_law("uniform", "scale", 150.5),
    rounded_law("pareto", "scale", 40.5, 1.5),
    rounded_law("pareto", "scale", 100, 200),
    rounded_law("weibull", "scale", 3, 0.4),
    rounded_law("weibull", "scale", 200, 30),
    rounded_law("lognormal", "scale", 120, 0.02),
    rounded_law("lognormal", "scale", 3, 1.5),
]
CONSTANT = BernoulliDetail(1)
DETAILS = [
    CONSTANT,
    BernoulliDetail(0.3),
    BrownianDetail(1, hurst=0.8, variance=2),
    MarkovDetail(0.3, burst=20),
    MarkovDetail(0.5, burst=1),
    NestedDetail(2, LOMAX),
    NestedDetail(0.5, DETERMINISTIC),
]
DUFFIELD = {"mean_duration": 60, "rate": 0.006, "c": 0.5, "n": 200, "b": [0, 1, 2, 3, 4]}


@pytest.mark.parametrize("detail", DETAILS, ids=str)
def test_a_window_agrees_with_the_sum_of_all_its_terms(detail):
    t = np.array([1.0, 18, 101, 250 if isinstance(detail, NestedDetail | MarkovDetail) else 5001])
    for law in LAWS[:: 3 if isinstance(detail, NestedDetail) else 1]:
        source = Source(law, detail, rho=0.6, c=1)
        expected = [brute_force.window_exponent(source, int(length), 20) for length in t]
        np.testing.assert_allclose(chernoff(source, t, source.spare * t + 20).exponent, expected, rtol=1e-11)


@pytest.mark.parametrize("detail", DETAILS, ids=str)
def test_the_search_finds_the_best_of_all_windows(detail):
    source = Source(rounded_law("lomax", "mean_duration", 5, 1.5), detail, rho=0.5, c=1)
    levels, t = np.array([0.01, 0.3, 3]), np.arange(1.0, 151)
    every = np.array([chernoff(source, t, source.spare * t + b).exponent for b in levels])
    shape = ShapeFunction(source)(levels)
    np.testing.assert_allclose(shape.decay_rate, every.min(axis=1), rtol=1e-12)
    np.testing.assert_array_equal(shape.time_scale, t[every.argmin(axis=1)])


def test_the_search_takes_the_deeper_of_two_dips():
    # Noise within sessions overflows in a few slots, and long sessions in thousands.
    source = Source(rounded_law("lomax", "scale", 1000, 1.5), BrownianDetail(1, 0.2, 300), rho=0.5, c=1)
    t = np.unique(np.geomspace(1, 1e6, 2000).round())
    levels = np.array([30.0, 60, 100, 200])
    every = np.array([chernoff(source, t, source.spare * t + b).exponent for b in levels])
    shape = ShapeFunction(source)(levels)
    np.testing.assert_allclose(shape.decay_rate, every.min(axis=1), rtol=1e-5)
    np.testing.assert_allclose(shape.time_scale, t[every.argmin(axis=1)], rtol=0.01)


@pytest.mark.parametrize(
    ("law", "printed"),
    [
        ({"duration": "lomax", "alpha": 1.2}, [1, 109, 192, 270, 347]),
        ({"duration": "lomax", "alpha": 1.5}, [1, 73, 116, 155, 191]),
        ({"duration": "lomax", "alpha": 1.8}, [1, 64, 99, 128, 156]),
        ({"duration": "geometric"}, [1, 51, 72, 88, 102]),
    ],
)
def test_duffields_table_1(law, printed):
    np.testing.assert_allclose(
        estimate("large_deviation", "time_scale", DUFFIELD | law).time_scale, printed, atol=1
    )


def test_without_a_buffer_it_is_huis_formula():
    grid = {"duration": "weibull", "beta": 0.5, "scale": 7, "rho": 0.6, "c": 2, "b": 0}
    assert estimate("large_deviation", "decay_rate", grid).decay_rate == pytest.approx(
        2 * (-math.log(0.6) - 0.4), rel=1e-6, abs=0
    )


def test_a_time_scale_of_a_million_slots():
    source = Source(LOMAX, CONSTANT, rho=0.72, c=0.5)
    shape = ShapeFunction(source)(np.array([12_000.0]))
    t = int(shape.time_scale[0])
    assert t > 1e6
    before, at, after = (brute_force.window_exponent(source, t + step, 12_000) for step in (-1000, 0, 1000))
    assert shape.decay_rate[0] == pytest.approx(at, rel=1e-9, abs=0)
    assert abs(after - before) < 0.02 * (after + before - 2 * at)  # the parabola's vertex is within 10 slots


def test_the_decay_rate_outlives_the_overflow():
    # Sessions of one slot make a random walk, whose exponent is b·θ with ρ·(e^θ − 1) = θ.
    theta = optimize.brentq(lambda x: 0.5 * math.expm1(x) - x, 0.1, 5, xtol=1e-15)
    grid = {"duration": "geometric", "p": 0, "rho": 0.5, "n": 1000, "b": [1e6, 1e15]}
    np.testing.assert_allclose(
        estimate("large_deviation", "decay_rate", grid).decay_rate, theta * np.array(grid["b"]), rtol=1e-11
    )
    assert (estimate("large_deviation", "overflow", grid).overflow == 0).all()


def test_markov_detail_without_memory_is_bernoulli_detail():
    grid = {"duration": "pareto", "alpha": 1.5, "rho": 0.7, "q": 0.2, "b": [0, 1, 1000]}
    markov = estimate("large_deviation", "decay_rate", grid | {"detail": "markov", "burst": 1.25})
    np.testing.assert_allclose(
        markov.decay_rate, estimate("large_deviation", "decay_rate", grid).decay_rate, rtol=1e-11
    )


def test_one_shape_function_serves_every_n(monkeypatch):
    calls, original = [], ShapeFunction.__call__
    monkeypatch.setattr(ShapeFunction, "__call__", lambda *given: calls.append(1) or original(*given))
    grid = {"duration": "pareto", "alpha": 1.61, "rho": 0.7, "n": range(1, 101), "b": 2}
    cube = estimate("large_deviation", "overflow", grid)
    np.testing.assert_allclose(cube.overflow, cube.overflow[0].item() ** cube.n.values)
    assert len(calls) == 1
