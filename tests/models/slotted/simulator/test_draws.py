import numpy as np
import pytest
from scipy import stats

from sweep.laws import draws, random
from sweep.laws.families import Deterministic, Exponential, Lognormal, Lomax, Pareto, Uniform, Weibull
from sweep.laws.rounded import Rounded

LAWS = [
    Deterministic(2.5),
    Uniform(5.5),
    Exponential(3.0),
    Pareto(1.0, 1.2),
    Lomax(0.4, 1.5),
    Weibull(2.0, 0.5),
    Lognormal(1.5, 1.2),
]
COUNT = 20_000


def sample(draw, *arguments):
    rng = random.new_rng(np.random.SeedSequence(1))
    return np.array([draw(rng, *arguments) for _ in range(COUNT)])


def assert_tail(values, at, expected):
    seen = (values[:, None] > at).mean(axis=0)
    assert np.all(np.abs(seen - expected) <= 4 * np.sqrt(expected * (1 - expected) / COUNT) + 1e-12)


def test_the_bits_are_those_of_numpys_sfc64():
    seeds = np.random.SeedSequence(7)
    rng = random.new_rng(seeds)
    assert [random.bits(rng) for _ in range(6)] == list(np.random.SFC64(seeds).random_raw(6))


def test_every_bit_of_a_block_is_fair_and_free_of_the_word_before():
    block = np.empty(COUNT, dtype=np.uint64)
    random.fill_bits(random.new_rng(np.random.SeedSequence(1)), block, COUNT)
    for words in (block, block ^ np.roll(block, 1)):
        ones = np.unpackbits(words.view(np.uint8)).reshape(COUNT, 64).mean(axis=0)
        assert np.abs(ones - 0.5).max() < 2 / np.sqrt(COUNT)


@pytest.mark.parametrize(
    ("draw", "arguments", "law"),
    [
        (random.normal, (), stats.norm()),
        (random.gamma, (1.3,), stats.gamma(1.3)),
        *[(random.poisson, (mean,), stats.poisson(mean)) for mean in (0.0, 0.3, 9.9, 10.0, 1e9)],
        *[
            (random.binomial, pair, stats.binom(*pair))
            for pair in [(0, 0.3), (5, 1.0), (7, 0.8), (20, 0.5), (400, 0.9), (10**9, 1e-9), (10**9, 0.3)]
        ],
    ],
)
def test_standard_laws(draw, arguments, law):
    at = law.ppf([0.002, 0.05, 0.3, 0.5, 0.7, 0.95, 0.998])
    assert_tail(sample(draw, *arguments), at, law.sf(at))


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.name)
def test_durations_and_residuals(law):
    packed, rounded = draws.pack(law), Rounded(law)
    at = np.array([0.0, 1, 2, 3, 5, 20, 100])
    assert_tail(sample(draws.draw_duration, packed), at + 0.3, law.tail(at + 0.3))
    residuals = sample(draws.draw_length_biased, packed)
    residuals *= np.random.default_rng(0).random(residuals.size)
    assert_tail(residuals, at + 0.3, law.tail_integral(at + 0.3) / law.mean)
    assert_tail(sample(draws.draw_slots, packed), at, rounded.tail(at))
    assert_tail(sample(draws.draw_residual_slots, packed), at, rounded.tail_sum(at) / rounded.mean)


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.name)
def test_the_inverse_tail_holds_far_out(law):
    u = np.array([1e-200, 1e-30, 1e-8, 0.01, 0.5, 0.9, 1 - 1e-9])
    assert [draws.inverse_tail(draws.pack(law), x) for x in u] == pytest.approx(
        law.inverse_tail(u), rel=1e-12, abs=0
    )


def test_sessions_of_one_slot():
    packed = draws.pack(Exponential.from_p(0))
    assert set(sample(draws.draw_slots, packed)) == set(sample(draws.draw_residual_slots, packed)) == {1}
