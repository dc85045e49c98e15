"""Every corner ends with a sound value or an honest status."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep.common.status import Status
from tests.support import run_here

MOMENTS = ["backlog_mean", "backlog_var", "content_mean", "content_var"]
STARTS = st.sampled_from(["poisson", "bernoulli", "geometric"])
P = st.sampled_from([0, 1e-9, 0.5, 0.9, 0.99, 1 - 1e-13])
LOADS = [1e-200, 1e-9, 0.4, 0.99, 1 - 1e-13]


def solved(estimators, metrics, **grid):
    grid = {"duration": "geometric", **grid}
    return run_here({"model": "slotted", "estimators": estimators, "metrics": metrics, "grid": grid})


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(STARTS, P, st.sampled_from([1e-200, 0.3, 1 - 1e-9, 1]), st.sampled_from([1, 2, 3, 10**9]))
def test_exact(arrivals, p, q, n):
    grid = {"arrivals": arrivals, "p": p, "q": q, "n": n, "rho": LOADS, "b": [0, 1, 30, 1e15]}
    cube = solved(["exact"], ["overflow", *MOMENTS], **grid).sel(estimator="exact")
    for metric in ("overflow", *MOMENTS):
        status = cube[f"{metric}_status"].values
        assert not np.isin(status, [Status.FAILED, Status.PENDING]).any()
        value, low, high = (cube[metric + end].values[status == Status.OK] for end in ("", "_low", "_high"))
        assert ((low >= 0) & (low <= value) & (value <= high)).all()
        assert (high - low <= 2.1e-6 * value + 1e-300).all()
    overflow = cube.overflow.where(cube.overflow_status == Status.OK)
    assert not (overflow > 1).any()
    assert not (overflow.diff("b") > 0).any()
    assert not (overflow.diff("rho") < 0).any()


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(STARTS, P, st.sampled_from([1, 4, 10**9]), st.sampled_from([1, 2, 7, 16]))
def test_series(arrivals, p, n, order):
    names = [f"{family}_{order}" for family in ("taylor", "pade", "taylor_heavy")]
    grid = {
        "arrivals": arrivals,
        "p": p,
        "n": n,
        "c": 1 / n,
        "rho": LOADS,
        "q": [1e-100, 0.3, 1],
        "b": [0, 1e15],
    }
    metrics = ["overflow", *MOMENTS, "delay_mean", "delay_var"]
    cube = solved(names, metrics, **grid)
    for metric in metrics:
        status = cube[f"{metric}_status"].values
        assert not np.isin(status, [Status.FAILED, Status.PENDING]).any()
        assert np.isfinite(cube[metric].values[status == Status.OK]).all()
        assert Status.UNCONVERGED not in status[0]  # a plain series has no pole
        assert Status.OK in status[0]


@pytest.mark.parametrize("arrivals", ["poisson", "bernoulli", "geometric"])
@pytest.mark.parametrize(("p", "q", "n"), [(0, 0.3, 3), (1e-9, 1 - 1e-9, 2), (0.99, 1, 1), (0.9, 0.3, 2)])
def test_the_corners_within_reach_converge(arrivals, p, q, n):
    grid = {"arrivals": arrivals, "p": p, "q": q, "n": n, "rho": [1e-9, 0.25], "b": [0, 30, 1e15]}
    cube = solved(["exact"], ["overflow", *MOMENTS], **grid)
    assert all((cube[f"{metric}_status"] == Status.OK).all() for metric in MOMENTS)
    assert (cube.overflow_status.sel(rho=0.25) == Status.OK).all()
