"""The shape function from its definition: every term of every window, with no shortcut."""

import numpy as np
from scipy import optimize

from sweep.laws.detail import BrownianDetail, MarkovDetail, NestedDetail


def overlap_counts(duration, rate, t):
    k = np.arange(1, t)
    pmf = duration.tail(k - 1) - duration.tail(k)
    return rate * np.append(2 * duration.tail(k) + (t - k + 1) * pmf, duration.tail_sum(t - 1))


def session_log_mgf(detail, t):
    """μ_k(θ) for k = 1..t, as a function of θ."""
    k, q = np.arange(1, t + 1), detail.q
    if isinstance(detail, BrownianDetail):
        return lambda theta: theta * q * k + theta**2 * detail.variance * k ** (2 * detail.hurst) / 2
    if isinstance(detail, NestedDetail):
        counts = np.zeros((t, t))
        for i in k:
            counts[i - 1, :i] = overlap_counts(detail.inner, q / detail.inner.mean, i)
        return lambda theta: counts @ np.expm1(theta * k)
    if not isinstance(detail, MarkovDetail):
        return lambda theta: k * np.log1p(q * np.expm1(theta))

    def markov(theta):
        stop, start = 1 / detail.burst, q / (1 - q) / detail.burst
        off, on, totals, z = 1 - q, q, [], np.exp(theta)
        for _ in k:
            off, on = off * (1 - start) + on * stop, (off * start + on * (1 - stop)) * z
            totals.append(off + on)
        return np.log(totals)

    return markov


def window_exponent(source, t, b):
    counts, log_mgf = overlap_counts(source.duration, source.rate, t), session_log_mgf(source.detail, t)
    with np.errstate(all="ignore"):
        log_counts = np.log(counts)

        def loss(theta):
            mu = log_mgf(theta)
            return np.sum(np.exp(log_counts + mu) * -np.expm1(-mu)) - theta * (source.c * t + b)

        top = 1e-3 / t
        while loss(top) < 0:
            top *= 1.3
        options = {"xatol": top * 1e-12}
        return -optimize.minimize_scalar(loss, bounds=(0, top), method="bounded", options=options).fun


def shape(source, b, horizon):
    exponents = [window_exponent(source, t, b) for t in range(1, horizon + 1)]
    return min(exponents), int(np.argmin(exponents)) + 1
