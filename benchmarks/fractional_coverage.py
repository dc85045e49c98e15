"""The simulation of fractional Brownian detail against long plain paths, which share no code with it.

usage: python -m benchmarks.fractional_coverage [SEEDS]
"""

import sys

import numpy as np
import xarray as xr
from scipy import linalg

import sweep
from benchmarks.harness import print_table
from sweep.common.status import Status

LINK = {"duration": "geometric", "rho": 0.6, "q": 0.6, "c": 2, "detail": "fbm", "variance": 2}
CASES = [(10, 0.2), (10, 0.9), (100, 0.3), (100, 0.75), (100, 0.9)]
"""The mean duration and H."""
PATHS, SLOTS, WARM_UP = 16, 2**20, 20_000
BUDGET = 1e5
"""So small that replications are short, and the approximated past counts."""


def plain_overflow(mean: float, hurst: float, levels: np.ndarray) -> np.ndarray:
    """Each session's noise comes from the Cholesky factor of its covariance."""
    rng, longest = np.random.default_rng(1), int(16 * mean)
    lags = np.arange(longest)
    covariance = (abs(lags - 1) ** (2 * hurst) + (lags + 1) ** (2 * hurst)) / 2 - lags ** (2 * hurst)
    factor = linalg.cholesky(LINK["variance"] * linalg.toeplitz(covariance))
    rate, shares = LINK["rho"] * LINK["c"] / (LINK["q"] * mean), []
    for _ in range(PATHS):
        lengths = np.sort(np.minimum(rng.geometric(1 / mean, rng.poisson(rate * SLOTS)), longest))
        slots, work = [], []
        for some in np.array_split(lengths, 100):
            live = lags[: some[-1]] < some[:, None]
            slots.append((rng.integers(SLOTS, size=(some.size, 1)) + lags[: some[-1]])[live])
            work.append((rng.standard_normal(live.shape) @ factor[: some[-1], : some[-1]])[live] + LINK["q"])
        free = np.cumsum(np.bincount(np.concatenate(slots), np.concatenate(work))[:SLOTS] - LINK["c"])
        backlog = free - np.minimum.accumulate(free)
        shares.append((backlog[WARM_UP:, None] > levels).mean(axis=0))
    return np.mean(shares, axis=0)


def row(mean: float, hurst: float, seeds: int) -> list[str]:
    levels = np.array([0, 0.3, 1.5]) * mean
    true = plain_overflow(mean, hurst, levels)
    grid = LINK | {"mean_duration": mean, "hurst": hurst, "b": levels}
    spec = {"model": "slotted", "estimators": ["simulation"], "grid": grid, "simulation": {"budget": BUDGET}}
    cubes = [sweep.run(spec | {"seed": seed}, cluster="none", progress=False) for seed in range(seeds)]
    cube = xr.concat(cubes, "seed").sel(estimator="simulation")
    ok = cube.overflow_status == Status.OK
    covered = ok & (cube.overflow_low <= true) & (true <= cube.overflow_high)
    return [
        f"{mean:g}",
        f"{hurst:g}",
        f"{covered.sum().item()} of {ok.sum().item()} of {ok.size}",
        ", ".join(f"{ratio:.2f}" for ratio in cube.overflow.mean("seed").values / true),
    ]


if __name__ == "__main__":
    rows = [row(*case, seeds=int(sys.argv[1]) if len(sys.argv) > 1 else 30) for case in CASES]
    header = ["mean duration", "H", "covered, of `ok`, of all", "mean ratio at each level"]
    print_table("Fractional Brownian detail against plain paths", header, rows)
