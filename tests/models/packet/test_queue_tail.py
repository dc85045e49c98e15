"""The packets that an arrival finds, from every estimator that gives them."""

import numpy as np
import pytest

from sweep.common.status import Status
from sweep.laws.draws import pack_service
from sweep.laws.families import Exponential
from sweep.laws.random import new_rng
from sweep.laws.service import Service
from sweep.models.packet.exact_wait import TruncationBound
from sweep.models.packet.fluid_queue import ModulatedQueue
from sweep.models.packet.occupancy import live_sessions_law
from sweep.models.packet.points import PacketPoint
from sweep.models.packet.queue_length import found_at_least
from sweep.models.packet.simulator.line import PRESENT, count_found, line_up, new_line
from tests.models.packet.test_simulation import covered, run
from tests.support import reasons

TAILS = ["wait_tail", "queue_tail"]
EXPONENTIAL = {"duration": "exponential", "mean_duration": 10, "n": 3, "rho": 0.6}

# From the queue-length chain, by logarithmic reduction in 70 digits (mpmath):
# mean duration, ρ, n, scv, cap, and the tail by level.
HIGH_PRECISION = [
    (10, 0.999, 2, 0.5, 3, {5: 0.9978964458493544, 100000.0: 6.194296400812539e-14}),
    (1000000.0, 0.999, 2, 4, 3, {1000000000.0: 0.01941939359144933, 10000000000.0: 7.68166286152637e-18}),
    (1000000.0, 0.2, 2, 1, 5, {1: 0.10006652685967371, 100: 1.638004704575282e-30}),
    (0.001, 0.9, 3, 0.7, 4, {100: 3.818153596444825e-06}),
    (10000.0, 0.0001, 1, 0.5, 2, {0: 0.0001874906235938038, 20: 1.2021223942129562e-81}),
    (1000000000.0, 0.5, 1, 1, 1, {10: 0.9996522154485122, 100000.0: 0.042329997567352125}),
    (10000.0, 0.3, 1, 1, 4, {200: 0.08389356385583724, 50000.0: 5.419399570279945e-33}),
    (1e-06, 0.5, 3, 1000000.0, 3, {1: 0.3749996387695119, 10000000.0: 5.398745152787923e-07}),
    (1000000000000.0, 0.5, 0.5, 0.6, 4, {3: 0.9999999988209483, 10000000000000.0: 0.001970751122685892}),
]


@pytest.mark.parametrize(("duration", "rho", "n", "scv", "cap", "tail"), HIGH_PRECISION)
def test_narrow_limits_hold_the_high_precision_values(duration, rho, n, scv, cap, tail):
    grid = {"mean_duration": duration, "rho": rho, "n": n, "scv": scv, "max_sessions": cap, "t": list(tail)}
    cube, truth = run("exact", EXPONENTIAL | grid, ["queue_tail"]), np.array(list(tail.values()))
    low, high = cube.queue_tail_low, cube.queue_tail_high
    assert (cube.queue_tail_status == Status.OK).all()
    assert ((low <= truth) & (truth <= high) & (high - low < 1e-6 * high)).all()


@pytest.mark.parametrize("scv", [0.3, 1, 6])
def test_the_queue_and_the_wait_agree_on_who_finds_the_server_busy(scv):
    cube = run("exact", EXPONENTIAL | {"scv": scv, "n": [0.01, 150], "t": [0, 0.9]}, TAILS)
    np.testing.assert_allclose(cube.queue_tail, cube.wait_tail.sel(t=[0, 0]), rtol=1e-8)


@pytest.mark.parametrize("estimator", ["exact", "gm1"])
def test_with_exponential_service_the_mean_queue_is_the_mean_wait(estimator):
    cube = run(estimator, EXPONENTIAL | {"t": np.arange(400)}, ["queue_tail", "wait_mean"])
    assert cube.queue_tail.sum().item() == pytest.approx(cube.wait_mean.item(), rel=1e-8, abs=0)


def test_the_cut_on_sessions_loses_nothing_even_deep_in_the_tail():
    grid = EXPONENTIAL | {"mean_duration": 100, "rho": 0.15, "scv": 0.5, "t": [1, 300, 800]}
    cube = run("exact", grid | {"max_sessions": [120, np.inf]}, ["queue_tail"])
    assert (cube.queue_tail_status == Status.OK).all()
    np.testing.assert_allclose(*cube.queue_tail.transpose("max_sessions", "t"), rtol=1e-8)


