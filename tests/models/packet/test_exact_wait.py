import numpy as np
import pytest

from sweep.common.status import Status
from sweep.laws.families import Exponential
from sweep.models.packet.exact_wait import TruncationBound
from sweep.models.packet.fluid_queue import ModulatedQueue
from sweep.models.packet.occupancy import live_sessions_law
from sweep.models.packet.points import PacketPoint
from tests.support import estimate, reasons, run_here


def solved(t, **grid):
    spec = {"model": "packet", "estimators": ["exact"], "metrics": ["wait_mean", "wait_tail"]}
    return run_here(spec | {"grid": {"duration": "exponential", "t": t, **grid}}).sel(estimator="exact")


# From the queue-length chain, by logarithmic reduction and Talbot's inversion in 70 digits (mpmath):
# mean duration, ρ, n, scv, cap, the mean wait, and the tail by level.
HIGH_PRECISION = [
    (10, 0.999, 2, 0.5, 3, 3286.463199390007, {5: 0.9979020423767158, 1e5: 6.208634813617213e-14}),
    (1e6, 0.999, 2, 4, 3, 253561577.70796272, {1e9: 0.019419394194578415, 1e10: 7.681665247303727e-18}),
    (1e6, 0.2, 2, 1, 5, 0.45867138703053817, {1: 0.15223690757811822, 100: 6.402314558780144e-23}),
    (1e-3, 0.9, 3, 1, 4, 9.001343667475474, {100: 4.091548080367777e-05}),
    (1e4, 1e-4, 1, 0.5, 2, 0.00014064804916968866, {3: 1.8614645787713854e-06, 20: 1.7278972176112286e-20}),
    (1e9, 0.5, 1, 1, 1, 31622.776617495183, {10: 0.9996522204465625, 1e5: 0.042332114030901}),
    (1e4, 0.3, 1, 1, 4, 79.91915934776847, {200: 0.08391100568781625, 5e4: 5.708476254235055e-33}),
]


@pytest.mark.parametrize(("duration", "rho", "n", "scv", "cap", "mean", "tail"), HIGH_PRECISION)
def test_narrow_limits_hold_the_high_precision_values(duration, rho, n, scv, cap, mean, tail):
    cube = solved(list(tail), mean_duration=duration, rho=rho, n=n, scv=scv, max_sessions=cap)
    for metric, truth in (("wait_mean", mean), ("wait_tail", list(tail.values()))):
        low, high = cube[f"{metric}_low"].values, cube[f"{metric}_high"].values
        assert (cube[f"{metric}_status"] == Status.OK).all()
        assert np.all((low <= truth) & (truth <= high) & (high - low < 1e-8 * high))


@pytest.mark.parametrize(("duration", "rho", "t"), [(10, 0.999, [10, 1e5]), (100, 0.15, [1, 30, 300])])
def test_the_cut_on_sessions_loses_nothing_even_deep_in_the_tail(duration, rho, t):
    cut = solved(t, mean_duration=duration, rho=rho, n=3)
    wide = solved(t, mean_duration=duration, rho=rho, n=3, max_sessions=150)
    np.testing.assert_allclose(cut.wait_tail, wide.wait_tail, rtol=1e-8)
    assert (cut.wait_tail_status == Status.OK).all()


@pytest.mark.parametrize("top", [12, 20, 30])
def test_the_bound_on_the_cut_is_above_what_it_loses(top):
    point, t = PacketPoint(Exponential(30.0), rho=0.3, n=3.0), np.array([0.0, 10, 100])
    with np.errstate(all="ignore"):
        bound = TruncationBound(point).tail_bound("wait_tail", t, top)

    def tail(top):
        law = live_sessions_law(3.0, top)
        return ModulatedQueue(np.arange(top + 1.0), law, 0.1, 1 / 30, 0.1, point.service).tail(t)

    assert np.all(tail(120) - tail(top) <= bound + 1e-13 * tail(120))


def test_the_tail_integrates_to_the_mean():
    nodes, weights = np.polynomial.legendre.leggauss(60)
    t = 100 * ((nodes + 1) / 2) ** 2
    cube = solved(t, mean_duration=3, rho=0.4, n=2, scv=0.7)
    assert cube.wait_tail.values @ (weights * 50 * (nodes + 1)) == pytest.approx(
        cube.wait_mean.item(), rel=1e-8, abs=0
    )


def test_one_session_that_is_always_live_gives_the_mm1_queue():
    cube = solved([0, 2, 50], mean_duration=1, rho=0.6, n=1e9, max_sessions=1)
    np.testing.assert_allclose(cube.wait_tail, 0.6 * np.exp(-0.4 * cube.t), rtol=1e-7)


def test_a_tail_that_underflows_is_zero_with_a_remark():
    cube = solved([1e15], mean_duration=10, rho=0.5, n=2)
    assert (cube.wait_tail.item(), cube.wait_tail_high.item()) == (0, np.finfo(float).tiny)
    assert reasons(cube, "wait_tail") == {"too small for a float"}


@pytest.mark.parametrize("grid", [{"n": 1e9}, {"scv": 1e-6}])
def test_a_chain_that_is_too_large_says_so(grid):
    cube = solved([1], mean_duration=10, rho=0.5, **grid)
    assert cube.wait_mean_status == Status.UNCONVERGED
    assert "3000 states" in reasons(cube, "wait_mean").pop()


def test_an_infinite_mean_is_stored_as_infinity():
    grid = {"duration": "pareto", "alpha": 1.4, "n": 1.5, "rho": [0.3, 0.5]}  # 4 and 2 sessions overload
    cube = estimate("exact", "wait_mean", grid, "packet")
    assert cube.wait_mean_status.values.tolist() == [Status.NOT_APPLICABLE, Status.OK]
    assert cube.wait_mean[1] == np.inf


def test_a_stored_cube_grows_a_cap_into_an_axis(tmp_path):
    grid = {"duration": "exponential", "mean_duration": 10, "rho": 0.5, "n": 5}
    spec = {"model": "packet", "estimators": ["exact"], "grid": grid}
    before = run_here(spec, tmp_path / "cube.zarr").wait_mean.values.item()
    cube = run_here(spec | {"grid": grid | {"max_sessions": [6, 3]}}, tmp_path / "cube.zarr")
    assert cube.max_sessions.values.tolist() == [3, 6, np.inf]
    waits = cube.wait_mean.values.ravel()
    assert waits[0] < waits[1] < waits[2] == before
