import numpy as np
import pytest

from sweep.common.status import Status
from tests.models.slotted.many_sources.sampled import assert_near, sample
from tests.support import estimate, reasons

RARE = {"duration": "geometric", "p": 0.8, "rho": 0.5, "n": 40, "b": 3}


def test_1e_minus_14_to_five_per_cent():
    cube = sample(RARE)
    assert cube.overflow_status == Status.OK
    assert cube.overflow_high - cube.overflow_low <= 0.1 * cube.overflow
    assert cube.overflow == pytest.approx(1.4498e-14, rel=0.08, abs=0)


@pytest.mark.parametrize(
    "grid",
    [
        {"duration": "geometric", "p": 0, "rho": 0.7, "n": 3, "q": 0.3, "b": [0, 0.5, 10]},
        {"duration": "geometric", "p": 0.5, "rho": 1e-3, "n": 4, "c": 0.5, "b": [3, 5]},
        {"duration": "deterministic", "scale": 6, "rho": 0.4, "b": [0, 100]},
        {"duration": "uniform", "scale": 9.5, "rho": 0.4, "b": [1, 100]},
        {"duration": "pareto", "alpha": 6, "rho": 0.3, "b": [0, 5]},
        {"duration": "weibull", "beta": 0.6, "scale": 2, "rho": 0.3, "b": [1, 200]},
        {"duration": "lognormal", "sigma": 0.6, "scale": 3, "rho": 0.3, "b": [1, 100]},
    ],
    ids=lambda grid: grid["duration"],
)
def test_it_agrees_with_the_exact_queue(grid):
    assert_near(sample(grid, budget=8000), "overflow", estimate("exact", "overflow", grid).overflow)


def test_the_loss_agrees_with_the_chain_between_whole_buffers_too():
    grid = RARE | {"q": 0.5, "n": 4, "b": [0, 0.6, 30]}
    assert_near(sample(grid, "loss", 16_000), "loss", estimate("exact", "loss", grid).loss)


def test_the_loss_of_an_overloaded_link_is_left_to_simulation():
    cube = sample(RARE | {"n": 2, "rho": [0.5, 1]}, "loss", 2000)
    assert cube.loss_status.values.tolist() == [Status.OK, Status.NOT_APPLICABLE]
    assert "use simulation" in reasons(cube, "loss").pop()


def test_intervals_cover_the_exact_chain():
    grid = {"duration": "geometric", "p": 0.5, "rho": 0.5, "n": 8, "q": [0.5, 1], "b": np.arange(0, 8, 0.125)}
    cube, exact = sample(grid, budget=1000), estimate("exact", "overflow", grid).overflow
    assert (cube.overflow_status == Status.OK).mean() > 0.95
    assert ((cube.overflow_low <= exact) & (exact <= cube.overflow_high)).mean() >= 0.9


def test_a_level_does_not_depend_on_the_others():
    grid = RARE | {"n": 5}
    alone, among = sample(grid, budget=20_000), sample(grid | {"b": [0, 3, 7]}, budget=20_000).sel(b=3)
    for name in ("overflow", "overflow_low", "overflow_high"):
        assert alone[name].item() == among[name].item()
    assert sample(grid, budget=20_000, seed=1).overflow != alone.overflow


def test_the_sampled_decay_rate_approaches_the_shape_function():
    grid = {
        "duration": "lomax",
        "alpha": 1.5,
        "mean_duration": 3,
        "rho": 0.5,
        "b": 1,
        "n": [50, 200, 800, 3200],
    }
    shape = estimate("large_deviation", "decay_rate", grid).decay_rate
    cube = sample(grid, "decay_rate", budget=1000)
    excess = (cube.decay_rate / shape - 1).values
    assert (excess > 0).all()
    assert (excess[1:] < 0.45 * excess[:-1]).all()
    assert excess[-1] < 0.005
    assert 3200 * cube.decay_rate[-1] > 800  # the overflow itself underflows


def test_very_light_traffic_needs_a_larger_budget_and_says_so():
    grid = {"duration": "geometric", "p": 0.5, "rho": 1e-6, "n": 2, "b": 0}
    exact = estimate("exact", "overflow", grid).overflow
    for budget, status in ((2000, Status.UNCONVERGED), (100_000, Status.OK)):
        cube = sample(grid, budget=budget)
        assert cube.overflow_status == status
        assert cube.overflow_low <= exact <= cube.overflow_high


def test_paths_that_are_too_long_are_not_tried():
    cube = sample(RARE | {"n": 1e9})
    assert cube.overflow_status == Status.UNCONVERGED
    assert "too many slots or sessions" in reasons(cube, "overflow").pop()
