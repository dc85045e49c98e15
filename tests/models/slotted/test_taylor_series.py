"""`taylor_K`, `pade_K` and `taylor_heavy_K`."""

import mpmath
import numpy as np
import pytest

from sweep.common.status import Status
from sweep.models import get_model
from sweep.models.slotted import taylor_series as expansion
from sweep.models.slotted.taylor_series import SessionProcesses, tail_coefficients
from tests.support import reasons, run_here

MOMENTS = ["backlog_mean", "backlog_var", "content_mean", "content_var", "delay_mean", "delay_var"]
STARTS = [("poisson", 1), ("bernoulli", 1), ("bernoulli", 4), ("geometric", 2)]


def solved(estimators, metrics, **grid):
    grid = {"duration": "geometric", **grid}
    return run_here({"model": "slotted", "estimators": estimators, "metrics": metrics, "grid": grid})


@pytest.mark.parametrize(("arrivals", "n"), STARTS)
def test_a_long_series_meets_the_chain_at_small_q(arrivals, n):
    metrics = ["overflow", *MOMENTS]
    grid = {
        "arrivals": arrivals,
        "n": n,
        "c": 1 / n,
        "p": 0.8,
        "rate": 0.3 / n,
        "q": [0.01, 0.04],
        "b": [0, 2 / n],
    }
    cube = solved(["exact", "taylor_16"], metrics, **grid)
    for metric in metrics:
        np.testing.assert_allclose(
            *cube[metric].sel(estimator=["taylor_16", "exact"]), rtol=1e-7, err_msg=metric
        )


@pytest.mark.parametrize("order", [1, 2, 5, 12])
def test_one_slot_sessions_give_the_series_of_the_md1_queue(order):
    cube = solved([f"taylor_{order}"], ["content_mean", "delay_mean"], p=0, rate=0.9, q=0.8)
    rho = 0.72
    want = rho + sum(rho**i / 2 for i in range(2, order + 1))
    assert [cube.content_mean.item(), cube.delay_mean.item()] == pytest.approx(
        [want, want / rho], rel=1e-13, abs=0
    )


def test_the_overflow_starts_at_order_b_plus_2():
    cube = solved(["taylor_4"], ["overflow"], p=0.9, rate=0.08, q=0.1, b=[2, 2.9, 3, 1e15])
    assert cube.overflow.values[0, 0] == cube.overflow.values[0, 1] > 0
    assert cube.overflow.values[0, 2:].tolist() == [0, 0]


@pytest.mark.parametrize(("dispersion", "p", "mean"), [(0, 0.999999, 0.8), (-1, 0.99, 2), (1, 0.3, 0.8)])
def test_round_off_is_small_at_the_highest_order(dispersion, p, mean):
    numbers = (1, mean * (1 - p), p, 1 - p)
    with mpmath.workdps(60):
        got, want = (
            tail_coefficients(SessionProcesses(dispersion, *(np.array([kind(x)]) for x in numbers)), 16)[
                ..., 0
            ]
            for kind in (float, mpmath.mpf)
        )
    assert isinstance(want[16, 0], mpmath.mpf)
    for weights in (np.ones(16, int), 2 * np.arange(16) + 1):
        np.testing.assert_allclose(got @ weights, (want @ weights).astype(float), rtol=1e-9)


@pytest.mark.parametrize(("arrivals", "n"), STARTS)
def test_pade_is_exact_at_q_1_and_keeps_its_series(arrivals, n):
    grid = {"arrivals": arrivals, "n": n, "c": 1 / n, "p": 0.9, "rate": 0.07 / n, "q": [1e-4, 1]}
    cube = solved(["exact", "pade_1", "pade_4", "pade_12"], MOMENTS, **grid)
    for metric in MOMENTS:
        exact = cube[metric].sel(estimator="exact").values
        np.testing.assert_allclose(cube[metric].sel(q=1), exact[1], rtol=1e-8, err_msg=metric)
        np.testing.assert_allclose(cube[metric].sel(q=1e-4, estimator="pade_4"), exact[0], rtol=1e-7)


def test_a_pade_pole_is_reported_and_the_values_are_kept():
    names = [f"pade_{order}" for order in range(1, 17)]
    cube = solved(names, ["content_mean"], p=0.9, rate=0.08, q=np.linspace(0.001, 1, 1000))
    series = solved([f"taylor_{order}" for order in range(1, 17)], ["content_mean"], p=0.9, rate=0.08, q=1)
    at_one = np.append(0, series.content_mean.sel(estimator=[n.replace("pade", "taylor") for n in names]))
    has_pole = np.diff(at_one) / (31.2 - at_one[:-1]) < 0  # 1 + d
    assert has_pole.any() and not has_pole.all()
    status = cube.content_mean_status.sel(estimator=names).values
    assert (status == np.where(has_pole, Status.UNCONVERGED, Status.OK)[:, None]).all()
    assert np.isfinite(cube.content_mean).all()
    assert all("pole" in reason for reason in reasons(cube, "content_mean"))


def test_a_series_that_has_converged_has_no_pole():
    cube = solved(["pade_12"], MOMENTS, p=0, rate=[1e-6, 1e-3, 0.01], q=0.5)
    assert all((cube[f"{metric}_status"] == Status.OK).all() for metric in MOMENTS)


@pytest.mark.parametrize(("arrivals", "n"), STARTS)
def test_the_heavy_blend_is_right_at_both_ends(arrivals, n):
    grid = {"arrivals": arrivals, "n": n, "c": 1 / n, "p": 0.5, "rate": 0.8 / n, "q": [6.25e-5, 0.6249375]}
    cube = solved(["exact", "taylor_heavy_3"], MOMENTS, **grid)
    for metric in MOMENTS:
        np.testing.assert_allclose(
            *cube[metric].sel(estimator=["taylor_heavy_3", "exact"]), rtol=2e-3, err_msg=metric
        )


def test_the_load_at_q_1_decides_between_pade_and_the_heavy_blend():
    cube = solved(["pade_3", "taylor_heavy_3"], ["content_mean"], p=0.9, rate=[0.099, 0.1, 0.2], q=0.1)
    applies = cube.content_mean_status.sel(estimator=["pade_3", "taylor_heavy_3"]) != Status.NOT_APPLICABLE
    assert applies.values.tolist() == [[True, False, False], [False, True, True]]


def test_coefficients_are_computed_once_for_each_rate_and_p(monkeypatch):
    counts = []

    def counted(sessions, order):
        counts.append(sessions.rate.size)
        return tail_coefficients(sessions, order)

    monkeypatch.setattr(expansion, "tail_coefficients", counted)
    solved(["taylor_8"], MOMENTS, p=[0.5, 0.9], rate=[0.01, 0.02, 0.05], q=np.linspace(0.01, 1, 100))
    assert counts == [6]


def test_each_family_has_one_default():
    for family in ("taylor_K", "pade_K", "taylor_heavy_K"):
        members = [e for e in get_model("slotted").estimators.values() if e.family == family]
        assert (len(members), sum(e.by_default for e in members)) == (16, 1)
