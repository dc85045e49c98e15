"""Random numbers inside kernels.

The generator is NumPy's SFC64, bit for bit, with its state in a plain array so that a draw is merged into
the loop that uses it. NumPy's own `Generator` works in kernels too, but costs a function call for each draw.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sweep.compiled import kernel

Rng = NDArray[np.uint64]
"""The state of a generator. Every draw changes it in place."""


def new_rng(seeds: np.random.SeedSequence) -> Rng:
    return np.array(np.random.SFC64(seeds).state["state"]["state"], dtype=np.uint64)


@kernel
def bits(rng: Rng) -> np.uint64:
    """64 random bits."""
    a, b, c, count = rng[0], rng[1], rng[2], rng[3]
    out = a + b + count
    rng[0] = b ^ (b >> np.uint64(11))
    rng[1] = c + (c << np.uint64(3))
    rng[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + out
    rng[3] = count + np.uint64(1)
    return out


@kernel
def fill_bits(rng: Rng, out: NDArray[np.uint64], count: int) -> None:
    """`count` words of random bits: SplitMix64 from a fresh seed, which runs in vector registers."""
    state = bits(rng)
    for i in range(count):
        state += np.uint64(0x9E3779B97F4A7C15)
        word = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        out[i] = word ^ (word >> np.uint64(31))


@kernel
def uniform(rng: Rng) -> float:
    """Strictly between 0 and 1, so that its logarithm is finite and never 0."""
    return (float(np.int64(bits(rng) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def exponential(rng: Rng) -> float:
    """Of mean 1."""
    return -math.log(uniform(rng))


@kernel
def normal(rng: Rng) -> float:
    """Standard, by Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(rng) - 1, 2 * uniform(rng) - 1
        square = x * x + y * y
        if square < 1:
            return x * math.sqrt(-2 * math.log(square) / square)


@kernel
def gamma(rng: Rng, shape: float) -> float:
    """Of scale 1 and a shape of 1 or more, by Marsaglia and Tsang's method."""
    d = shape - 1 / 3
    while True:
        z = normal(rng)
        root = 1 + z / math.sqrt(9 * d)
        cube = root * root * root
        if cube > 0 and -exponential(rng) < z * z / 2 + d * (1 - cube + math.log(cube)):
            return d * cube


@kernel
def poisson(rng: Rng, mean: float) -> int:
    """By inversion for a small mean, and otherwise by Hörmann's transformed rejection (PTRS)."""
    if mean < 10:
        count, mass = 0, math.exp(-mean)
        left = uniform(rng) - mass
        while left > 0 and mass > 1e-18:
            count += 1
            mass *= mean / count
            left -= mass
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return int(k)
        hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if k >= 0 and math.log(v * hat) <= k * math.log(mean) - mean - math.lgamma(k + 1):
            return int(k)


@kernel
def binomial(rng: Rng, trials: int, chance: float) -> int:
    """By inversion for a small mean, and otherwise by Hörmann's transformed rejection (BTRS)."""
    p = min(chance, 1 - chance)
    odds = p / (1 - p)
    count = 0
    if trials * p < 10:
        mass = math.exp(trials * math.log1p(-p))
        left = uniform(rng) - mass
        while left > 0 and count < trials and mass > 1e-18:
            mass *= odds * (trials - count) / (count + 1)
            count += 1
            left -= mass
    else:
        count = _binomial_by_rejection(rng, float(trials), p)
    return count if chance <= 0.5 else trials - count


@kernel
def _binomial_by_rejection(rng: Rng, n: float, p: float) -> int:
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = np.floor((n + 1) * p)
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if k < 0 or k > n:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return int(k)
        hat = (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)
        ways = math.lgamma(mode + 1) + math.lgamma(n - mode + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
        if math.log(v * hat) <= ways + (k - mode) * math.log(p / (1 - p)):
            return int(k)
