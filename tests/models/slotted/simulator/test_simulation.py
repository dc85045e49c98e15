"""The slotted `simulation`, through `sweep.run`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep.common.status import Status
from tests.support import estimate, reasons, run_here

MOMENTS = [f"{of}_{moment}" for of in ("backlog", "content", "delay") for moment in ("mean", "var")]
METRICS = ["overflow", "decay_rate", *MOMENTS]
PARETO = {"duration": "pareto", "alpha": 1.5, "rho": 0.8}
GEOMETRIC = {"duration": "geometric", "p": 0.8, "rho": 0.7}


def simulate(grid, metrics=METRICS, budget=1e6, seed=0):
    spec = {"model": "slotted", "estimators": ["simulation"], "metrics": metrics, "grid": grid, "seed": seed}
    return run_here({**spec, "simulation": {"budget": budget}}).sel(estimator="simulation")


def assert_agrees(cube, metric, expected, precision=0.15):
    """Within two half-widths, which a right simulator all but never misses."""
    half_width = (cube[f"{metric}_high"] - cube[f"{metric}_low"]) / 2
    assert (cube[f"{metric}_status"] == Status.OK).all()
    assert (abs(cube[metric] - expected) <= 2 * half_width).all()
    assert (half_width < precision * cube[metric]).all()


@pytest.mark.parametrize(
    "law",
    [
        {"duration": "deterministic", "scale": 3},
        {"duration": "uniform", "scale": 5},
        {"duration": "geometric", "p": 0.99},
        {"duration": "pareto", "alpha": [1.05, 1.2, 1.5]},
        {"duration": "lomax", "alpha": 1.4, "mean_duration": 60},
        {"duration": "weibull", "beta": 0.5, "mean_duration": 10},
        {"duration": "lognormal", "sigma": 1.5, "mean_duration": 10},
    ],
    ids=lambda law: law["duration"],
)
def test_every_law_agrees_with_exact(law):
    grid = {**law, "rho": [0.6, 0.9], "b": [0, 2.5, 8]}
    assert_agrees(simulate(grid, ["overflow"], 5e6), "overflow", estimate("exact", "overflow", grid).overflow)


@pytest.mark.parametrize(("q", "n"), [(1, 1), (0.4, 1), (0.5, 3)])
def test_every_law_of_starts_agrees_with_the_chain(q, n):
    grid = {**GEOMETRIC, "q": q, "n": n, "arrivals": ["poisson", "bernoulli", "geometric"]}
    cube = simulate({**grid, "b": [0, 2]}, budget=4e6)
    for metric in METRICS if n == 1 else METRICS[:-2]:
        levels = {"b": [0, 2]} if metric not in MOMENTS else {}
        assert_agrees(cube, metric, estimate("exact", metric, grid | levels)[metric])


@pytest.mark.parametrize(
    "grid",
    [
        {"duration": "pareto", "alpha": 1.2, "rho": 0.8, "b": [1e3, 1e5]},
        {"duration": "deterministic", "scale": 300, "rho": 0.99, "b": [3000, 15000]},
        {
            "duration": "geometric",
            "p": 0.5,
            "rho": 0.999,
            "q": 0.5,
            "arrivals": "geometric",
            "b": [500, 1500],
        },
    ],
)
def test_backlogs_that_no_run_could_build_come_from_the_past(grid):
    assert_agrees(simulate(grid, ["overflow"], 3e7), "overflow", estimate("exact", "overflow", grid).overflow)


def test_intervals_cover_under_heavy_tails():
    grid = {"duration": "pareto", "alpha": [1.2, 1.5, 1.8], "rho": np.linspace(0.3, 0.9, 40), "b": [1, 30]}
    cube, exact = simulate(grid, ["overflow"]), estimate("exact", "overflow", grid).overflow
    ok = cube.overflow_status == Status.OK
    covered = ok & (cube.overflow_low <= exact) & (exact <= cube.overflow_high)
    assert ok.mean() > 0.6
    assert covered.sum() > 0.9 * ok.sum()


def test_markov_detail_without_memory_is_bernoulli_detail():
    grid = {**GEOMETRIC, "q": 0.6, "b": [0, 10]}
    cube = simulate({**grid, "detail": "markov", "burst": 2.5}, ["overflow"])
    assert_agrees(cube, "overflow", estimate("exact", "overflow", grid).overflow)


def test_nested_sessions_of_one_slot_are_independent_batches():
    inner = {"detail": "nested", "inner_duration": "pareto", "inner_alpha": 1.5}
    cube = simulate({"duration": "geometric", "p": 0, "rho": 0.6, "q": 3, **inner}, ["backlog_mean"])
    assert_agrees(cube, "backlog_mean", (0.6 * 3 + 0.6**2) / (2 * 0.4))  # E[A(A − 1)]/(2(1 − ρ))


def test_half_a_packet_a_slot_is_a_discrete_m_d_1_queue():
    grid = {"duration": "deterministic", "scale": 1, "arrivals": "bernoulli", "rho": 0.8, "c": 0.5}
    cube = simulate({**grid, "b": [0, 0.49, 0.5, 2]}, ["overflow"])
    # In half packets the backlog steps up with probability 0.4, and down otherwise.
    assert_agrees(cube, "overflow", (0.4 / 0.6) ** np.array([1, 1, 2, 5]))


def test_round_off_in_capacity_and_level_does_not_count():
    cube = simulate(
        {**GEOMETRIC, "rho": 0.95, "n": 100, "c": 0.29, "b": [0.285, 0.29, 0.295]}, ["overflow"], 1e5
    )
    below, at, above = cube.overflow.values
    assert below > at == above


def test_a_cell_does_not_depend_on_what_else_is_asked():
    grid = {**PARETO, "alpha": 4.5, "q": 0.7}
    everything = simulate({**grid, "b": np.arange(3000) / 2})
    for metric, levels in ("overflow", {"b": 7}), ("backlog_var", {}):
        alone = simulate(grid | levels, [metric])
        for name in metric, f"{metric}_low", f"{metric}_high":
            assert alone[name].item() == everything[name].sel(levels).item()


@pytest.mark.parametrize(
    ("grid", "metric", "status", "reason"),
    [
        (PARETO, "backlog_mean", Status.NOT_APPLICABLE, "infinite"),
        ({**PARETO, "alpha": 3}, "delay_var", Status.NOT_APPLICABLE, "infinite"),
        ({**PARETO, "alpha": 2.2}, "backlog_mean", Status.UNCONVERGED, "so heavy"),
        ({**GEOMETRIC, "b": 1000}, "overflow", Status.UNCONVERGED, "no hits"),
        ({**GEOMETRIC, "p": 0.999999, "b": 1}, "overflow", Status.UNCONVERGED, "too short"),
        ({**PARETO, "alpha": 1.001, "b": 1}, "overflow", Status.UNCONVERGED, "not simulated"),
        ({**PARETO, "n": 1e9, "b": 0}, "overflow", Status.UNCONVERGED, "too many sessions"),
        (
            {**GEOMETRIC, "p": 0.9999, "q": 0.5, "detail": "markov", "burst": 1e4, "b": 10},
            "overflow",
            Status.UNCONVERGED,
            "memory",
        ),
        (  # one long session leaves a drift, but not with one long inner session
            {
                **PARETO,
                "rho": 0.5,
                "q": 0.1,
                "detail": "nested",
                "inner_duration": "pareto",
                "inner_alpha": 1.3,
            },
            "backlog_mean",
            Status.NOT_APPLICABLE,
            "infinite",
        ),
    ],
)
def test_a_cell_that_cannot_be_trusted_says_why(grid, metric, status, reason):
    cube = simulate(grid, [metric])
    assert cube[f"{metric}_status"] == status
    assert reason in reasons(cube, metric).pop()


LAWS = [
    *({"duration": "pareto", "alpha": alpha} for alpha in (1.0001, 2, 1000)),
    *({"duration": "geometric", "p": p} for p in (0, 1 - 1e-12)),
    {"duration": "deterministic", "scale": 1e15},
    {"duration": "uniform", "scale": 1e-9},
    {"duration": "lomax", "alpha": 1.1, "scale": 1e-6},
    *({"duration": "weibull", "beta": beta, "scale": 3} for beta in (0.05, 1000)),
    *({"duration": "lognormal", "sigma": sigma, "scale": 3} for sigma in (1e-6, 10)),
]
DETAILS = [
    {},
    {"arrivals": "geometric"},
    {"detail": "markov", "burst": 1e12},
    {"detail": "nested", "inner_duration": "pareto", "inner_alpha": 1.01},
]


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    law=st.sampled_from(LAWS),
    detail=st.sampled_from(DETAILS),
    rho=st.sampled_from([1e-12, 0.5, 1 - 1e-9]),
    q=st.sampled_from([1, 0.5, 1e-9]),
    link=st.sampled_from([(1, 1), (7, 1 / 3), (1, 1e-12), (1e9, 1e-9), (1e9, 1e9)]),
    budget=st.sampled_from([100, 1e4]),
)
def test_corners_end_with_a_value_or_an_honest_status(law, detail, rho, q, link, budget):
    grid = {**law, **detail, "rho": rho, "q": q, "n": link[0], "c": link[1], "b": [0, 1, 1e15]}
    cube = simulate(grid, budget=budget)
    for metric in METRICS:
        status = cube[f"{metric}_status"]
        assert not (status == Status.FAILED).any(), reasons(cube, metric)
        inside = (cube[f"{metric}_low"] <= cube[metric]) & (cube[metric] < cube[f"{metric}_high"] + 1e-15)
        assert (inside | (status != Status.OK)).all()
    assert not (cube.overflow.diff("b") > 0).any()
    assert not (cube.overflow_high > 1).any()


@pytest.mark.parametrize("law", [LAWS[2], LAWS[3], LAWS[6], LAWS[9], LAWS[10]], ids=str)
@pytest.mark.parametrize("link", [{"n": 7, "c": 1 / 3}, {"n": 1e9, "c": 1e-9, "q": 0.5}], ids=str)
def test_the_corners_within_reach_converge(law, link):
    cube = simulate({**law, **link, "rho": 0.5, "b": 0}, budget=1e5)
    assert all((cube[f"{metric}_status"] == Status.OK).all() for metric in METRICS)
