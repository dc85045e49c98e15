import numpy as np
import pytest

from sweep.models.replication.intervals import (
    mean_estimate,
    probability_estimate,
    ratio_estimate,
    variance_estimate,
)

SHAPE = (64, 4000)


def trusted(estimate):
    flagged = np.zeros(np.shape(estimate.value), dtype=bool)
    for flag in estimate.flags:
        flagged |= flag.where
    return ~flagged


def coverage(estimate, truth):
    return ((estimate.low <= truth) & (truth <= estimate.high))[trusted(estimate)].mean()


def last_reason(estimate):
    return [flag.reason for flag in estimate.flags if flag.where][-1]


def test_normal_runs_get_about_students_interval():
    assert 0.94 < coverage(mean_estimate(np.random.default_rng(1).normal(10, 1, SHAPE)), 10) < 0.97


@pytest.mark.parametrize("index", [1.35, 1.5, 2.0, 3.0])
def test_power_tails_are_covered(index):
    runs = 1 + np.random.default_rng(2).pareto(index, SHAPE)
    assert coverage(mean_estimate(runs, index), index / (index - 1)) > 0.92


def test_ratios_and_variances_are_covered():
    rng = np.random.default_rng(3)
    values = rng.exponential(2, (*SHAPE, 20))
    kept = rng.random(values.shape) < 0.5
    totals, squares, counts = ((values**power * kept).sum(axis=-1) for power in (1, 2, 0))
    assert 0.935 < coverage(ratio_estimate(totals, counts), 2) < 0.98
    assert 0.935 < coverage(variance_estimate(totals, squares, counts), 4) < 0.98


@pytest.mark.parametrize(
    ("hits", "reason"),
    [
        ([0] * 64, "no hits"),
        ([1] * 5 + [0] * 59, "too few hits"),
        ([1] * 63 + [90], "a few replications carry"),
        ([100] * 64, "ever below the level"),
    ],
)
def test_thin_evidence_is_flagged(hits, reason):
    estimate = probability_estimate(hits, 100)
    assert reason in last_reason(estimate)
    assert 0 <= estimate.low < estimate.high <= 1


def test_a_cell_does_not_depend_on_its_neighbours():
    runs = np.random.default_rng(4).exponential(1, (200, 37))
    together, alone = mean_estimate(runs), mean_estimate(runs[:, 5:6])
    assert (together.value[5], together.low[5], together.high[5]) == (alone.value, alone.low, alone.high)
