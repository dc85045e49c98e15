"""The tail of the delay, from the chain and from the series."""

import numpy as np
import pytest
from scipy import stats

from sweep.common.status import Status
from sweep.numerics.elimination import gth_stationary
from tests.support import estimate, reasons, run_here


def test_the_chain_counts_the_packets_beyond_each_place():
    p, rho, q, C, x, backlogs = 0.4, 0.35, 0.8, 3, np.arange(20), np.arange(36)
    P = stats.binom.pmf(x, x[:, None], p) @ stats.poisson.pmf(x - x[:, None], rho * C * (1 - p) / q)
    emits, content = stats.binom.pmf(x, x[:, None], q), backlogs[:, None] + x
    moves = np.clip(content - C, 0, backlogs[-1])[:, :, None] == backlogs
    matrix = np.einsum("xy,iyj->ixjy", P, emits @ moves).reshape(backlogs.size * x.size, -1)
    chances = gth_stationary(matrix).reshape(-1, x.size) @ P @ emits
    levels = np.array([0, 0.5, 1, 4.75])
    want = [(chances * np.clip(np.ceil(content - C - B), 0, x)).sum() / (rho * C) for B in levels]

    cube = estimate(
        "exact", "delay_tail", {"duration": "geometric", "p": p, "rho": rho, "q": q, "c": C, "b": levels}
    )
    assert (cube.delay_tail_status == Status.OK).all()
    np.testing.assert_allclose(cube.delay_tail, want, rtol=1e-7)


@pytest.mark.parametrize("law", [{"duration": "geometric", "p": 0.5}, {"duration": "uniform", "scale": 4}])
def test_at_capacity_one_it_sums_to_the_mean_wait(law):
    grid = law | {"rho": 0.4, "arrivals": "geometric", "b": [*range(150), 1e9]}
    cube = run_here(
        {"model": "slotted", "estimators": ["exact"], "metrics": ["delay_tail", "delay_mean"], "grid": grid}
    )
    assert (cube.delay_tail_status == Status.OK).all()
    assert reasons(cube, "delay_tail") == {"too small for a float"}
    assert 1 + cube.delay_tail.sum().item() == pytest.approx(cube.delay_mean.item(), rel=1e-8, abs=0)


def test_the_series_are_right_for_a_small_q_and_pade_at_q_1_too():
    grid = {"duration": "geometric", "p": 0.9, "rate": [0.03, 0.08], "q": [1e-3, 1], "b": [0, 1.5, 6]}
    names = ["exact", "taylor_7", "pade_7"]
    cube = run_here({"model": "slotted", "estimators": names, "metrics": ["delay_tail"], "grid": grid})
    exact, taylor, pade = (cube.delay_tail.sel(estimator=name, b=[0, 1.5]) for name in names)
    np.testing.assert_allclose(taylor.sel(q=1e-3), exact.sel(q=1e-3), rtol=1e-7)
    np.testing.assert_allclose(pade, exact, rtol=1e-7)
    assert (cube.delay_tail_status.sel(estimator="pade_7", b=6) == Status.NOT_APPLICABLE).all()
