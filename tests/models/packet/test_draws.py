import math

import numpy as np
import pytest
from scipy import stats

from sweep.laws.draws import fill_service_times, pack_service
from sweep.laws.families import Deterministic, Exponential, Uniform
from sweep.laws.random import fill_bits, fill_exponentials, fill_normals, new_rng
from sweep.laws.service import Service
from sweep.models.packet.gaps import exact_gaps
from sweep.models.packet.points import PacketPoint
from sweep.models.packet.simulator.arrivals import begin, describe_arrivals, fill_arrivals, new_stream


def service_times(scv, count):
    times = np.empty(count)
    fill_service_times(new_rng(np.random.SeedSequence(1)), pack_service(Service(scv)), times, count)
    return times


@pytest.mark.parametrize("scv", [0.03, 0.25, 0.3, 0.7, 1, 4])
def test_service_times_follow_their_law(scv):
    assert stats.kstest(service_times(scv, 50_000), lambda t: 1 - Service(scv).tail(t)).pvalue > 1e-3


def test_deterministic_service_takes_one_unit():
    assert (service_times(0, 10) == 1).all()


def test_the_written_out_logarithm_is_the_true_one():
    words, times = np.empty(100_000, dtype=np.uint64), np.empty(100_000)
    fill_bits(new_rng(np.random.SeedSequence(3)), words, words.size)
    fill_exponentials(new_rng(np.random.SeedSequence(3)), times)
    np.testing.assert_allclose(times, -np.log(((words >> np.uint64(12)) + 0.5) * 2.0**-52), rtol=2e-15)


def test_normal_draws_are_box_and_mullers():
    rng, radii, words = new_rng(np.random.SeedSequence(3)), np.empty(100_000), np.empty(100_000, np.uint64)
    fill_normals(rng.copy(), normals := np.empty(radii.size))
    fill_exponentials(rng, radii)
    fill_bits(rng, words, words.size)
    angles = np.pi * (((words >> np.uint64(12)) + 0.5) * 2.0**-52 - 0.5)
    np.testing.assert_allclose(normals, np.sqrt(2 * radii) * np.sin(angles), rtol=2e-15)
    assert stats.kstest(normals, "norm").pvalue > 0.01


def arrival_times(point, count):
    rng, source, times = new_rng(np.random.SeedSequence(2)), describe_arrivals(point), np.empty(count)
    stream = new_stream(source)
    begin(rng, source, stream, new_stream(source))
    for block in np.split(times, count // 100):
        assert fill_arrivals(rng, source, stream, block, math.inf) == 100
    return times


@pytest.mark.parametrize("law", [Exponential(10.0), Uniform(3.0), Deterministic(0.5)])
def test_gaps_have_the_exact_law_whether_or_not_silent_sessions_are_skipped(law):
    point, levels = PacketPoint(law, rho=0.5, n=1.0), np.array([0.5, 2, 6])
    gaps = np.diff(arrival_times(point, 500_000))
    seen = (gaps[:, None] > levels).mean(axis=0)
    assert seen == pytest.approx(np.exp(exact_gaps(point, levels).gap_tail), rel=0.02, abs=0)


def test_a_cap_keeps_the_load():
    times = arrival_times(PacketPoint(Uniform(5.0), rho=0.5, n=8.0, max_sessions=3), 200_000)
    assert times.size / times[-1] == pytest.approx(0.5, rel=0.01, abs=0)
