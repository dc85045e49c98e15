"""`exact` at capacity 1 beside Beneš's sum term by term, and the approximations on a large grid."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymittagleffler

import sweep
from benchmarks.benes_sum import benes_sum
from benchmarks.harness import best_seconds, print_table
from sweep.laws.duration import Duration
from sweep.laws.families import Deterministic, Pareto, Weibull
from sweep.laws.rounded import Rounded
from sweep.models.slotted import capacity_one
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.contour import mittag_leffler

CURVE = np.arange(1001.0)
BASELINE_SLOTS = 1000


def exact(law: Duration, rho: float, levels: Any) -> Any:
    point = SlottedPoint(Rounded(law), rho, rho / Rounded(law).mean)
    return capacity_one.solve(point, np.asarray(levels, dtype=float), ["overflow"])["overflow"]


def run(estimator: str, **grid: object) -> None:
    sweep.run({"model": "slotted", "estimators": [estimator], "grid": grid}, cluster="none", progress=False)


def milliseconds(work: Callable[[], object], repeats: int = 3) -> str:
    return f"{1e3 * best_seconds(work, repeats):,.0f}"


def bound(estimate: Any) -> str:
    return f"{np.max((estimate.high - estimate.low) / (2 * estimate.value)):.0e}"


def curves() -> None:
    rows = []
    for law, rho in [
        (Pareto(1, 1.5), 0.8),
        (Pareto(1, 1.5), 0.5),
        (Pareto(1, 1.2), 0.2),
        (Weibull(5, 0.5), 0.5),
    ]:
        estimate = exact(law, rho, CURVE)
        start = time.perf_counter()
        baseline = benes_sum(Rounded(law), rho, CURVE.size - 1, BASELINE_SLOTS)
        theirs = f"{1e3 * (time.perf_counter() - start):,.0f}"
        miss = np.abs(baseline / estimate.value - 1).max()
        ours = milliseconds(partial(exact, law, rho, CURVE), 5)
        rows.append([law, rho, ours, bound(estimate), theirs, f"{miss:.0%}"])
    header = ["durations", "ρ", "exact, ms", "its error bound", f"{BASELINE_SLOTS} terms, ms", "their error"]
    print_table("The overflow for b = 0..1000", header, rows)


def far_levels() -> None:
    cases = [(Pareto(1, 1.5), 0.8, 1e6), (Pareto(1, 1.5), 0.8, 1e15), (Pareto(1, 1.01), 0.999, 1e6)]
    cases += [(Pareto(1, 1.5), 1e-6, 1e6), (Deterministic(1000), 0.5, 1e3), (Deterministic(1000), 0.99, 1e6)]
    rows = [
        [law, rho, f"{b:.0e}", milliseconds(partial(exact, law, rho, [b])), bound(exact(law, rho, [b]))]
        for law, rho, b in cases
    ]
    print_table("The overflow at one level", ["durations", "ρ", "b", "exact, ms", "its error bound"], rows)


def approximations() -> None:
    grid = {"duration": "pareto", "rho": np.linspace(0.01, 0.99, 1000), "b": 10 * np.arange(100)}
    short, long = np.linspace(2.1, 4, 100), np.linspace(1.01, 1.99, 100)
    cases = [(name, short) for name in ("interpolation", "interpolation_2", "light_traffic", "heavy_traffic")]
    cases += [("heavy_traffic", long), ("mittag_leffler", long)]
    rows = [
        [name, f"{alpha[0]:g} to {alpha[-1]:g}", milliseconds(partial(run, name, alpha=alpha, **grid), 2)]
        for name, alpha in cases
    ]
    print_table("Ten million cells through sweep.run, on one core", ["estimator", "α", "ms"], rows)

    x = np.geomspace(1e-3, 1e3, 100_000)
    rows = [
        ["sweep", milliseconds(partial(mittag_leffler, 0.6, x))],
        ["pymittagleffler", milliseconds(partial(pymittagleffler.mittag_leffler, -x, 0.6, 1.0))],
    ]
    print_table("100,000 values of the Mittag-Leffler function", ["method", "ms"], rows)


if __name__ == "__main__":
    curves()
    far_levels()
    approximations()
