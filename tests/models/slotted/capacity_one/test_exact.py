"""The solver at capacity 1 against independent values. Each must lie within the solver's own limits."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special

from benchmarks.benes_sum import benes_sum
from sweep.laws.families import Deterministic, Exponential, Lognormal, Lomax, Pareto, Uniform, Weibull
from sweep.laws.rounded import Rounded
from sweep.models.slotted import capacity_one, chain
from sweep.models.slotted.points import SlottedPoint


def point(law, rho):
    return SlottedPoint(Rounded(law), rho, rho / Rounded(law).mean)


def solve(law, rho, levels=(), metric="overflow"):
    return capacity_one.solve(point(law, rho), np.asarray(levels, dtype=float), [metric])[metric]


def assert_within_limits(estimate, truth, slack):
    """`slack` is the relative error of the truth itself."""
    assert np.all(estimate.low <= truth * (1 + slack))
    assert np.all(truth * (1 - slack) <= estimate.high)


def width(estimate):
    return (estimate.high - estimate.low) / 2


@pytest.mark.parametrize("rho", [1e-6, 1e-3, 0.2])
@pytest.mark.parametrize(
    ("law", "top"),
    [
        (Deterministic(1), 30),
        (Deterministic(30), 300),
        (Uniform(5.5), 140),
        (Weibull(8, 3), 140),
        (Exponential.from_p(0.3), 50),
    ],
    ids=str,
)
def test_light_tails_agree_with_the_positive_sum(law, top, rho):
    truth = benes_sum(Rounded(law), rho, top, 2000 if law.scale == 30 else 500)
    estimate = solve(law, rho, range(top + 1))
    assert_within_limits(estimate, truth, 1e-12)
    assert np.all((width(estimate) <= 1e-6 * truth)[truth > 1e-15])


@pytest.mark.parametrize(("p", "rho", "top"), [(0.9, 0.3, 600), (0.97, 0.05, 900), (0.999, 0.9, 3e5)])
def test_geometric_sessions_agree_with_the_chain(p, rho, top):
    law, levels = Exponential.from_p(p), np.rint(np.linspace(0, top, 8))
    truth = chain.solve(point(law, rho), levels, ["overflow"])["overflow"]
    estimate = solve(law, rho, levels)
    assert np.all(np.abs(estimate.value - truth.value) <= width(estimate) + width(truth))
    assert np.all(width(estimate) + width(truth) <= 1e-6 * truth.value)


def plain_inversion(law, rho, top):
    """The generating function as it stands, summed slot by slot on the whole circle. Good to about 1e-11."""
    duration, count = Rounded(law), 6 * top
    rate, z = rho / duration.mean, np.exp(-(28 + 2j * np.pi * np.arange(count // 2 + 1)) / count)
    tail, w = duration.tail(np.arange(7 * count)), rate * (1 - z)
    a = np.exp(-w * np.polynomial.polynomial.polyval(z, tail))
    s = h = series = 0
    for t in reversed(range(tail.size)):
        s, h = tail[t] + z * s, z * (h + s)
        series = series * a + (np.expm1(-w * h * z**t) / z**t if t < count else -w * h)
    values = z / (1 - z) + (1 - rho) * np.exp(w * h) * (1 / (1 - a / z) + series)
    return (np.fft.irfft(values, count) * np.exp(28 * np.arange(count) / count))[1 : top + 2]


@pytest.mark.parametrize(
    ("law", "rho"),
    [
        (Pareto(1, 1.2), 0.8),
        (Pareto(90.5, 2), 0.7),
        (Lomax(10, 1.3), 0.99),
        (Weibull(5, 0.5), 0.7),
        (Lognormal(70, 0.02), 0.8),
    ],
    ids=str,
)
def test_subexponential_laws_agree_with_the_plain_inversion(law, rho):
    truth, estimate = plain_inversion(law, rho, 280), solve(law, rho, range(281))
    assert np.all(np.abs(estimate.value - truth) <= width(estimate) + 3e-11)
    assert np.all(width(estimate) <= 1e-6 * truth)


@pytest.mark.parametrize("rho", [1e-9, 0.5, 1 - 1e-9])
@pytest.mark.parametrize("alpha", [1.0001, 1.6, 3.5])
def test_the_chance_of_an_empty_queue_has_a_closed_form(alpha, rho):
    with mpmath.workdps(50):
        rate = rho / (1 + mpmath.zeta(alpha))
        empty = (
            (1 - mpmath.mpf(rho)) * mpmath.exp(rate) * (1 + rate * mpmath.polylog(alpha, mpmath.exp(-rate)))
        )
        truth = float(1 - mpmath.re(empty))
    estimate = solve(Pareto(1, alpha), rho, [0])
    assert_within_limits(estimate, truth, 1e-15)
    assert width(estimate) <= max(1e-6 * truth, 1e-20)


def test_the_ripple_of_three_live_sessions_is_within_the_limits():
    """They add two packets a slot, and so favour even levels, at a frequency that a short arc misses."""
    law, levels = Exponential(9), np.arange(128, 140)
    assert_within_limits(solve(law, 0.01, levels), benes_sum(Rounded(law), 0.01, 139, 400)[128:], 1e-12)


@pytest.mark.parametrize("rho", [0.2, 0.9])
def test_a_far_level_is_reached_by_one_long_session(rho):
    """The overflow tends to ρ/(1 − ρ)·P[σ_e > b/ρ], and at α = 1.5 the gap closes like 1/b."""
    levels = np.array([1e5, 1e6, 1e15])
    limit = rho / (1 - rho) * special.zeta(1.5, levels / rho) / (1 + special.zeta(1.5))
    gap = solve(Pareto(1, 1.5), rho, levels).value / limit - 1
    assert gap[1] == pytest.approx(gap[0] / 10, rel=0.02, abs=0)
    assert abs(gap[2]) < 1e-9


def test_the_decay_rate_survives_an_overflow_that_underflows():
    """With sessions of one slot the overflow tends to (1 − ρ)/(ρz − 1)·z^−(b+1), where ln z = ρ(z − 1)."""
    rho, levels = 0.4, np.array([100, 1e4, 1e6])
    z = -special.lambertw(-rho * math.exp(-rho), -1).real / rho
    truth = (levels + 1) * math.log(z) - math.log((1 - rho) / (rho * z - 1))
    estimate = solve(Deterministic(1), rho, levels, "decay_rate")
    assert_within_limits(estimate, truth, 1e-15)
    assert np.all(width(estimate) < 1e-6)


@pytest.mark.parametrize("law", [Deterministic(4), Uniform(7.5), Weibull(2, 0.9)], ids=str)
def test_moments_are_those_of_the_overflow(law):
    rho, k = 0.6, np.arange(500)
    backlog = solve(law, rho, k).value
    content = np.append(rho, backlog[:-1])
    for name, tail in {"backlog": backlog, "content": content, "delay": content / rho}.items():
        mean, square = tail.sum(), tail @ (2 * k + 1)
        assert solve(law, rho, metric=f"{name}_mean").value == pytest.approx(mean, rel=1e-9, abs=0)
        assert solve(law, rho, metric=f"{name}_var").value == pytest.approx(square - mean**2, rel=1e-8, abs=0)
