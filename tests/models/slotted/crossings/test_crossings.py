"""`benes_bound`, `level_crossing` and `scaled_overflow`, against `exact` and a sum by plain convolution."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.common.status import Status
from sweep.models.slotted.crossings import series, window
from tests.support import ROOT, estimate, reasons


def converged(estimator, grid, metric="overflow"):
    cube = estimate(estimator, metric, grid)
    assert (cube[f"{metric}_status"] == Status.OK).all()
    return cube[metric].values


@pytest.mark.parametrize(
    "law",
    [
        {"duration": "geometric", "mean_duration": 12},
        {"duration": "geometric", "mean_duration": 3000},
        {"duration": "deterministic", "mean_duration": 3},
        {"duration": "deterministic", "mean_duration": 300},
        {"duration": "uniform", "mean_duration": 40},
        {"duration": "pareto", "alpha": 1.1},
        {"duration": "pareto", "alpha": 2.5, "scale": 90},
        {"duration": "lomax", "alpha": 1.6, "mean_duration": 20},
        {"duration": "weibull", "beta": 0.5, "mean_duration": 100},
        {"duration": "lognormal", "sigma": 1.5, "mean_duration": 8},
    ],
    ids=str,
)
def test_level_crossing_is_exact_at_capacity_one(law):
    grid = law | {"rho": [0.2, 0.8], "b": [0, 2.5, 100]}
    np.testing.assert_allclose(converged("level_crossing", grid), converged("exact", grid), rtol=0.01)


def test_one_very_long_session_is_not_lost_in_round_off():
    """For a power law, P[Q > B] tends to ρ/(1 − ρ)·P[σ_e > B/ρ] (Jelenković and Lazar 1999)."""
    alpha, rho, buffer = 5, 0.3, 1e7
    mean = 1 + sum(k**-alpha for k in range(1, 1000))
    limit = rho / (1 - rho) * (buffer / rho) ** (1 - alpha) / (alpha - 1) / mean
    grid = {"duration": "pareto", "alpha": alpha, "rho": rho, "b": buffer}
    assert converged("level_crossing", grid) == pytest.approx(limit, rel=0.01, abs=0)


def crossings_by_convolution(longest, rho, q, capacity, buffer, windows):
    """For durations uniform on 1..longest. It lists each start and duration that touches the window."""
    rate, size, total = rho * capacity / q / ((longest + 1) / 2), 1024, 0.0
    room = math.floor(capacity) + 1
    z = np.exp(2j * np.pi * np.arange(size) / size)
    for t in range(1, windows):
        log_pgfs = np.zeros((2, size), complex)  # of sessions that are silent before the window, and not
        for start in range(1 - longest, t + 1):
            for end in range(max(start, 0), start + longest):
                pgf = (1 - q + q * z) ** (min(end, t) - max(start, 1) + 1)
                emits = q * (start <= 0)
                log_pgfs += rate / longest * np.array([(1 - emits) * pgf - 1, emits * pgf])
        low, high = (math.floor(capacity * s + buffer + 1e-9) + 1 for s in (t, t + 1))
        for a in range(room):
            law = np.fft.fft(np.exp(log_pgfs[0]) * log_pgfs[1] ** a / math.factorial(a)).real / size
            total += law[low : max(high - a, 0)].sum()
    return total


@pytest.mark.parametrize(
    ("capacity", "q", "buffer"), [(3, 0.5, 4), (2.5, 1, 3.2), (0.4, 0.3, 1), (1.37, 0.8, 12)]
)
def test_the_bound_is_the_mean_number_of_crossings(capacity, q, buffer):
    grid = {"duration": "uniform", "scale": 4, "rho": 0.4, "q": q, "c": capacity, "b": buffer}
    summed = crossings_by_convolution(4, 0.4, q, capacity, buffer, windows=100)
    assert summed <= converged("benes_bound", grid) <= 1.02 * summed


def test_the_bound_holds_and_the_approximation_is_close():
    grid = {
        "duration": "geometric",
        "p": 0.7,
        "rho": [0.15, 0.85],
        "q": [0.35, 1],
        "n": [2, 7],
        "b": [0, 3, 25],
    }
    exact = converged("exact", grid)
    assert (converged("benes_bound", grid) >= exact).all()
    np.testing.assert_allclose(converged("level_crossing", grid), exact, rtol=0.15)


def test_the_bound_holds_where_a_window_or_two_carry_the_sum():
    grid = {"duration": "geometric", "p": 0.5, "rho": 0.1, "q": [0.25, 1], "n": 10, "b": [5, 10]}
    ratios = converged("benes_bound", grid) / converged("exact", grid)
    assert ((ratios >= 1) & (ratios < 1.005)).all()


@pytest.mark.parametrize(
    "point",
    [
        {"alpha": 1.3, "rho": 0.5, "q": 0.5, "b": 100},  # one long session just fills the spare capacity
        {"alpha": 1.5, "rho": 0.75, "q": 0.25, "b": 100},
        {"alpha": 1.8, "rho": 0.5, "q": 0.5, "b": 1000},
        {"alpha": 1.5, "rho": 0.1, "q": 0.5, "n": 3, "b": 100},  # six long sessions make lumps
    ],
    ids=str,
)
def test_a_lumpy_sum_converges_to_the_one_with_far_tighter_tolerances(point, monkeypatch):
    grid = {"duration": "pareto"} | point
    usual = [converged(name, grid) for name in ("level_crossing", "benes_bound")]
    monkeypatch.setattr(series, "crossings", series.crossings.__wrapped__)
    monkeypatch.setattr(series, "_NEGLIGIBLE", 1e-7)
    monkeypatch.setattr(window, "_TOLERANCE", 4e-4)
    tight = [estimate(name, "overflow", grid).overflow.values for name in ("level_crossing", "benes_bound")]
    np.testing.assert_allclose(usual, tight, rtol=0.01)


def test_level_crossing_is_close_at_random_points_of_every_law():
    lines = (ROOT / "benchmarks/crossing_references.jsonl").read_text(encoding="utf-8").splitlines()
    cases = [case for case in map(json.loads, lines) if case["kind"] == "overflow" and "value" in case][::8]
    errors = [abs(converged("level_crossing", case["grid"]) / case["value"] - 1) for case in cases]
    assert len({case["grid"]["duration"] for case in cases}) == 7
    assert np.median(errors) < 0.04
    assert max(errors) < 0.25


@pytest.mark.parametrize("law", [{"duration": "geometric"}, {"duration": "lomax", "alpha": 1.5}], ids=str)
@pytest.mark.parametrize(
    "axis",
    [{"b": [0, 1, 1e2, 1e4, 1e6, 1e8]}, {"c": [1e4, 10002.5, 10005, 1e5]}, {"rho": [0.5, 0.95, 0.951]}],
)
def test_a_real_link_converges_and_is_monotone(law, axis):
    grid = law | {"mean_duration": 1e4, "q": 0.3, "rho": 0.95, "c": 1e4, "b": 1e6} | axis
    rates = converged("level_crossing", grid, "decay_rate")
    assert (np.diff(rates) * (-1 if "rho" in axis else 1) > 0).all()


def test_what_the_sum_cannot_resolve_is_unconverged():
    grid = {"duration": "pareto", "alpha": 1.001, "rho": 0.5, "q": 0.5, "n": 1, "b": 1e6}
    assert estimate("level_crossing", "overflow", grid).overflow_status == Status.UNCONVERGED


def test_the_scaled_overflow_is_the_loss_without_a_buffer():
    grid = {"duration": "pareto", "alpha": 1.4, "rho": [0.7, 1, 4], "q": 0.5, "c": [0.5, 3, 40.5], "b": 0}
    packets = np.arange(400)
    want = [
        [stats.poisson.pmf(packets, rho * c) @ np.maximum(packets - c, 0) / (rho * c) for c in grid["c"]]
        for rho in grid["rho"]
    ]
    np.testing.assert_allclose(converged("scaled_overflow", grid, "loss"), want, rtol=1e-10)


def test_the_scaled_overflow_is_near_the_loss_at_any_load():
    grid = {
        "duration": "geometric",
        "p": 0.8,
        "rho": [0.6, 0.99, 1, 1.2],
        "q": 0.5,
        "n": 3,
        "b": [0.3, 8, 60],
    }
    np.testing.assert_allclose(
        converged("scaled_overflow", grid, "loss"), converged("exact", grid, "loss"), rtol=0.3
    )


@pytest.mark.parametrize("law", [{"duration": "geometric"}, {"duration": "lomax", "alpha": 1.5}], ids=str)
def test_the_scaled_overflow_passes_smoothly_through_a_load_of_one(law):
    grid = law | {"mean_duration": 6, "rho": [0.97, 1 - 1e-6, 1, 1 + 1e-6, 1.03], "c": 2.5, "b": 400}
    loss = converged("scaled_overflow", grid, "loss")
    assert (np.diff(loss) > 0).all()
    assert loss[1] == pytest.approx(loss[3], rel=1e-3, abs=0)


def test_the_scaled_overflow_falls_to_what_the_link_cannot_carry():
    grid = {"duration": "uniform", "scale": 9, "rho": [1.25, 50], "c": 2, "b": [0, 5, 30, 1e5]}
    loss = converged("scaled_overflow", grid, "loss")
    assert (np.diff(loss[0]) < 0).all()
    np.testing.assert_allclose(loss[:, -1], [1 - 1 / 1.25, 1 - 1 / 50])


@pytest.mark.parametrize("estimator", ["level_crossing", "benes_bound", "scaled_overflow"])
@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"arrivals": ["poisson", "bernoulli"]}, "needs Poisson starts"),
        (
            {"detail": "markov", "burst": 4, "q": [1, 0.5]},
            "needs Bernoulli detail, or Markov detail with q = 1",
        ),
    ],
    ids=["starts", "detail"],
)
def test_other_traffic_is_not_applicable(estimator, other, reason):
    metric = "loss" if estimator == "scaled_overflow" else "overflow"
    cube = estimate(estimator, metric, {"duration": "geometric", "p": 0.5, "rho": 0.5, "b": 2} | other)
    assert sorted(cube[f"{metric}_status"].values) == [Status.OK, Status.NOT_APPLICABLE]
    assert reasons(cube, metric) == {reason}


def test_the_workflow_shows_that_the_overflow_overstates_the_loss():
    cube = sweep.run(ROOT / "workflows/loss_and_overflow.toml", cluster="none", progress=False)
    exact = cube.sel(estimator="exact")
    assert (exact.overflow > exact.loss).sel(rho=slice(0, 1)).all()
    assert (exact.overflow_status.sel(rho=1.1) == Status.UNSTABLE).all()
    assert abs(cube.sweep.error("loss").sel(estimator="scaled_overflow")).max(skipna=False) < 0.25


def test_a_window_far_longer_than_the_sessions_still_has_old_ones():
    """With an age of t/16 none is old here, and the guess is up to 1.8 times too high."""
    grid = {"duration": "geometric", "mean_duration": 1000, "q": 0.05, "rho": [0.5, 0.9], "b": 5000}
    np.testing.assert_allclose(converged("level_crossing", grid), converged("exact", grid), rtol=0.2)
