"""How often the slotted simulation's `ok` intervals hold the exact value, over many seeds.

python -m benchmarks.coverage [SEEDS] [WORD]   runs the cases whose name holds WORD
"""

import sys
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

import sweep
from benchmarks.harness import print_table
from sweep.common.status import Status

LOADS = [0.2, 0.5, 0.8]
ANY_LOADS = [0.2, 0.5, 0.8, 1, 1.05, 1.5]
LOSS, SMALL = ("loss",), {"budget": 1e6}
LEVELS = [0, 3, 10, 30, 100, 300, 700]
MOMENTS = tuple(f"{of}_{moment}" for of in ("backlog", "content", "delay") for moment in ("mean", "var"))


@dataclass(frozen=True)
class Case:
    name: str
    grid: dict
    metrics: tuple[str, ...] = ("overflow",)
    sampling: dict = field(default_factory=dict)

    def run(self, estimator: str, seed: int = 0) -> xr.Dataset:
        levels = {"b": LEVELS} if self.metrics[0] not in MOMENTS else {}
        spec = {"model": "slotted", "estimators": [estimator], "metrics": list(self.metrics), "seed": seed}
        spec["grid"] = {"rho": LOADS, **levels, **self.grid}
        if estimator == "simulation" and self.sampling:
            spec["simulation"] = self.sampling
        return sweep.run(spec, cluster="none", progress=False)


def pareto(alpha: float | list[float], **more: object) -> dict:
    return {"duration": "pareto", "alpha": alpha, **more}


def geometric(p: float, **more: object) -> dict:
    return {"duration": "geometric", "p": p, **more}


CASES = [
    *(Case(f"Pareto α = {alpha}", pareto(alpha)) for alpha in (1.05, 1.2, 1.5, 2.5)),
    Case("Pareto α = 1.25, 1.55 and 1.85", pareto([1.25, 1.55, 1.85])),
    Case("Pareto α = 1.5, ρ = 0.95 and 0.99", pareto(1.5, rho=[0.95, 0.99], b=[10, 10**3, 10**4, 10**5])),
    Case("Lomax α = 1.4, mean 60", {"duration": "lomax", "alpha": 1.4, "mean_duration": 60}),
    Case("lognormal σ = 2, mean 20", {"duration": "lognormal", "sigma": 2, "mean_duration": 20}),
    Case("Weibull β = 0.3, mean 20", {"duration": "weibull", "beta": 0.3, "mean_duration": 20}),
    Case("geometric p = 0.99", geometric(0.99)),
    Case("geometric p = 0.99, ρ = 0.9 and 0.99", geometric(0.99, rho=[0.9, 0.99], b=[0, 300, 3000, 10**4])),
    Case(
        "geometric p = 0.9, q = 0.5, n = 4, three laws of starts",
        geometric(0.9, q=0.5, n=4, rho=0.9, b=[0, 3, 10, 30], arrivals=["poisson", "bernoulli", "geometric"]),
    ),
    Case("Pareto α = 1.2 and 1.7, budget 1e5", pareto([1.2, 1.7]), sampling={"budget": 1e5}),
    Case("geometric p = 0.99, budget 1e5", geometric(0.99), sampling={"budget": 1e5}),
    Case("Pareto α = 1.3 and 1.7, precision 0.1", pareto([1.3, 1.7], b=10), sampling={"precision": 0.1}),
    Case("geometric p = 0.99, precision 0.1", geometric(0.99, b=100), sampling={"precision": 0.1}),
    Case("moments, geometric p = 0.99", geometric(0.99, rho=[0.5, 0.95]), MOMENTS),
    Case("moments, Pareto α = 2.7, 3.5 and 4.5", pareto([2.7, 3.5, 4.5], rho=0.6), MOMENTS[:4]),
    Case(
        "moments, lognormal σ = 1.5, mean 5",
        {"duration": "lognormal", "sigma": 1.5, "mean_duration": 5, "rho": 0.6},
        MOMENTS[:4],
    ),
    Case("loss, geometric p = 0.9", geometric(0.9, rho=ANY_LOADS, b=[0, 2.5, 30, 100, 300]), LOSS, SMALL),
    Case(
        "loss, geometric p = 0.99, ρ = 0.98, 1 and 1.02, b to 1e4",
        geometric(0.99, rho=[0.98, 1, 1.02], b=[0, 300, 3000, 10**4]),
        LOSS,
    ),
    Case(
        "loss, geometric p = 0.9, q = 0.5, n = 4, three laws of starts",
        geometric(
            0.9, q=0.5, n=4, rho=[0.7, 1.1], b=[0, 3, 10], arrivals=["poisson", "bernoulli", "geometric"]
        ),
        LOSS,
        SMALL,
    ),
    Case(
        "loss, geometric mean 1e4, n = 5",
        geometric(0.9999, n=5, rho=[0.2, 0.4, 0.9, 1.5, 3], b=[0, 20, 200]),
        LOSS,
    ),
    Case("delay_tail, Pareto α = 1.2 and 1.7", pareto([1.2, 1.7]), ("delay_tail",), SMALL),
    Case(
        "delay_tail, geometric p = 0.9, q = 0.5, n = 4",
        geometric(0.9, q=0.5, n=4, rho=[0.5, 0.7, 0.9], b=[0, 0.6, 3, 10]),
        ("delay_tail",),
        SMALL,
    ),
]


def cells(cube: xr.Dataset, metrics: tuple[str, ...], suffix: str = "") -> np.ndarray:
    return np.concatenate([cube[metric + suffix].values.ravel() for metric in metrics])


def measure(case: Case, seeds: int) -> list[str]:
    reference = case.run("exact")
    exact = cells(reference, case.metrics)
    known = (cells(reference, case.metrics, "_status") == Status.OK) & np.isfinite(exact)
    cubes = [case.run("simulation", seed) for seed in range(seeds)]
    value, low, high, status = (
        np.array([cells(cube, case.metrics, suffix)[known] for cube in cubes])
        for suffix in ("", "_low", "_high", "_status")
    )
    ok = status == Status.OK
    covered = ((low <= exact[known]) & (exact[known] <= high))[ok]
    half_widths = (high - low)[ok] / (2 * value[ok])
    return [
        case.name,
        f"{ok.size:,}",
        f"{ok.mean():.0%}",
        f"{covered.mean():.1%}",
        f"{np.median(half_widths):.1%}",
    ]


def main() -> None:
    seeds, word = int(sys.argv[1]) if sys.argv[1:] else 15, "".join(sys.argv[2:])
    rows = [measure(case, seeds) for case in CASES if word in case.name]
    header = ["case", "cells", "`ok`", "of those, covering", "median half-width"]
    print_table(f"Coverage of the slotted simulation, over {seeds} seeds", header, rows)


if __name__ == "__main__":
    main()
