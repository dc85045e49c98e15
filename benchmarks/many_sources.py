"""The shape function beside a loop over t, and importance sampling beside plain simulation."""

import time
from typing import Any

import numpy as np
from scipy import optimize

import sweep
from benchmarks.harness import best_seconds, print_table
from sweep.laws.rounded import Rounded
from sweep.models.duration_keys import rounded_law
from sweep.models.slotted.estimators import large_deviation
from sweep.models.slotted.many_sources import mixture

ALPHAS, LEVELS, RATE, CAPACITY = [1.2, 1.5, 1.8], [0, 1, 2, 3, 4], 0.006, 0.5
TABLE_1 = {"duration": ["lomax", "geometric"], "alpha": ALPHAS, "mean_duration": 60}
TABLE_1 |= {"rate": RATE, "c": CAPACITY, "n": 200, "b": LEVELS}
LOOP_HORIZON = 500
GEOMETRIC = {"duration": "geometric", "p": 0.8, "rho": 0.5, "b": 3}


def run(estimator: str, metric: str, grid: dict[str, Any], **settings: Any) -> Any:
    """From nothing: what an earlier call has worked out is forgotten first."""
    for cached in (large_deviation._shape, mixture.mixture, mixture._horizons):
        cached.cache_clear()
    spec = {"model": "slotted", "estimators": [estimator], "metrics": [metric], "grid": grid, **settings}
    return sweep.run(spec, cluster="none", progress=False)


def time_scale_by_loop(duration: Rounded, b: float) -> int:
    def exponent(t: int) -> float:
        k = np.arange(1, t + 1)
        counts = RATE * (2 * duration.tail(k) + (t - k + 1) * duration.pmf(k))
        counts[-1] = RATE * duration.tail_sum(t - 1)
        best = optimize.minimize_scalar(
            lambda theta: counts @ np.expm1(theta * k) - theta * (CAPACITY * t + b),
            bounds=(0, 30 / t),
            method="bounded",
            options={"xatol": 1e-9},
        )
        return -best.fun

    return min(range(1, LOOP_HORIZON + 1), key=exponent)


def shape_function() -> None:
    laws = [rounded_law("lomax", "mean_duration", 60, alpha) for alpha in ALPHAS]
    laws.append(rounded_law("geometric", "mean_duration", 60))
    start = time.perf_counter()
    expected = [time_scale_by_loop(law, b) for law in laws for b in LEVELS]
    loop = time.perf_counter() - start
    tree = run("large_deviation", "time_scale", TABLE_1)
    assert expected == [t for law in ("lomax", "geometric") for t in tree[law].time_scale.values.ravel()]

    rows = [[f"scipy.optimize for each t up to {LOOP_HORIZON}", f"{loop:.3f}", "1"]]
    for name, grid in (("", TABLE_1), (", for 1,000 values of n", TABLE_1 | {"n": range(1, 1001)})):
        seconds = best_seconds(lambda grid=grid: run("large_deviation", "time_scale", grid))
        rows.append([f"`large_deviation`{name}", f"{seconds:.3f}", f"{loop / seconds:.0f}"])
    print_table("Duffield's Table 1: 4 laws × 5 levels", ["method", "seconds", "gain"], rows)


def rare_events() -> None:
    rows = []
    for estimator, n in (("importance_sampling", 40), ("importance_sampling", 16), ("simulation", 16)):
        grid = GEOMETRIC | {"n": n}
        run(estimator, "overflow", grid, **{estimator: {"budget": 1000}})  # compiles the kernels
        settings = {"simulation": {"budget": 1e9}} if estimator == "simulation" else {}
        start = time.perf_counter()
        cell = run(estimator, "overflow", grid, **settings).squeeze()
        seconds = time.perf_counter() - start
        half_width = float((cell.overflow_high - cell.overflow_low) / 2 / cell.overflow)
        exact = run("exact", "overflow", grid).overflow.item()
        rows.append(
            [estimator, exact, cell.overflow.item(), half_width, seconds, seconds * (half_width / 0.05) ** 2]
        )
    print_table(
        "Geometric sessions, p = 0.8, ρ = 0.5, b = 3, n = 40 and 16",
        ["estimator", "exact", "estimate", "half-width", "seconds", "seconds, scaled to ±5%"],
        [[f"`{e}`", f"{x:.4e}", f"{v:.3e}", f"{h:.1%}", f"{s:.2f}", f"{u:.2f}"] for e, x, v, h, s, u in rows],
    )
    print(f"\nGain over plain simulation near 1e-6, at equal precision: {rows[2][-1] / rows[1][-1]:,.0f}")


if __name__ == "__main__":
    shape_function()
    rare_events()