@pytest.mark.parametrize("scv", [0.5, 5])
def test_the_bound_on_the_cut_is_above_what_it_loses(scv):
    point, t = PacketPoint(Exponential(30.0), 0.3, 3.0, Service(scv)), np.array([0.0, 10, 100])

    def tail(top):
        law = live_sessions_law(3.0, top)
        return found_at_least(
            ModulatedQueue(np.arange(top + 1.0), law, 0.1, 1 / 30, 0.1, point.service), t + 1
        )

    for top in 12, 20:
        with np.errstate(all="ignore"):
            assert np.all(tail(70) - tail(top) <= TruncationBound(point).tail_bound("queue_tail", t, top))


def test_a_tail_that_underflows_is_zero_with_a_remark():
    cube = run("exact", EXPONENTIAL | {"t": 1e15}, ["queue_tail"])
    assert cube.queue_tail.item() == 0
    assert reasons(cube, "queue_tail") == {"too small for a float"}


@pytest.mark.parametrize("cap", [{}, {"max_sessions": 4}])
def test_heavy_traffic_is_the_limit_of_both_tails(cap):
    grid = EXPONENTIAL | cap | {"rho": 0.9999, "scv": 0.5, "t": [0, 3e4, 1e5]}
    limit, exact = run("heavy_traffic", grid, TAILS), run("exact", grid, TAILS)
    for metric in TAILS:
        np.testing.assert_allclose(limit[metric], exact[metric], rtol=2e-3)


@pytest.mark.parametrize("cap", [{}, {"max_sessions": 3}])
def test_intervals_cover_the_exact_values(cap):
    grid = EXPONENTIAL | cap | {"mean_duration": [1, 30, 3000], "rho": [0.3, 0.7, 0.99], "scv": [0.4, 4]}
    grid["t"] = [0, 3.5, 30, 1000]
    simulated = run("simulation", grid, ["queue_tail"], simulation={"budget": 2e5})
    hits = covered(simulated, run("exact", grid, ["queue_tail"]), ["queue_tail"])
    assert hits.size > 30
    assert hits.mean() >= 0.9


def test_with_fixed_service_times_the_queue_is_the_wait_rounded_up():
    grid = {"duration": "pareto", "alpha": 1.2, "mean_duration": 10, "rho": 0.7, "scv": 0, "t": [0, 3, 2000]}
    cube = run("simulation", grid, TAILS, simulation={"budget": 2e5})
    np.testing.assert_allclose(cube.queue_tail, cube.wait_tail, rtol=1e-12)


def test_a_simulated_cell_does_not_depend_on_what_else_is_asked():
    grid, budget = {"duration": "pareto", "alpha": 1.3, "rho": 0.8, "scv": 2}, {"budget": 1e5}
    both = run("simulation", grid | {"t": np.arange(30) / 2}, TAILS, simulation=budget).sel(t=7)
    for metric in TAILS:
        alone = run("simulation", grid | {"t": 7}, [metric], simulation=budget)
        assert all(alone[metric + end].item() == both[metric + end].item() for end in ("", "_low", "_high"))


@pytest.mark.parametrize("work", [1e7, 1e90])
def test_any_work_is_split_into_as_many_packets(work):
    line, rng = new_line(True), new_rng(np.random.SeedSequence(1))
    line_up(rng, line, work, np.empty(0), pack_service(Service(4.0)), 5.0, 1e9)
    assert line.state[PRESENT] == pytest.approx(work, rel=3e-3, abs=0)


def test_a_line_too_long_for_its_memory_still_counts_closely():
    packets, levels = 3_000_000, np.array([1e5, 2e6])
    times = np.arange(packets) / 10
    found, bins = np.arange(packets) - np.floor(times), np.zeros(3, dtype=np.int64)
    count_found(new_line(True), times, np.ones(packets), 0.0, 1e9, levels, bins)
    np.testing.assert_allclose(bins, np.bincount(np.searchsorted(levels, found)), rtol=1e-4)
