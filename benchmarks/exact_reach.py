"""How far `exact` reaches: at a capacity of 1/m, under other starts, and for the loss of a finite buffer."""

import time
from typing import Any

import numpy as np

import sweep
from benchmarks.harness import print_table

PARETO = {"duration": "pareto", "alpha": 1.5, "rho": 0.8}
GEOMETRIC = {"duration": "geometric", "mean_duration": 10, "rho": 0.9}


def row(metric: str, base: dict[str, Any], changes: dict[str, Any], b: float) -> list[object]:
    spec = {
        "model": "slotted",
        "estimators": ["exact"],
        "metrics": [metric],
        "grid": base | changes | {"b": b},
    }
    wall, cpu = time.perf_counter(), time.process_time()
    cube = sweep.run(spec, cluster="none", progress=False)
    times = [f"{1e3 * seconds:,.0f}" for seconds in (time.process_time() - cpu, time.perf_counter() - wall)]
    value, low, high = (cube[f"{metric}{part}"].item() for part in ("", "_low", "_high"))
    case = ", ".join(f"{key} = {setting}" for key, setting in changes.items()) or "baseline"
    return [case, f"{b:.0e}", f"{value:.3g}", f"{np.divide(high - low, 2 * value):.0e}", *times]


def table(
    title: str, metric: str, base: dict[str, Any], cases: list[tuple[dict[str, Any], list[float]]]
) -> None:
    row(metric, base, {}, 1)  # loads the modules
    rows = [row(metric, base, changes, b) for changes, levels in cases for b in levels]
    print_table(title, ["case", "b", metric, "its error bound", "CPU, ms", "wall, ms"], rows)


if __name__ == "__main__":
    links = [{}, {"arrivals": "bernoulli"}, {"c": 0.25}, {"c": 0.25, "arrivals": "geometric"}, {"c": 0.01}]
    links += [{"c": 0.1, "alpha": 1.05}, {"c": 0.1, "mean_duration": 1000}]
    table(
        "Pareto sessions, α = 1.5, ρ = 0.8", "overflow", PARETO, [(link, [1e3, 1e5, 1e9]) for link in links]
    )
    buffers = [({}, [10, 1e4]), ({"rho": 1}, [1e9]), ({"rho": 1.2}, [1e9]), ({"n": 10, "q": 0.5}, [10, 1e3])]
    buffers += [({"n": 50}, [10]), ({"mean_duration": 1000}, [1e5])]
    table("Geometric sessions of 10 slots, ρ = 0.9", "loss", GEOMETRIC, buffers)
