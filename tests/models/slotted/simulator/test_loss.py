"""The simulated `loss` and `delay_tail`."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sweep.common.status import Status
from sweep.laws.random import new_rng
from sweep.models.slotted.simulator.finite_buffers import Buffers, diffuse, draw_stationary, spill
from sweep.models.slotted.simulator.queue import Link, count_late
from tests.models.slotted.simulator.test_simulation import (
    DETAILS,
    GEOMETRIC,
    LAWS,
    PARETO,
    assert_agrees,
    simulate,
)
from tests.support import estimate, reasons

BATCH = np.array([0])
FBM = {"detail": "fbm", "hurst": 0.8, "variance": 2}


def test_what_is_offered_is_served_or_lost():
    arrivals, sizes = (
        np.random.default_rng(1).poisson(2.4, (1, 5000)).astype(float),
        np.array([0, 0.75, 9, 1e4]),
    )
    backlogs, rooms, lost, idle = np.zeros((1, 4)), sizes[None].copy(), np.zeros((2, 4)), np.zeros((2, 4))
    spill(arrivals, backlogs, BATCH, 0, 2.5, Buffers(sizes, 1.0), lost[None])
    spill(arrivals, rooms, BATCH, 0, 2.5, Buffers(sizes, -1.0), idle[None])
    served = 2.5 * arrivals.size - idle[0]
    assert list(served + lost[0] + backlogs[0]) == [arrivals.sum()] * 4
    assert list(backlogs[0] + rooms[0]) == list(sizes)
    assert lost[0, 0] == np.maximum(arrivals - 2.5, 0).sum() > lost[0, 1] > lost[0, 2] > lost[0, 3] == 0


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_the_past_keeps_a_finite_buffer_stationary(sign):
    rng, buffers, ends = (
        new_rng(np.random.SeedSequence(1)),
        Buffers(np.array([3.0]), sign),
        np.zeros((3000, 1)),
    )
    for height in ends:
        draw_stationary(rng, height, buffers, -0.4, 1.0)
        for _ in range(6):
            diffuse(rng, height, buffers, -0.2, 0.5)
    backlogs = ends.ravel() if sign > 0 else 3 - ends.ravel()
    assert stats.kstest(backlogs, stats.truncexpon(3 * 0.8, scale=1 / 0.8).cdf).pvalue > 0.01


@pytest.mark.parametrize("capacity", ["1", "2.5", "0.29"])
def test_late_packets_agree_with_exact_fractions(capacity):
    link, capacity, levels = Link.of(float(capacity)), Fraction(capacity), [0, 0.5, 1, 2.25, 7, 30]
    arrivals = np.random.default_rng(1).geometric(1 / (1 + 0.9 * float(capacity)), 800) - 1
    backlog, places = Fraction(3), []
    for slot, packets in enumerate(arrivals.tolist()):
        places += [backlog + k + 1 for k in range(packets) if slot >= 10]
        backlog = max(backlog + packets - capacity, 0)
    changes, late = np.diff(arrivals, prepend=0, append=0).astype(np.int32)[None], np.zeros(7, dtype=np.int64)
    units = link.units(np.array(levels))
    count_late(changes, np.array([3 * link.packet]), BATCH, 10, link, units, late[None])
    assert late[0] == len(places)
    assert list(late[1:]) == [sum(place > capacity + Fraction(b) for place in places) for b in levels]


@pytest.mark.parametrize("law", [PARETO, {"duration": "weibull", "beta": 0.5, "mean_duration": 10}])
def test_with_no_buffer_the_loss_is_that_of_a_poisson_count(law):
    loads, k = np.array([0.6, 1, 1.5]), np.arange(100)[:, None]
    cube = simulate({**law, "rho": loads, "q": 0.5, "c": 2.5, "b": 0}, ["loss"])
    excess = (stats.poisson.pmf(k, 2.5 * loads) * np.maximum(k - 2.5, 0)).sum(axis=0)
    assert_agrees(cube, "loss", excess / (2.5 * loads))


def test_the_loss_agrees_with_the_chain_at_any_load():
    grid = {**GEOMETRIC, "rho": [0.8, 1, 1.1], "q": 0.5, "n": 2, "b": [0, 1.25, 10]}
    grid["arrivals"] = ["poisson", "bernoulli", "geometric"]
    assert_agrees(simulate(grid, ["loss"]), "loss", estimate("exact", "loss", grid).loss)


def test_buffers_that_no_replication_could_fill_or_drain_come_from_the_past():
    grid = {"duration": "geometric", "p": 0.99, "rho": [0.98, 1, 1.02], "b": 1500}
    assert_agrees(simulate(grid, ["loss"], 1e7), "loss", estimate("exact", "loss", grid).loss, precision=0.25)


@pytest.mark.parametrize("detail", [{}, {"q": 0.5, "detail": "markov", "burst": 5}, FBM], ids=str)
def test_the_loss_falls_with_the_buffer_to_what_the_link_cannot_carry(detail):
    cube = simulate(
        {**PARETO, **detail, "rho": [0.8, 1.25], "b": [0, 0.5, 3, 30, 1e15]}, ["loss", "overflow"]
    )
    overloaded = cube.sel(rho=1.25)
    assert (cube.loss.diff("b") < 0).all()
    assert overloaded.loss[-1] == pytest.approx(0.2, rel=1e-12, abs=0)
    assert (overloaded.loss_status == Status.OK).all()
    assert (overloaded.overflow_status == Status.UNSTABLE).all()


def test_a_rare_overload_is_allowed_for():
    grid = {"duration": "geometric", "mean_duration": 1e4, "n": 10, "rho": 0.2, "b": 0}
    cube, k = simulate(grid, ["loss"]), np.arange(11, 60)
    assert cube.loss_status == Status.UNCONVERGED
    assert cube.loss_high > stats.poisson.pmf(k, 2) @ (k - 10) / 2


def test_the_delay_tail_is_the_overflow_over_the_load_at_capacity_one():
    grid = {**PARETO, "b": [0, 2.5, 30]}
    assert_agrees(
        simulate(grid, ["delay_tail"], 4e6), "delay_tail", estimate("exact", "overflow", grid).overflow / 0.8
    )


def test_a_cell_does_not_depend_on_what_else_is_asked():
    grid, metrics = {**PARETO, "q": 0.7, "c": 1.5}, ["overflow", "loss", "delay_tail"]
    everything = simulate({**grid, "b": np.arange(41) / 2}, metrics, 3e5)
    for metric in metrics:
        alone = simulate({**grid, "b": 7}, [metric], 3e5)
        for name in metric, f"{metric}_low", f"{metric}_high":
            assert alone[name].item() == everything[name].sel(b=7).item()


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(
    law=st.sampled_from(LAWS),
    detail=st.sampled_from([*DETAILS, FBM]),
    rho=st.sampled_from([1e-12, 0.5, 1, 1 + 1e-9, 3, 1e3]),
    link=st.sampled_from([(1, 1), (7, 1 / 3), (1, 1e-12), (1e9, 1e-9)]),
)
def test_corners_end_with_a_value_or_an_honest_status(law, detail, rho, link):
    grid = {**law, **detail, "rho": rho, "q": 0.5, "n": link[0], "c": link[1], "b": [0, 1, 1e15]}
    cube = simulate(grid, ["loss", "delay_tail", "overflow"], budget=1e3)
    for metric in "loss", "delay_tail", "overflow":
        status = cube[f"{metric}_status"]
        assert not (status == Status.FAILED).any(), reasons(cube, metric)
        inside = (cube[f"{metric}_low"] <= cube[metric]) & (cube[metric] <= cube[f"{metric}_high"])
        assert (inside | (status != Status.OK)).all()
    assert not (cube.loss.diff("b") > math.ulp(1)).any()
