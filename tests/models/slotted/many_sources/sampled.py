"""Calling `importance_sampling`, and comparing its results."""

from sweep.common.status import Status
from tests.support import estimate


def sample(grid, metric="overflow", budget=None, seed=0):
    settings = {"importance_sampling": {"budget": budget}} if budget else {}
    return estimate("importance_sampling", metric, grid, seed=seed, **settings)


def assert_near(cube, metric, expected):
    """Within about three standard errors, and to ±20% or better."""
    width = cube[f"{metric}_high"] - cube[f"{metric}_low"]
    assert (cube[f"{metric}_status"] == Status.OK).all()
    assert (width < 0.4 * expected).all()
    assert (abs(cube[metric] - expected) < 0.8 * width).all()
