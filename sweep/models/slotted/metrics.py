"""The slotted model's metrics, and how some follow from others."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.models.estimator import Estimate
from sweep.models.parameter import Metric
from sweep.numerics.floats import Floats

METRICS = (
    Metric("overflow", "overflow probability P[Q > n·b]", has_level=True, probability=True),
    Metric("decay_rate", "decay rate −ln(overflow)/n", has_level=True, safe_side="below"),
    Metric("time_scale", "most likely time to overflow", "slots", has_level=True),
    Metric(
        "loss", "share of packets lost with a buffer of n·b", has_level=True, probability=True, any_load=True
    ),
    Metric("delay_tail", "share of packets that wait more than b/c slots", has_level=True, probability=True),
    Metric("backlog_mean", "mean backlog after service", "packets"),
    Metric("backlog_var", "variance of the backlog after service", "packets^2"),
    Metric("content_mean", "mean content before service", "packets"),
    Metric("content_var", "variance of the content before service", "packets^2"),
    Metric("delay_mean", "mean packet delay", "slots"),
    Metric("delay_var", "variance of the packet delay", "slots^2"),
)
TAILS = ("overflow", "decay_rate")
MOMENTS = ("backlog_mean", "backlog_var", "content_mean", "content_var", "delay_mean", "delay_var")
MEANS, VARIANCES = MOMENTS[::2], MOMENTS[1::2]


def decay_rate(overflow: Estimate, n: ArrayLike) -> Estimate:
    """−ln(overflow)/n. The limits swap, and the flags stay. An overflow of 0 has an infinite rate."""

    def rate(probability: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return (0.0 - np.log(np.maximum(probability, 0.0))) / np.asarray(n, dtype=float)

    low, high = (None if limit is None else rate(limit) for limit in (overflow.high, overflow.low))
    return Estimate(rate(overflow.value), low, high, overflow.flags)


def from_busy_backlog(metric: str, rho: ArrayLike, mean: ArrayLike, square: ArrayLike) -> Floats:
    """One of `MOMENTS`, from E[Q]/ρ and E[Q²]/ρ: the moments of the backlog after a busy slot.

    At capacity 1 a share ρ of the slots is busy. The content is Q + 1 in those and 0 in the others, and a
    packet's delay has the law of the content of a busy slot.
    """
    rho, mean, square = (np.asarray(x, dtype=float) for x in (rho, mean, square))
    quantity, moment = metric.split("_")
    share = 1.0 if quantity == "delay" else rho
    served = 0 if quantity == "backlog" else share
    if moment == "mean":
        return share * mean + served
    with np.errstate(invalid="ignore", over="ignore"):
        variance = share * square - (share * mean) ** 2 + served * (1 - share) * (2 * mean + 1)
    return np.where(np.isinf(square), np.inf, variance)
