"""With long sessions, an overload too rare to be met can carry a value. The simulators must allow for it."""

import numpy as np
import pytest

from sweep.common.status import Status
from tests.support import estimate, run_here

MOMENTS = ["backlog_mean", "backlog_var", "content_mean", "content_var"]
GEOMETRIC = {"duration": "geometric"}


@pytest.mark.parametrize(
    ("grid", "metric", "truth"),
    [
        (GEOMETRIC | {"mean_duration": 1e4, "n": 10, "rho": 0.2}, "content_var", 256.49),
        (GEOMETRIC | {"mean_duration": 1e5, "q": 0.25, "rho": 0.1}, "backlog_mean", 1.317),
        ({"duration": "lomax", "alpha": 2.5, "scale": 1e4, "q": 0.1, "rho": 0.22}, "backlog_var", 0.31),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_calm_sample_is_not_taken_for_the_truth(grid, metric, truth, seed):
    """The first two are from the chain, and the last is a lower bound."""
    cube = estimate("simulation", metric, grid, seed=seed)
    assert cube[f"{metric}_status"] == Status.UNCONVERGED
    assert cube[f"{metric}_high"] > truth / 2


@pytest.mark.parametrize(("mean_duration", "least_ok"), [(5, 0.85), (300, 0.5), (1e4, 0.15)])
@pytest.mark.parametrize(
    ("model", "grid", "metrics"),
    [
        ("slotted", GEOMETRIC | {"q": [0.2, 0.3, 0.45, 0.7], "b": 2}, [*MOMENTS, "overflow"]),
        ("packet", {"duration": "exponential", "n": [0.4, 1.5, 3, 6], "t": 2}, ["wait_mean", "wait_tail"]),
    ],
)
def test_ok_cells_cover_the_exact_value(model, grid, metrics, mean_duration, least_ok):
    grid = grid | {"mean_duration": mean_duration, "rho": [0.12, 0.18, 0.25, 0.33, 0.45, 0.6]}
    spec = {"model": model, "metrics": metrics, "grid": grid}
    exact = run_here(spec | {"estimators": ["exact"]})
    spec |= {"estimators": ["simulation"], "simulation": {"budget": 2e6 if model == "slotted" else 3e5}}
    # The metrics of one point tend to miss together, so it takes several seeds to see the rate.
    cubes = [run_here(spec | {"seed": seed}) for seed in range(4)]
    truth = np.concatenate([exact[metric].values.ravel() for _ in cubes for metric in metrics])
    low, high, status = (
        np.concatenate([cube[metric + end].values.ravel() for cube in cubes for metric in metrics])
        for end in ("_low", "_high", "_status")
    )
    ok = status == Status.OK
    assert ok.mean() >= least_ok
    assert ((low <= truth) & (truth <= high))[ok].mean() >= 0.9
    assert (high > truth / 2)[ok].all()


def test_a_cap_that_forbids_every_overload_needs_no_allowance():
    grid = {"duration": "exponential", "mean_duration": 1e5, "rho": 0.3, "n": 2, "max_sessions": 4}
    cube = estimate("simulation", "wait_mean", grid, "packet", simulation={"budget": 1e6})
    assert cube.wait_mean_status == Status.OK
    assert cube.wait_mean_low < estimate("exact", "wait_mean", grid, "packet").wait_mean < cube.wait_mean_high
    assert cube.wait_mean_high < 1.25 * cube.wait_mean
