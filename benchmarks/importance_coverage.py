"""How often the intervals of `importance_sampling` hold the truth, and how far its mean is from it.

usage: python -m benchmarks.importance_coverage [SEEDS]
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

import sweep
from benchmarks.harness import print_table
from sweep.common.status import Status

BUDGET = 4096
"""The first that the defaults try, where the intervals have the least to go by."""
SIMULATED_SLOTS = 1e8


class Case(NamedTuple):
    grid: dict[str, Any]
    reference: str = "exact"
    metric: str = "overflow"


GEOMETRIC, PARETO = {"duration": "geometric"}, {"duration": "pareto"}
SHORT = GEOMETRIC | {"p": 0.8, "rho": 0.6, "q": 0.4, "n": 3, "b": [0, 2, 6]}
CASES = [
    Case(GEOMETRIC | {"p": 0.8, "rho": 0.5, "n": 40, "b": [0, 1, 3]}),
    Case(GEOMETRIC | {"p": 0.9, "rho": 0.5, "q": 0.5, "n": 4, "b": [2, 15, 50]}),
    Case(GEOMETRIC | {"p": 0.5, "rho": 0.85, "n": 5, "b": [0, 5, 50]}),
    Case(GEOMETRIC | {"p": 0.5, "rho": 0.01, "b": [0, 3, 20]}),
    Case({"duration": "deterministic", "scale": 5, "rho": 0.5, "b": [0, 10, 100]}),
    Case(GEOMETRIC | {"p": 0.5, "rho": 0.2, "q": 0.5, "n": 10, "b": [10, 25, 50]}),
    Case(GEOMETRIC | {"p": 0.8, "rho": 0.6, "q": 0.7, "n": 4, "arrivals": "bernoulli", "b": [0, 5, 50]}),
    Case({"duration": "uniform", "scale": 5, "rho": 0.5, "arrivals": "geometric", "b": [0, 10, 100]}),
    Case(SHORT | {"detail": "markov", "burst": 5}, "simulation"),
    Case(SHORT | {"detail": "nested", "inner_duration": "geometric", "inner_p": 0.6}, "simulation"),
    Case(PARETO | {"alpha": 1.05, "rho": 0.3, "b": [0, 1e3, 1e9]}),
    Case(PARETO | {"alpha": 1.5, "rho": 0.8, "b": [1, 100, 1e6]}),
    Case(PARETO | {"alpha": 1.5, "rho": 0.5, "c": 0.002, "b": [0, 100, 1e6]}),
    Case(PARETO | {"alpha": 2.5, "rho": 0.99, "b": [1e3, 1e5, 1e7]}),
    Case(PARETO | {"alpha": 6, "rho": 0.3, "b": [0, 5, 20]}),
    Case({"duration": "lomax", "alpha": 2.5, "mean_duration": 1000, "rho": 0.7, "b": [100, 1e4, 1e6]}),
    Case({"duration": "lognormal", "sigma": 1.5, "scale": 3, "rho": 0.5, "b": [10, 1e3, 3e4]}),
    Case({"duration": "weibull", "beta": 0.6, "scale": 2, "rho": 0.4, "b": [1, 30, 300]}),
    Case(PARETO | {"alpha": 2.5, "rho": 0.7, "q": 0.5, "n": 3, "b": [0, 2, 5]}, "simulation"),
    Case(PARETO | {"alpha": 1.8, "rho": 0.7, "q": 0.25, "c": 2.5, "b": [0, 5, 20]}, "simulation"),
    Case(PARETO | {"alpha": 2.5, "rho": 0.25, "n": 10, "b": [1e5, 1e7, 1e9]}, "asymptote"),
    Case(PARETO | {"alpha": 2.5, "rho": 0.3, "q": 0.5, "b": [1e5, 1e7, 1e9]}, "asymptote"),
    Case(PARETO | {"alpha": 3.5, "rho": 0.25, "n": 10, "b": [1e7, 1e8, 1e9]}, "asymptote"),
    Case(GEOMETRIC | {"p": 0.8, "rho": 0.6, "q": 0.5, "n": 3, "b": [0, 10, 40]}, metric="loss"),
    Case(GEOMETRIC | {"p": 0.5, "rho": 0.8, "n": 20, "b": [0, 1, 5]}, metric="loss"),
    Case(PARETO | {"alpha": 2.5, "rho": 0.7, "q": 0.5, "n": 3, "b": [0, 2, 5]}, "simulation", "loss"),
    Case(PARETO | {"alpha": 2.5, "rho": 0.25, "n": 10, "b": [1e5, 1e7, 1e9]}, "asymptote", "loss"),
]


def run(estimator: str, case: Case, **settings: Any) -> xr.Dataset:
    spec = {"model": "slotted", "estimators": [estimator], "metrics": [case.metric], "grid": case.grid}
    return sweep.run(spec | settings, cluster="none", progress=False).sel(estimator=estimator, drop=True)


def asymptote(case: Case) -> np.ndarray:
    """As b grows under Pareto sessions of scale 1, just k long sessions overload the link, by d a slot.

    They fill the buffer in T = B/d slots. A loss needs them all live and older than T. An overflow also lasts
    while the backlog drains: by q − d a slot once one has ended, and faster as the others end.
    That part is an average over their lengths, taken here from a million draws.
    """
    grid = {"q": 1, "n": 1, "c": 1} | case.grid
    alpha, q, capacity = grid["alpha"], grid["q"], grid["n"] * grid["c"]
    spare, offered = capacity * (1 - grid["rho"]), capacity * grid["rho"]
    k = math.floor(spare / q) + 1
    excess, rate = k * q - spare, offered / (q * (1 + special.zeta(alpha)))
    filling = grid["n"] * np.array(grid["b"]) / excess
    if case.metric == "loss":
        return (rate * filling ** (1 - alpha) / (alpha - 1)) ** k / math.factorial(k) * excess / offered
    # In units of T, from the start of the last of the k. What each has left is drawn given that it exceeds 1.
    indices = np.array([alpha, *[alpha - 1] * (k - 1)])[:, None]
    ends = np.sort(np.random.default_rng(0).random((k, 10**6)) ** (-1 / indices), axis=0)
    above, height = ends[0] - 1, (ends[0] - 1) * excess
    for gone in range(1, k + 1):
        drain = gone * q - excess
        span = np.minimum(height / drain, ends[gone] - ends[gone - 1] if gone < k else np.inf)
        above, height = above + span, height - span * drain
    others = (rate * filling ** (1 - alpha) / (alpha - 1)) ** (k - 1) / math.factorial(k - 1)
    return rate * filling ** (1 - alpha) * others * above.mean()


def truth(case: Case) -> np.ndarray:
    if case.reference == "asymptote":
        return asymptote(case)
    settings = {"simulation": {"budget": SIMULATED_SLOTS}} if case.reference == "simulation" else {}
    return run(case.reference, case, **settings)[case.metric].values


def measure(case: Case, seeds: int) -> tuple[list[str], int, int]:
    """The case's row, its cells that are `ok`, and those of them that are covered."""
    true, name = truth(case), case.metric
    settings = {"importance_sampling": {"budget": BUDGET}}
    cube = xr.concat([run("importance_sampling", case, seed=s, **settings) for s in range(seeds)], "seed")
    ok = (cube[f"{name}_status"] == Status.OK).values
    covered = ok & (cube[f"{name}_low"].values <= true) & (true <= cube[f"{name}_high"].values)
    ratios = cube[name].values / true
    traffic = ", ".join(f"{key} = {value}" for key, value in case.grid.items() if key != "b")
    row = [
        traffic.removeprefix("duration = "),
        f"{name} {true.max():.0e} to {true.min():.0e}",
        case.reference,
        f"{covered.sum()} of {ok.sum()} of {ok.size}",
        f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / math.sqrt(ratios.size):.3f}",
    ]
    return row, ok.sum(), covered.sum()


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 6
    rows, ok, covered = zip(*(measure(case, seeds) for case in CASES), strict=True)
    header = ["traffic", "values", "against", "covered, of `ok`, of all", "mean ratio"]
    print_table("Coverage of importance sampling's 95% intervals", header, rows)
    print(f"\nIn all: {sum(covered)} of {sum(ok)}, or {sum(covered) / sum(ok):.1%}")
