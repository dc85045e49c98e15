"""Elementary functions and laws, in forms that are free of cancellation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sweep.numerics.floats import Array, Floats


def exp_remainder(x: Array) -> Array:
    """E₂(x) = e^x − 1 − x, to full relative accuracy. Most arguments need only a short series."""
    result, size = _series(x, 6), np.abs(x)
    if (medium := size > 2e-3).any():
        result[medium] = _series(x[medium], 13)
    if (large := size > 0.3).any():
        result[large] = np.expm1(x[large]) - x[large]
    return result


def _series(x: Array, degree: int) -> Array:
    total = x * (1 / math.factorial(degree))  # a complex division costs several products
    for k in range(degree - 1, 1, -1):
        total += 1 / math.factorial(k)
        total *= x
    total *= x
    return total


def power_sum(count: Floats, power: int) -> Floats:
    """Σ j^power for j = 0..count − 1."""
    pairs = count * (count - 1) / 2
    return (count, pairs, pairs * (2 * count - 1) / 3, pairs**2)[power]


def law_from_ratios(log_ratios: Floats) -> Floats:
    """The law with those ln(P[k + 1]/P[k]), which fall with k. Sums start at the mode, to keep digits."""
    logs = np.zeros((*log_ratios.shape[:-1], log_ratios.shape[-1] + 1))
    logs[..., 1:] += np.cumsum(np.minimum(log_ratios, 0), axis=-1)
    logs[..., :-1] -= np.cumsum(np.maximum(log_ratios, 0)[..., ::-1], axis=-1)[..., ::-1]
    weights = np.exp(logs)
    return weights / weights.sum(axis=-1, keepdims=True)


def binomial_laws(trials: ArrayLike, success: float, failure: float, most: int) -> Floats:
    """[i, k]: the chance of k successes in trials[i], given that they are at most `most`."""
    trials, k = np.reshape(trials, (-1, 1)), np.arange(most + 1)
    if success == 0 or failure == 0:
        return (k == trials * (failure == 0)).astype(float)
    with np.errstate(divide="ignore"):
        return law_from_ratios(np.log(np.maximum(trials - k[:-1], 0) / k[1:]) + math.log(success / failure))
