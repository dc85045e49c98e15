"""Fractional Brownian detail, against closed forms and a plain simulation."""

import numpy as np
import pytest

from sweep.common.status import Status
from sweep.laws.families import Deterministic, Exponential, Pareto
from sweep.laws.random import new_rng
from sweep.laws.rounded import Rounded
from sweep.models.replication.plan import ReplicationPlan
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator.fractional import draw_noise
from sweep.models.slotted.simulator.past import plan_past
from sweep.models.slotted.simulator.replications import TrafficTables, tally_piece
from sweep.models.slotted.simulator.summary import Summary
from tests.models.slotted.simulator.test_simulation import GEOMETRIC, PARETO, assert_agrees, simulate
from tests.support import estimate, reasons


class UnitVectors:
    """In place of random numbers, so that the rows' products add up to the exact covariance."""

    def standard_normal(self, shape):
        return np.eye(*shape)


@pytest.mark.parametrize("hurst", [0.01, 0.3, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("size", [1, 2, 5, 96])
def test_the_noise_has_exactly_the_covariance_of_fractional_brownian_motion(hurst, size):
    motion = draw_noise(UnitVectors(), hurst, 2 * size + 2, size).cumsum(axis=1)
    s, t = np.meshgrid(*[np.arange(1.0, size + 1)] * 2)
    expected = (s ** (2 * hurst) + t ** (2 * hurst) - abs(s - t) ** (2 * hurst)) / 2
    np.testing.assert_allclose(motion.T @ motion, expected, rtol=1e-9)


@pytest.mark.parametrize("hurst", [0.3, 0.9])
@pytest.mark.parametrize("law", [Pareto(1.0, 1.7), Deterministic(500.0)])
def test_the_work_of_a_window_has_the_mean_and_variance_of_its_closed_form(law, hurst):
    duration, q, variance = Rounded(law), 0.5, 3.0
    rate = 3 / duration.mean
    point = SlottedPoint(duration, 0.75, rate, q, c=2, detail="fbm", hurst=hurst, variance=variance)
    plan = ReplicationPlan(plan_past(point, 32, 1e-2), 32, 32, 1, 1, 1, False)
    work, _ = TrafficTables(point).draw_fluid(new_rng(np.random.SeedSequence(1)), plan, 20_000, None)
    for t in 1, 7, 64:
        k = np.arange(1, t + 1)
        overlaps = rate * (2 * duration.tail(k) + (t - k + 1) * duration.pmf(k))
        overlaps[-1] = rate * duration.tail_sum(t - 1)
        expected = overlaps @ ((q * k) ** 2 + variance * k ** (2 * hurst))
        for window in work[:, :t].sum(axis=1), work[:, -t:].sum(axis=1):
            assert window.mean() == pytest.approx(1.5 * t, abs=4 * np.sqrt(expected / len(window)))
            assert window.var() == pytest.approx(expected, rel=0.05, abs=0)


def test_independent_noise_agrees_with_a_plain_simulation():
    """At H = ½, the work of a slot is normal, given the number of live sessions."""
    random, paths, levels = np.random.default_rng(1), 4000, np.array([0, 2.5, 10])
    live, queue, finite, sums = random.poisson(2.8, paths), np.zeros(paths), np.zeros((3, paths)), np.zeros(8)
    for slot in range(1500):
        live = random.binomial(live, 0.8) + random.poisson(0.56, paths)
        work = random.normal(0.5 * live, np.sqrt(0.7 * live))
        content, free = queue + work, finite + work - 2
        queue, finite = np.maximum(content - 2, 0), np.clip(free, 0, levels[:, None])
        if slot >= 500:
            lost = np.maximum(free - levels[:, None], 0).mean(axis=1) / 1.4
            sums += [*(queue > levels[:, None]).mean(axis=1), *lost, queue.mean(), content.var()]
    grid = {**GEOMETRIC, "q": 0.5, "c": 2, "detail": "fbm", "hurst": 0.5, "variance": 0.7, "b": levels}
    metrics = ["overflow", "loss", "backlog_mean", "content_var"]
    cube = simulate(grid, metrics)
    for metric, expected in zip(metrics, np.split(sums / 1000, [3, 6, 7]), strict=True):
        assert_agrees(cube, metric, expected.squeeze())


def test_faint_noise_leaves_the_queue_of_constant_emission():
    grid = {**PARETO, "b": [0.5, 30.5]}
    cube = simulate({**grid, "detail": "fbm", "hurst": 0.9, "variance": 1e-12}, ["overflow"], 2e6)
    assert_agrees(cube, "overflow", estimate("exact", "overflow", grid).overflow)


def test_the_past_hands_on_a_backlog_that_is_right_within_its_allowance():
    """Sessions outlast a replication. The values are from 32 paths of 1e6 slots, to 2%, 4% and 8%."""
    duration, levels = Rounded(Exponential(1000.0)), np.array([0.0, 300, 2000])
    point = SlottedPoint(duration, 0.6, 2 / duration.mean, 0.6, c=2, detail="fbm", hurst=0.9, variance=4.0)
    with np.errstate(all="ignore"):
        plan = ReplicationPlan(plan_past(point, 256, 1e-4), 256, 64, 100, 64, 1, False)
        tallies = tally_piece(new_rng(np.random.SeedSequence(1)), point, plan, levels, ["overflow"])
        found = Summary(point, plan, levels, ["overflow"], tallies).estimate("overflow")
    expected = [0.698, 0.4725, 0.266]
    assert np.all((found.low < expected) & (expected < found.high))
    assert found.value == pytest.approx(expected, rel=0.12, abs=0)


def test_long_memory_converges_and_raises_the_overflow():
    grid = {"duration": "lomax", "alpha": 1.5, "mean_duration": 60, "rho": 0.72, "n": 10, "c": 0.5, "b": 4}
    cube = simulate({**grid, "detail": "fbm", "hurst": [0.5, 0.9], "variance": 25}, ["overflow"])
    assert (cube.overflow_status == Status.OK).all()
    assert cube.overflow_high[0] < cube.overflow_low[1]


@pytest.mark.parametrize(
    ("metric", "reason"), [("delay_mean", "whole packets"), ("backlog_mean", "infinite")]
)
def test_what_makes_no_sense_is_not_applicable(metric, reason):
    """One long session leaves no drift, and its noise then gives a tail of exponent 0.8/0.9."""
    grid = {**PARETO, "alpha": 1.8, "rho": 0.5, "c": 2, "detail": "fbm", "hurst": 0.9, "variance": 1}
    cube = simulate({**grid, "b": 1}, [metric, "overflow"], 1e3)
    assert cube[f"{metric}_status"] == Status.NOT_APPLICABLE
    assert reason in reasons(cube, metric).pop()
