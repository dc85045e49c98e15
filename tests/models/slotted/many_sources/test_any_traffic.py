"""`importance_sampling` under other starts than Poisson, and other details than Bernoulli."""

import numpy as np
import pytest

from sweep.common.status import Status
from sweep.laws.families import Exponential, Pareto
from sweep.laws.rounded import Rounded
from sweep.models.slotted.many_sources.any_traffic import log_mgf, traffic
from sweep.models.slotted.many_sources.windows import Source, chernoff
from sweep.models.slotted.points import SlottedPoint
from tests.models.slotted.many_sources.sampled import assert_near, sample
from tests.support import estimate, reasons

GEOMETRIC = {"duration": "geometric", "p": 0.6, "rho": 0.6, "q": 0.4, "n": 3}
MARKOV = {"detail": "markov", "burst": 5}
NESTED = {"detail": "nested", "inner_duration": "uniform", "inner_scale": 4}


@pytest.mark.parametrize("detail", [{}, MARKOV, {"detail": "nested", "inner": Rounded(Exponential(2.0))}])
def test_the_sum_over_slots_is_the_shape_functions_log_mgf(detail):
    duration = Rounded(Pareto(2.0, 1.5))
    point = SlottedPoint(duration, 0.5, 0.5 / (0.4 * duration.mean), q=0.4, n=7, **detail)
    t = np.array([1.0, 5, 300])
    bounds = chernoff(Source.of(point), t, 0.5 * t + 2)
    summed = [log_mgf(traffic(point), int(k), theta) for k, theta in zip(t, bounds.theta, strict=True)]
    assert summed == pytest.approx(7 * bounds.log_mgf, rel=1e-7, abs=0)


@pytest.mark.parametrize("metric", ["overflow", "loss"])
def test_other_starts_agree_with_the_chain(metric):
    grid = GEOMETRIC | {"arrivals": ["bernoulli", "geometric"], "b": [0, 20]}
    assert_near(sample(grid, metric, 10_000), metric, estimate("exact", metric, grid)[metric])


def test_other_starts_agree_with_the_transform():
    grid = {"duration": "weibull", "beta": 0.7, "scale": 2, "rho": 0.4, "b": 80}
    grid["arrivals"] = ["bernoulli", "geometric"]
    assert_near(sample(grid, budget=8000), "overflow", estimate("exact", "overflow", grid).overflow)


def test_markov_detail_without_memory_agrees_with_the_chain_far_out():
    cube = sample(GEOMETRIC | {"detail": "markov", "burst": 1 / 0.6, "b": 40}, budget=8000)
    assert_near(cube, "overflow", estimate("exact", "overflow", GEOMETRIC | {"b": 40}).overflow)


@pytest.mark.parametrize("detail", [MARKOV, NESTED, NESTED | {"arrivals": "bernoulli"}])
def test_other_details_agree_with_simulation(detail):
    grid = GEOMETRIC | detail | {"b": [0, 3]}
    simulated = estimate("simulation", "overflow", grid)  # its error is well below the sampler's
    assert_near(sample(grid, budget=8000), "overflow", simulated.overflow)


def test_where_the_tilt_does_not_suffice_it_says_why():
    grid = {"duration": "pareto", "alpha": 1.5, "rho": 0.4, "arrivals": "bernoulli", "b": 5}
    cube = sample(grid)
    assert cube.overflow_status == Status.UNCONVERGED
    assert "need Poisson starts and Bernoulli detail" in reasons(cube, "overflow").pop()
    assert cube.overflow_low < estimate("exact", "overflow", grid).overflow < cube.overflow_high
