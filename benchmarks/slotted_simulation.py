"""The slotted simulator through `sweep.run` on one core, beside block-vectorised NumPy and SimPy."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import simpy
from scipy import special

import sweep
from benchmarks.harness import best_seconds, print_table

ALPHA, RHO = 1.5, 0.8
LEVELS = [0, 10, 100, 1000]
BLOCK = 1 << 16
# q, n, and the slots for sweep and for NumPy
CASES = [(1.0, 1, 10**9, 10**8), (0.5, 1, 2 * 10**8, 10**7), (1.0, 200, 10**7, 10**6)]


def session_rate(q: float, n: int) -> float:
    return n * RHO / (q * (1 + special.zeta(ALPHA)))


def with_sweep(slots: int, q: float, n: int) -> np.ndarray:
    grid = {"duration": "pareto", "alpha": ALPHA, "rho": RHO, "q": q, "n": n, "b": LEVELS}
    spec = {"model": "slotted", "estimators": ["simulation"], "grid": grid, "simulation": {"budget": slots}}
    return sweep.run(spec, cluster="none", progress=False)["overflow"].values.ravel()


def with_numpy(slots: int, q: float, n: int) -> np.ndarray:
    """One run from an empty queue, in blocks: `bincount`, `cumsum` and `minimum.accumulate`."""
    rng = np.random.default_rng(0)
    blocks = math.ceil(slots / BLOCK)
    later_ends, backlog, above = np.empty(0, dtype=np.int64), 0, np.zeros(len(LEVELS))
    for _ in range(blocks):
        starts = rng.integers(BLOCK, size=rng.poisson(session_rate(q, n) * BLOCK))
        lengths = np.ceil((1 - rng.random(starts.size)) ** (-1 / ALPHA)).astype(np.int64)
        ends = np.concatenate([later_ends, starts + lengths])
        changes = np.bincount(starts, minlength=BLOCK) - np.bincount(ends[ends < BLOCK], minlength=BLOCK)
        live = later_ends.size + np.cumsum(changes)
        later_ends = ends[ends >= BLOCK] - BLOCK
        walk = backlog + np.cumsum((live if q == 1 else rng.binomial(live, q)) - n)
        backlogs = walk - np.minimum(np.minimum.accumulate(walk), 0)
        backlog = backlogs[-1]
        above += [np.count_nonzero(backlogs > n * level) for level in LEVELS]
    return above / (blocks * BLOCK)


def with_simpy(slots: int) -> np.ndarray:
    """At q = 1 and n = 1: a process for the link, and one for each session."""
    rng, environment = np.random.default_rng(0), simpy.Environment()
    rate, live, above = session_rate(1, 1), 0, [0] * len(LEVELS)

    def session(length: int) -> Iterator[simpy.Event]:
        nonlocal live
        live += 1
        yield environment.timeout(length - 0.25)
        live -= 1

    def link() -> Iterator[simpy.Event]:
        backlog = 0
        while True:
            for _ in range(rng.poisson(rate)):
                environment.process(session(math.ceil((1 - rng.random()) ** (-1 / ALPHA))))
            yield environment.timeout(0.5)
            backlog = max(backlog + live - 1, 0)
            for index, level in enumerate(LEVELS):
                above[index] += backlog > level
            yield environment.timeout(0.5)

    environment.process(link())
    environment.run(until=slots)
    return np.array(above) / slots


def main() -> None:
    rows = []
    for q, n, slots, numpy_slots in CASES:
        with_sweep(10**4, q, n)  # compiles, or loads the cached kernels
        # In turns, and for about as long each, since a shared machine's speed drifts.
        pair = partial(with_sweep, slots, q, n), partial(with_numpy, numpy_slots, q, n)
        turns = np.array([[best_seconds(work, 1) for work in pair] for _ in range(15)]) / [slots, numpy_slots]
        (ours, numpy), gains = turns.min(axis=0), turns[:, 1] / turns[:, 0]
        row = [q, n, f"{slots:.0e}", f"{ours * 1e9:.2f}", f"{numpy * 1e9:.1f}", f"{numpy / ours:.1f}×"]
        row.append(f"{gains.min():.1f}, {np.median(gains):.1f}, {gains.max():.1f}")
        if (q, n) == (1, 1):
            events = best_seconds(partial(with_simpy, 200_000)) / 200_000
            rows.append([*row, f"{events * 1e9:,.0f}", f"{events / ours:,.0f}×"])
        else:
            rows.append([*row, "", ""])
    header = ["q", "n", "slots", "sweep, ns/slot", "NumPy, ns/slot", "gain"]
    header += ["gain in a turn: least, median, most", "SimPy, ns/slot", "gain"]
    print_table(f"Slotted simulation: Pareto {ALPHA}, ρ = {RHO}, {len(LEVELS)} levels", header, rows)


if __name__ == "__main__":
    main()
