"""Which references a spec with no `estimators` gets, and what the plan says of the rest."""

import pytest

from sweep.common.status import Status
from sweep.spec.gaps import describe_gaps
from sweep.spec.load import load_spec
from tests.support import estimate, run_here

PARETO = {"duration": "pareto", "alpha": 2.5, "rho": 0.5, "b": [1, 100]}
GEOMETRIC = {"duration": "geometric", "p": 0.8, "rho": 0.5, "b": [1, 100]}


def spec(grid, metric="overflow"):
    return {"model": "slotted", "grid": grid, "metrics": [metric]}


def samples_rare_events(grid, metric="overflow"):
    return "importance_sampling" in [e.name for e in load_spec(spec(grid, metric)).estimators]


@pytest.mark.parametrize(
    ("grid", "metric"),
    [
        (PARETO | {"c": [0.5, 1], "rho": [0.1, 0.9, 1.5]}, "overflow"),
        (GEOMETRIC | {"n": [1, 10], "q": [0.5, 1]}, "overflow"),
        (GEOMETRIC | {"n": [1, 10], "rho": [0.5, 1.5]}, "loss"),
    ],
)
def test_a_grid_that_exact_covers_gets_no_importance_sampling_and_has_no_gap(grid, metric):
    assert not samples_rare_events(grid, metric)
    assert not list(describe_gaps(load_spec(spec(grid, metric))))


@pytest.mark.parametrize(
    "grid",
    [PARETO | {"alpha": 6, "b": 1000}, GEOMETRIC | {"n": 3000, "b": 0}],
    ids=["lost in round-off", "too large a chain"],
)
def test_it_joins_where_exact_applies_and_does_not_converge(grid):
    assert estimate("exact", "overflow", grid).overflow_status == Status.UNCONVERGED
    assert samples_rare_events(grid)


def test_every_stable_cell_of_a_heavy_tailed_grid_gets_a_reference():
    asked = spec(PARETO | {"n": [1, 3], "rho": [0.5, 1.5], "b": 1000})
    assert not list(describe_gaps(load_spec(asked)))
    cube = run_here(asked | {"simulation": {"budget": 1e5}})
    status = cube.overflow_status.sel(estimator=["exact", "simulation", "importance_sampling"], rho=0.5)
    assert (status == Status.OK).any("estimator").all()


@pytest.mark.parametrize(
    ("more", "metric"),
    [
        ({"detail": "markov", "q": 0.5, "burst": 4}, "overflow"),
        ({"detail": "fbm", "hurst": 0.7, "variance": 1}, "overflow"),
        ({"n": 3}, "delay_tail"),
    ],
)
def test_the_plan_promises_no_rare_level_that_simulation_alone_could_give(more, metric):
    (gap,) = describe_gaps(load_spec(spec(PARETO | more, metric)))
    assert gap.startswith(f"2 cells of {metric}: some may be beyond every reference")


def test_the_plan_promises_no_budget_for_a_mean_that_is_barely_finite():
    grid = {"duration": "pareto", "alpha": [2.5, 3.5], "rho": 0.8, "q": 0.5}
    (gap,) = describe_gaps(load_spec(spec(grid, "backlog_mean")))
    assert gap.startswith("1 cell of backlog_mean, all with alpha = 2.5: the moment is barely finite")


def test_simulation_is_enough_for_the_loss_of_an_overloaded_link():
    assert not list(describe_gaps(load_spec(spec(PARETO | {"n": 3, "rho": 1.5}, "loss"))))
