"""The loss of a finite buffer, against a direct solution of its definition and against its limits."""

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.common.status import Status
from sweep.numerics.elimination import gth_stationary
from sweep.spec.load import load_spec
from tests.support import estimate, reasons, run_here


def exact(**grid):
    return estimate("exact", "loss", {"duration": "geometric", **grid})


def direct(p, rho, q, n, c, arrivals, B, most):
    """Lost, served and offered packets a slot, from the whole matrix over (backlog, sessions)."""
    C, rate, x = round(n * c), rho * c * (1 - p) / q, np.arange(most + 1)
    starts = {
        "poisson": stats.poisson(n * rate),
        "bernoulli": stats.binom(n, min(rate, 1)),
        "geometric": stats.nbinom(n, 1 / (1 + rate)),
    }[arrivals]
    P = stats.binom.pmf(x, x[:, None], p) @ starts.pmf(x - x[:, None])
    emits = stats.binom.pmf(x, x[:, None], q)
    backlogs = np.unique([np.arange(int(B) + 1), B - np.arange(int(B) + 1)])
    content = backlogs[:, None] + x
    moves = np.clip(content - C, 0, B)[:, :, None] == backlogs
    matrix = np.einsum("xy,iyj->ixjy", P, emits @ moves).reshape(backlogs.size * x.size, -1)
    chances = gth_stationary(matrix).reshape(-1, x.size) @ P @ emits
    return [(chances * f).sum() for f in (np.maximum(content - C - B, 0), np.minimum(content, C), x)]


@pytest.mark.parametrize(
    ("p", "rho", "q", "n", "c", "arrivals", "B", "most"),
    [
        (0.7, 0.45, 1, 1, 1, "poisson", 9, 24),
        (0.5, 1.0, 0.6, 2, 1, "bernoulli", 5.25, 24),
        (0.9, 1.7, 1, 1, 3, "geometric", 3.5, 45),
        (0.3, 0.002, 0.8, 4, 1, "poisson", 12, 26),
        (0.999, 0.8, 0.5, 1, 2, "geometric", 0.75, 32),
        (0.2, 1.1, 1, 4, 0.5, "bernoulli", 14, 18),
    ],
)
def test_it_solves_the_definition_and_no_packet_goes_missing(p, rho, q, n, c, arrivals, B, most):
    lost, served, offered = direct(p, rho, q, n, c, arrivals, B, most)
    cube = exact(p=p, rho=rho, q=q, n=n, c=c, arrivals=arrivals, b=[B / n])
    assert cube.loss_status.item() == Status.OK
    assert cube.loss.item() == pytest.approx(lost / offered, rel=1e-8, abs=0)
    assert cube.loss_low.item() * (1 - 1e-12) <= lost / offered <= cube.loss_high.item() * (1 + 1e-12)
    assert served + cube.loss.item() * rho * n * c == pytest.approx(rho * n * c, rel=1e-9, abs=0)


@pytest.mark.parametrize(("rho", "C"), [(0.3, 1), (1, 7), (2.5, 3), (0.9, 5000)])
def test_no_buffer_loses_what_a_poisson_count_has_beyond_the_capacity(rho, C):
    k = np.arange(C, 3 * C + 100)
    want = (k - C) @ stats.poisson.pmf(k, rho * C) / (rho * C)
    cube = exact(p=0.9, q=0.7, rho=rho, n=C, b=[0])
    assert cube.loss_status.item() == Status.OK
    assert cube.loss.item() == pytest.approx(want, rel=1e-8, abs=0)


def test_it_falls_with_the_buffer_toward_the_excess_load():
    cube = exact(p=0.6, q=0.8, n=2, rho=[0.9, 1, 1.05, 3], b=[0, 0.2, 1, 30, 400, 1e9, 1e15])
    assert (cube.loss_status == Status.OK).all()
    assert (cube.loss.diff("b") <= 0).all()
    np.testing.assert_allclose(cube.loss.sel(b=1e15), np.maximum(1 - 1 / cube.rho, 0), rtol=1e-9, atol=1e-14)
    assert reasons(cube, "loss") == {"too small for a float"}
    # At a load of 1 the backlog is a Brownian motion between two walls, which loses variance/2B a slot.
    variance = 2 * (1 - 0.8 + 0.8 * 1.6 / 0.4)
    assert cube.loss.sel(rho=1, b=1e15).item() == pytest.approx(variance / 4e15 / 2, rel=1e-9, abs=0)


@pytest.mark.parametrize("rho", [0.5, 1 - 1e-9, 1, 1.01])
def test_a_far_buffer_agrees_with_the_whole_matrix(rho):
    lost, _, offered = direct(0.05, rho, 1, 2, 0.5, "bernoulli", 70, 9)
    cube = exact(p=0.05, rho=rho, n=2, c=0.5, arrivals="bernoulli", b=[35])
    assert cube.loss.item() == pytest.approx(lost / offered, rel=1e-7, abs=0)


def test_an_overloaded_point_has_a_loss_and_no_overflow():
    grid = {"duration": "geometric", "p": 0.8, "rho": [0.6, 1, 1.2], "b": [2]}
    cube = run_here(
        {"model": "slotted", "estimators": ["exact"], "metrics": ["loss", "overflow"], "grid": grid}
    )
    assert (cube.loss_status == Status.OK).all()
    assert cube.overflow_status.values.ravel().tolist() == [Status.OK, Status.UNSTABLE, Status.UNSTABLE]


def test_a_chain_too_large_leaves_true_limits():
    cube = exact(p=0.9, q=0.5, rho=1.001, n=5000, b=[1])
    assert cube.loss_status.item() == Status.UNCONVERGED
    assert 0.999e-3 < cube.loss_low.item() < cube.loss_high.item() < 0.01


def test_a_loss_beyond_the_budget_keeps_true_limits_until_the_budget_is_raised(tmp_path):
    grid = {"duration": "geometric", "p": 0.9, "rho": 0.5, "q": 0.5, "n": 2, "b": [1, 60]}
    spec = {"model": "slotted", "estimators": ["exact"], "metrics": ["loss"], "grid": grid}
    store, options = tmp_path / "cube.zarr", {"cluster": "none", "progress": False}
    limited = sweep.run(spec | {"exact": {"budget": 1e8}}, store, **options).squeeze().load()
    whole = sweep.run(spec, store, **options).squeeze().load()
    assert limited.loss_status.values.tolist() == [Status.OK, Status.UNCONVERGED]
    assert (whole.loss_status == Status.OK).all()
    assert limited.loss.values[0] == pytest.approx(whole.loss.values[0], rel=1e-9, abs=0)
    assert limited.loss_low[1] <= whole.loss[1] <= limited.loss_high[1]


def test_importance_sampling_joins_the_defaults_where_the_budget_leaves_a_gap():
    grid = {"duration": "geometric", "p": 0.9, "rho": 0.5, "q": 0.5, "n": 2, "b": [60]}
    spec = {"model": "slotted", "metrics": ["loss"], "grid": grid}
    assert "importance_sampling" not in load_spec(spec).record["estimators"]
    limited = load_spec(spec | {"exact": {"budget": 1e8}}).record
    assert "importance_sampling" in limited["estimators"]
    assert load_spec(limited).record == limited


@pytest.mark.parametrize("table", [{"budget": 5}, {"budget": "much"}, {"precision": 0.1}, 7])
def test_a_bad_budget_names_its_key(table):
    grid = {"duration": "geometric", "p": 0.9, "rho": 0.5}
    with pytest.raises(sweep.SpecError, match="exact"):
        load_spec({"model": "slotted", "grid": grid, "exact": table})
