"""`importance_sampling` with its long sessions counted, against exact values, simulation and asymptotes."""

import math

import numpy as np
import pytest
from scipy import special

from sweep.common.status import Status
from sweep.laws.families import Exponential, Pareto
from sweep.laws.rounded import Rounded
from sweep.models.slotted.long_sessions.design import design
from sweep.models.slotted.points import SlottedPoint
from tests.models.slotted.many_sources.sampled import assert_near, sample
from tests.support import estimate, reasons

PARETO = {"duration": "pareto", "alpha": 2.5}


@pytest.mark.parametrize(
    "grid",
    [
        {"duration": "pareto", "alpha": 1.05, "rho": 0.3, "b": [0, 1e9]},
        {"duration": "lomax", "alpha": 2.2, "mean_duration": 300, "rho": 0.7, "b": [30, 1e6]},
        {"duration": "lognormal", "sigma": 1.5, "scale": 3, "rho": 0.5, "c": 0.5, "b": [3, 1e4]},
        {"duration": "weibull", "beta": 0.3, "scale": 2, "rho": 0.4, "b": [1, 3e4]},
    ],
    ids=lambda grid: grid["duration"],
)
def test_it_agrees_with_the_exact_queue_under_each_heavy_law(grid):
    assert_near(sample(grid, budget=8000), "overflow", estimate("exact", "overflow", grid).overflow)


@pytest.mark.parametrize("link", [{"rho": 0.5, "c": 0.001, "b": 1e4}, {"rho": 0.999, "b": 1e8}])
def test_a_session_far_shorter_than_the_window_is_counted_where_little_capacity_is_spare(link):
    grid = {"duration": "pareto", "alpha": 1.5} | link
    assert_near(sample(grid, budget=8000), "overflow", estimate("exact", "overflow", grid).overflow)


@pytest.mark.parametrize("metric", ["overflow", "loss"])
def test_counting_long_sessions_agrees_with_the_chain(metric):
    """The estimator would tilt geometric sessions, so the design is called directly."""
    grid = {"duration": "geometric", "scale": 20, "rho": 0.5, "q": 0.5, "n": 3, "b": 100}
    duration = Rounded(Exponential(20.0))
    law = design(SlottedPoint(duration, 0.5, 1 / duration.mean, q=0.5, n=3), 300.0)
    means, _ = law.batches(np.random.SeedSequence(1), (32, 600), loss=metric == "loss")
    ratios = means * math.exp(law.log_unit) / (1.5 if metric == "loss" else 1)
    ratios /= estimate("exact", metric, grid)[metric].item()
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / math.sqrt(32) < 0.2


@pytest.mark.parametrize("metric", ["overflow", "loss"])
def test_it_agrees_with_simulation_on_a_link_that_has_no_exact_value(metric):
    grid = PARETO | {"rho": 0.75, "q": 0.4, "c": 2.5, "b": [0, 4]}
    assert_near(sample(grid, metric, 16_000), metric, estimate("simulation", metric, grid)[metric])


def test_the_loss_meets_the_asymptote_of_k_long_sessions():
    """Eight sessions overload the link by ½ a slot. All must be live, and old enough to have filled it."""
    rate, filling = 2.5 / (1 + special.zeta(2.5)), 1e9 / 0.5
    expected = (rate * filling**-1.5 / 1.5) ** 8 / math.factorial(8) * 0.5 / 2.5
    assert_near(sample(PARETO | {"rho": 0.25, "n": 10, "b": 1e8}, "loss", 50_000), "loss", expected)


def test_the_overflow_meets_the_asymptote_of_k_long_sessions():
    """The value is from `asymptote` in benchmarks/importance_coverage.py."""
    assert_near(sample(PARETO | {"rho": 0.25, "n": 10, "b": 1e8}, budget=30_000), "overflow", 6.758e-118)


def test_where_one_session_leaves_no_drift_the_tail_has_the_exponent_of_that_case():
    """(α − 1)·α = 0.75. Without the cut at a quarter of the buffer, the far level is decades too low."""
    cube = sample({"duration": "pareto", "alpha": 1.5, "rho": 0.5, "q": 0.5, "b": [1e6, 1e9]}, budget=16_000)
    assert (cube.overflow_status == Status.OK).all()
    assert math.log10(cube.overflow[0] / cube.overflow[1]) / 3 == pytest.approx(0.75, abs=0.05)


def test_it_reaches_ten_per_cent_near_1e_minus_200():
    cube = sample(PARETO | {"rho": 0.1, "q": 0.25, "n": 10, "b": 40}, budget=65_000)
    assert cube.overflow_status == Status.OK
    assert 1e-220 < cube.overflow < 1e-170
    assert cube.overflow_high - cube.overflow_low <= 0.2 * cube.overflow


def test_the_tables_grow_only_with_the_logarithm_of_the_level():
    duration = Rounded(Pareto(1.0, 1.5))
    near, far = (design(SlottedPoint(duration, 0.4, 0.4 / duration.mean), b) for b in (1e3, 1e9))
    assert far.law.x.size < 2 * near.law.x.size < 10_000


def test_a_budget_that_pays_for_no_path_says_so():
    cube = sample(PARETO | {"rho": 0.9, "q": 0.05, "n": 5, "b": 1e3}, budget=100)
    assert cube.overflow_status == Status.UNCONVERGED
    assert "raise the budget" in reasons(cube, "overflow").pop()
