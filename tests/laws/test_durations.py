"""The continuous laws and their rounded forms, against mpmath, direct sums and closed forms."""

import math

import mpmath
import numpy as np
import pytest

from sweep.laws.families import Deterministic, Exponential, Lognormal, Lomax, Pareto, Uniform, Weibull
from sweep.laws.rounded import Rounded
from sweep.models.duration_keys import continuous_law

TAILS = {
    Deterministic(2.5): lambda x: mpmath.mpf(x < 2.5),
    Uniform(2.5): lambda x: max(1 - x / 2.5, 0),
    Exponential(2.5): lambda x: mpmath.exp(-x / 2.5),
    Pareto(2.5, 4.5): lambda x: (max(x, 2.5) / 2.5) ** -4.5,
    Lomax(2.5, 4.5): lambda x: (1 + x / 2.5) ** -4.5,
    Weibull(2.5, 0.6): lambda x: mpmath.exp(-((x / 2.5) ** 0.6)),
    Lognormal(2.5, 0.8): lambda x: mpmath.ncdf(-mpmath.log(x / 2.5) / 0.8),
}


def close(expected, rel=1e-12):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("law", TAILS, ids=str)
@pytest.mark.parametrize("x", [0, 1.5, 7])
def test_tails_and_their_integrals(law, x):
    tail = TAILS[law]
    assert law.tail(x) == close(float(tail(mpmath.mpf(x))))
    for power in range(3):
        truth = mpmath.quad(lambda u, m=power: (u - x) ** m * tail(u), [x, max(x, 2.5), 30, 300, mpmath.inf])
        assert law.tail_integral(x, power) == close(float(truth), 1e-11)


@pytest.mark.parametrize("law", list(TAILS)[1:], ids=str)
def test_the_inverse_undoes_the_tail(law):
    u = np.array([1, 0.9, 0.5, 1e-3])
    assert law.tail(law.inverse_tail(u)) == close(u)


def test_a_log_tail_stays_right_where_the_tail_underflows():
    assert Weibull(2, 0.5).log_tail(2e12) == close(-1e6)
    assert Lognormal(1, 0.1).log_tail(math.exp(10)) == close(float(mpmath.log(mpmath.ncdf(-100))))


@pytest.mark.parametrize("alpha", [1.0001, 1.5, 2.001, 3.2])
def test_power_law_sums_are_hurwitz_zeta_functions(alpha):
    k = [1, 5, 1000, 10**12]
    assert Rounded(Pareto(1, alpha)).tail_sum(k) == close([float(mpmath.zeta(alpha, j)) for j in k])
    assert Rounded(Lomax(40.5, alpha)).mean == close(float(40.5**alpha * mpmath.zeta(alpha, 40.5)))


def test_power_law_moments_are_infinite_from_the_tail_index_on():
    zeta = [float(mpmath.zeta(3 - m)) for m in range(2)]
    moments = [Rounded(Pareto(1, 3)).moment(order) for order in (1, 2, 3)]
    assert moments == close([1 + zeta[0], 1 + zeta[0] + 2 * zeta[1], math.inf])
    assert Lomax(1, 2).moment(2) == math.inf


@pytest.mark.parametrize(
    "law",
    [
        Deterministic(2.5),
        Uniform(0.3),
        Uniform(1000.5),
        Exponential(0),
        Exponential(1000),
        Pareto(1000.5, 50),
        Lomax(3e4, 1000),
        Weibull(5, 0.5),
        Weibull(200, 8),
        Weibull(1e4, 200),
        Lognormal(3, 0.8),
        Lognormal(2000, 0.01),
    ],
    ids=str,
)
def test_rounded_sums_agree_with_direct_ones(law):
    rounded, j = Rounded(law), np.arange(1e5)
    for k in (0, 1, 300):
        for power in range(3):
            assert rounded.tail_sum(k, power) == close(float(j**power @ law.tail(k + j)), 1e-11)
    for order in (1, 2, 3):
        assert rounded.moment(order) == close((j + 1) ** order @ rounded.pmf(j + 1), 1e-11)


def test_a_tiny_probability_mass_keeps_its_digits():
    assert Rounded(Exponential(1e15)).pmf(1) == close(1e-15)


@pytest.mark.parametrize("mean", [1.001, 2, 7.77, 1e12])
@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("uniform", None),
        ("geometric", None),
        ("pareto", 1.001),
        ("lomax", 3),
        ("weibull", 0.05),
        ("lognormal", 2),
    ],
)
def test_a_law_takes_the_mean_that_is_asked_for(name, shape, mean):
    law = continuous_law(name, "scale", 1.0, shape)
    assert law.with_mean(mean).mean == close(mean)
    assert Rounded.with_mean(law, mean).mean == close(mean)
