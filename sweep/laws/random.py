"""Random numbers inside kernels.

The generator is NumPy's SFC64, bit for bit, with its state in a plain array so that a draw is merged into
the loop that uses it. NumPy's own `Generator` works in kernels too, but costs a function call for each draw.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sweep.numerics.compiled import inline_kernel, kernel
from sweep.numerics.floats import Floats

Rng = NDArray[np.uint64]
"""The state of a generator. Every draw changes it in place."""
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))
Table = NDArray[np.uint64]
"""Each entry holds a threshold in its high bits, and the outcome for a draw above it in its low bits."""

_THRESHOLD_BITS = 42
"""They give each chance to 2e-13 of a column, and leave 22 bits for the column and a start."""
_SPARE_BITS = 64 - _THRESHOLD_BITS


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


@inline_kernel
def _as_uniform(word: np.uint64) -> float:
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def uniform(rng: Rng) -> float:
    """Strictly between 0 and 1, so that its logarithm is finite and never 0."""
    return _as_uniform(bits(rng))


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
def normal_above(u: float) -> float:
    """The z with P[Z > z] = u: Abramowitz and Stegun's 26.2.22, polished by Halley's method."""
    small = max(min(u, 1 - u), 1e-300)
    t = math.sqrt(-2 * math.log(small))
    z = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    for _ in range(3 if small < 1e-9 else 2):
        step = (math.erfc(z / math.sqrt(2)) / 2 - small) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        z += step / (1 - z * step / 2)
    return z if u < 0.5 else -z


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


@kernel
def fill_exponentials(rng: Rng, out: Floats) -> None:
    """−ln u for uniform u. The logarithm is written out, good to 1e-15, to run in vector registers."""
    words = out.view(np.uint64)
    fill_bits(rng, words, out.size)
    for i in range(out.size):
        u = np.float64(_as_uniform(words[i])).view(np.int64)
        # u = m·2^power with m within a factor √2 of 1, and ln m = 2 artanh s.
        power = (u - _BITS_OF_ROOT_HALF) >> 52
        m = np.int64(u - (power << 52)).view(np.float64)
        s = (m - 1) / (m + 1)
        z = s * s
        series = 1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17))))
        series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * series)))
        words[i] = np.float64(-power * math.log(2.0) - 2 * s * series).view(np.uint64)


@kernel
def fill_normals(rng: Rng, out: Floats) -> None:
    """Box and Muller's √(2E)·sin θ. The sine is written out, good to 1e-15, to run in vector registers."""
    words = np.empty(out.size, dtype=np.uint64)
    fill_exponentials(rng, out)
    fill_bits(rng, words, out.size)
    for i in range(out.size):
        angle = (_as_uniform(words[i]) - 0.5) * math.pi
        series = 0.0
        for coefficient in _SINE:
            series = series * angle * angle + coefficient
        out[i] = math.sqrt(2 * out[i]) * angle * series


def alias_tables(masses: Floats) -> Table:
    """Walker's (1977) tables, which give a draw from a finite law for one look-up and no branch.

    There is one for each row of probabilities. A row's length is a power of two, 1024 at most.
    """
    width = masses.shape[1]
    heights = masses * (width / masses.sum(axis=1, keepdims=True))
    tables = np.empty(masses.shape, dtype=np.uint64)
    _level(heights, tables)
    return tables


@kernel
def _level(heights: Floats, tables: Table) -> None:
    """Fill each short column up to height 1 from a tall one."""
    rows, width = heights.shape
    for row in range(rows):
        for column in range(width):
            tables[row, column] = column
        tall = 0
        for column in range(width):
            short = column
            while heights[row, short] < 1 and tables[row, short] == short:
                while tall < width and heights[row, tall] < 1:
                    tall += 1
                if tall == width:  # only round-off is left
                    break
                threshold = int(max(heights[row, short], 0.0) * 2.0**_THRESHOLD_BITS)
                tables[row, short] = np.uint64(threshold) << np.uint64(_SPARE_BITS) | np.uint64(tall)
                heights[row, tall] -= 1 - heights[row, short]
                short = tall


@kernel
def look_up(entry: np.uint64, column: np.uint64, random: np.uint64) -> np.uint64:
    """The outcome in a column. It reads the high 42 bits of `random`, and leaves 22 to the caller."""
    spare = np.uint64((1 << _SPARE_BITS) - 1)
    return column if (random | spare) < entry else entry & spare
