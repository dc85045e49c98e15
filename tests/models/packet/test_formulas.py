"""The gaps, and the approximations of both papers."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from sweep.laws.families import Deterministic, Exponential, Lognormal, Lomax, Pareto, Uniform, Weibull
from sweep.laws.service import Service
from sweep.models.packet.gaps import asymptotic_gap_tail, exact_gaps, published_gaps
from sweep.models.packet.points import PacketPoint, wait_tail_exponent
from tests.support import estimate, run_here

EXPONENTIAL = {"duration": "exponential", "mean_duration": 10, "n": 2}
LAWS = [
    Deterministic(3.0),
    Uniform(7.0),
    Exponential(1e-3),
    Pareto(2.0, 1.01),
    Pareto(2.0, 1000.0),
    Lomax(5.0, 2.0),
    Weibull(1.0, 0.3),
    Weibull(3.0, 500.0),
    Lognormal(2.0, 3.0),
    Lognormal(2.0, 1e-3),
]


def values(estimator, metric, **grid):
    return estimate(estimator, metric, grid, "packet")[metric].values


def mean_gap(gaps, point):
    t = np.exp(np.linspace(-25, 12, 3000))
    with np.errstate(all="ignore"):
        return integrate.simpson(np.exp(gaps(point, t).gap_tail) * t, x=np.log(t))


@pytest.mark.parametrize("law", LAWS)
def test_the_mean_gap_is_one_over_the_load(law):
    assert mean_gap(exact_gaps, PacketPoint(law, rho=0.5, n=2.0)) == pytest.approx(2, rel=1e-6, abs=0)


def test_the_printed_theorem_misses_the_mean_gap():
    point = PacketPoint(Exponential(10.0), rho=0.5, n=2.0)
    assert mean_gap(published_gaps, point) == pytest.approx(1.886, abs=5e-4)


def test_gaps_agree_with_the_markov_chain_of_the_session_count():
    counts, t = np.arange(40.0), [0, 0.3, 5, 80]
    sessions = (2 * np.eye(40, k=1) + np.diag(counts[1:], -1)) / 10
    silent = np.array([linalg.expm((sessions - np.diag(sessions.sum(1) + counts / 4)) * x).sum(1) for x in t])
    for metric, seen in (("void", counts), ("gap_tail", counts - 1)):
        expected = silent @ stats.poisson.pmf(seen, 2)
        assert values("exact", metric, **EXPONENTIAL, rho=0.5, t=t) == pytest.approx(
            expected, rel=1e-11, abs=0
        )


@pytest.mark.parametrize("scv", [0.3, 1, 9])
def test_the_exact_wait_meets_both_limits(scv):
    spec = {"model": "packet", "estimators": ["exact", "light_traffic", "heavy_traffic", "interpolation"]}
    grid = EXPONENTIAL | {"scv": scv, "rho": [1e-7, 1 - 1e-6], "t": [0, 0.5, 4]}
    cube = run_here(spec | {"metrics": ["wait_mean", "wait_tail"], "grid": grid})
    exact, light, heavy, interpolation = cube.wait_mean.values
    assert [light[0], heavy[1]] == pytest.approx(exact, rel=1e-5, abs=0)
    assert interpolation == pytest.approx(exact, rel=1e-5, abs=0)
    np.testing.assert_allclose(*cube.wait_tail.isel(rho=0, estimator=[0, 1]), rtol=1e-5)


@pytest.mark.parametrize(("n", "cap"), [(2, 1), (2, 4), (50, 5), (3, 100)])
def test_the_exact_wait_meets_the_heavy_limit_under_a_cap(n, cap):
    grid = EXPONENTIAL | {"mean_duration": 100, "n": n, "max_sessions": cap, "rho": 1 - 1e-6}
    assert values("heavy_traffic", "wait_mean", **grid) == pytest.approx(
        values("exact", "wait_mean", **grid), rel=1e-5, abs=0
    )


def test_the_light_tail_gives_the_conditional_tail_of_equation_10():
    # Exponential service: (10) with e^(−β(x − y)) in its integrand is e^(−t).
    tail = values("light_traffic", "wait_tail", **EXPONENTIAL, rho=0.2, t=[0, 1, 30])
    assert tail / tail[0] == pytest.approx(np.exp(-np.array([0, 1, 30])), rel=1e-12, abs=0)


@pytest.mark.parametrize("scv", [0, 1e-4, 0.4, 50])
def test_light_traffic_agrees_with_adaptive_quadrature_for_a_law_with_a_kink(scv):
    law, service = Pareto(0.3, 1.5), Service(scv)

    def overlap(function):
        def integrand(u):
            return function(u) * law.tail_integral(u) / law.mean

        return integrate.quad(integrand, 0, 3000, points=[0.3, 0.5, 0.6, 1, 1.1, 10, 100], epsabs=1e-12)[0]

    grid = {"duration": "pareto", "alpha": 1.5, "scale": 0.3, "rho": 0.5, "n": 2, "scv": scv}
    mean = (1 + scv + overlap(service.excess)) / 2
    tail = 0.5 * service.excess(0.5) + 0.25 * overlap(lambda u: service.tail(0.5 + u))
    assert values("light_traffic", "wait_mean", **grid) == pytest.approx(mean, rel=1e-8, abs=0)
    assert values("light_traffic", "wait_tail", **grid, t=0.5) == pytest.approx(tail, rel=1e-8, abs=0)


@pytest.mark.parametrize("rho", [1e-9, 0.3, 0.6, 1 - 1e-9])
def test_independent_gaps_become_the_mm1_queue_among_many_sessions(rho):
    grid = EXPONENTIAL | {"n": 1e9, "rho": rho}
    assert values("gm1", "wait_mean", **grid) == pytest.approx(rho / (1 - rho), rel=1e-7, abs=0)
    assert values("gm1", "wait_tail", **grid, t=2) == pytest.approx(
        rho * math.exp(2 * rho - 2), rel=1e-7, abs=0
    )


def test_independent_gaps_are_exact_for_rare_short_bursts():
    # Each session is then a geometric batch, and its gaps are independent.
    grid = {"duration": "exponential", "mean_duration": 1e-6, "n": 1e-7, "rho": [0.1, 0.9]}
    assert values("gm1", "wait_mean", **grid) == pytest.approx(
        values("exact", "wait_mean", **grid), rel=1e-5, abs=0
    )


def test_a_cap_can_keep_long_sessions_from_overloading_the_server():
    # Two places with n = 2 carry 1.2 sessions. One long session and the other place carry 5/3.
    assert [wait_tail_exponent(1.5, rho, 2, 2) for rho in (0.5, 0.65, 0.8)] == [math.inf, 1, 0.5]
    assert wait_tail_exponent(1.5, 0.6, 2, 200) == wait_tail_exponent(1.5, 0.6, 2, math.inf) == 1


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_the_gaps_tend_to_their_asymptote(law):
    point, t = PacketPoint(law, rho=0.5, n=2.0), np.array([200.0, 1000.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(asymptotic_gap_tail(point, t), exact_gaps(point, t).gap_tail, rtol=1e-11)
