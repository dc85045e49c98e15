"""95% intervals from independent batches, and the tests that decide whether to trust them.

Each function takes one row for each batch, 30 or more of them, all with the same law. Further axes are
cells. A cell's result does not depend on the other cells, bit for bit.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sweep.common.status import Status
from sweep.models.estimator import Estimate
from sweep.numerics.floats import Floats

FEWEST_HITS = 10
"""Batches that must have seen the event. With fewer, their spread says little of the error."""
LARGEST_RELATIVE_ERROR = 0.2
"""A standard error beyond this share of the value means that fewer than about 25 events carry it."""
LOWEST_TAIL_INDEX = 1.3
"""Below this, so much of a mean lies in events too rare to be seen that no interval is of use."""


def mean_estimate(batches: ArrayLike, tail_index: float = math.inf) -> Estimate:
    """The mean of a quantity that is never negative.

    `tail_index` is the power with which the tail of a batch's value falls, where that is known.
    """
    values = _by_cell(batches)
    mean = values.mean(axis=-1)
    return _estimate(mean, values - mean[..., None], values, tail_index)


def ratio_estimate(totals: ArrayLike, counts: ArrayLike, tail_index: float = math.inf) -> Estimate:
    """Σ totals/Σ counts, such as a mean over packets whose number differs from batch to batch."""
    values, weights = _by_cell(totals), _by_cell(counts)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = values.sum(axis=-1) / weights.sum(axis=-1)
        errors = (values - ratio[..., None] * weights) / weights.mean(axis=-1, keepdims=True)
    return _estimate(ratio, errors, values, tail_index)


def variance_estimate(
    totals: ArrayLike, squares: ArrayLike, counts: ArrayLike, tail_index: float = math.inf
) -> Estimate:
    """The variance of x, from each batch's Σ x, Σ x² and number of terms."""
    first, second, weights = _by_cell(totals), _by_cell(squares), _by_cell(counts)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (first.sum(axis=-1) / weights.sum(axis=-1))[..., None]
    centred = np.maximum(second - 2 * mean * first + mean * mean * weights, 0.0)
    estimate = ratio_estimate(np.moveaxis(centred, -1, 0), counts, tail_index)
    return _flag_few_hits(estimate, np.count_nonzero(second, axis=-1))


def probability_estimate(totals: ArrayLike, counts: ArrayLike, tail_index: float = math.inf) -> Estimate:
    """The share of trials that were hits. `counts` are the batches' trials: one number, or one for each."""
    hits = np.asarray(totals, dtype=float)
    trials = np.asarray(counts, dtype=float)
    trials = np.broadcast_to(trials.reshape(trials.shape + (1,) * (hits.ndim - trials.ndim)), hits.shape)
    estimate = ratio_estimate(hits, trials, tail_index)
    misses = np.count_nonzero(hits < trials, axis=0)
    # With no hit at all, the batches still bound the chance that one has one: the rule of three.
    unseen = min(3 / len(hits), 1.0)
    low = np.where(misses == 0, 1 - unseen, np.asarray(estimate.low))
    high = np.where(hits.any(axis=0), np.minimum(np.asarray(estimate.high), 1.0), unseen)
    return replace(estimate, low=low, high=high).flag(
        misses < FEWEST_HITS,
        Status.UNCONVERGED,
        "too few replications were ever below the level: raise the budget",
    )


def _by_cell(batches: ArrayLike) -> Floats:
    """Batches on the last axis, where NumPy adds them in the same order however many cells there are."""
    return np.ascontiguousarray(np.moveaxis(np.asarray(batches, dtype=float), 0, -1))


def _estimate(value: Floats, errors: Floats, values: Floats, tail_index: float) -> Estimate:
    """From a value, and each batch's share in its error."""
    count = errors.shape[-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        largest = np.abs(errors).max(axis=-1)
        scaled = errors / np.where(largest > 0, largest, 1.0)[..., None]  # so that cubes cannot underflow
        squares = (scaled * scaled).sum(axis=-1)
        standard_error = largest * np.sqrt(squares / (count * (count - 1)))
        cubes = (scaled * scaled * scaled).sum(axis=-1)
        scaled_skewness = np.where(squares > 0, cubes / (squares * np.sqrt(squares)), 0)
    student = float(special.stdtrit(count - 1, 0.975))
    below = hall_critical_value(student, -scaled_skewness)
    above = hall_critical_value(student, scaled_skewness) + _heavy_tail_margin(tail_index)
    estimate = (
        Estimate(value, np.maximum(value - below * standard_error, 0.0), value + above * standard_error)
        .flag(standard_error == 0, Status.UNCONVERGED, "every batch gave the same value")
        .flag(
            standard_error > LARGEST_RELATIVE_ERROR * value,
            Status.UNCONVERGED,
            "a few replications carry the estimate: raise the budget",
        )
    )
    return _flag_few_hits(estimate, np.count_nonzero(values, axis=-1)).flag(
        tail_index < LOWEST_TAIL_INDEX,
        Status.UNCONVERGED,
        "the tail is so heavy that events too rare to be seen carry much of this moment",
    )


def _flag_few_hits(estimate: Estimate, hits: ArrayLike) -> Estimate:
    hits = np.asarray(hits)
    few = estimate.flag(hits < FEWEST_HITS, Status.UNCONVERGED, "too few hits: raise the budget")
    return few.flag(hits == 0, Status.UNCONVERGED, "no hits: raise the budget")


def hall_critical_value(student: float, scaled_skewness: Floats) -> Floats:
    """Standard errors from the value to the limit, on the side to which the batches are skewed.

    With a = skewness/(6√batches), T + 2aT² + (4/3)a²T³ + a is nearly normal for Student's T (Hall 1992,
    "On the removal of skewness by transformation"). This inverts it, with a held below where the inverse
    turns steep. The result is never below Student's own.
    """
    a = np.clip(scaled_skewness / 6, 1e-9, 0.07)
    return np.maximum((1 - np.cbrt(1 - 6 * a * (student + a))) / (2 * a), student)


def _heavy_tail_margin(tail_index: float) -> float:
    """Further standard errors upward, where the variance is infinite or nearly so.

    Under a tail of index γ, values beyond the largest one seen hold about 1/(γ − 1) times as much as it does.
    The margin grows like that, and vanishes at γ = 7/3.
    """
    return max(3 / (max(tail_index, LOWEST_TAIL_INDEX) - 1) - 2.25, 0.0)
