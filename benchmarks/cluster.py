"""Two workers against one, and how much one driver can take in.

The driver's process holds the scheduler and the writer, and Python gives it about one core. So its CPU time
for a task, or for a byte, bounds the cluster that it can feed, however few cores this machine has.
"""

import time
from functools import partial
from pathlib import Path

import numpy as np

import sweep
from benchmarks.harness import best_seconds, print_table
from benchmarks.waits import driver_seconds, writer
from sweep.engine.clusters import Run, choose_cluster
from sweep.engine.driver import LONGEST_TASK_SECONDS, drive
from sweep.engine.jobs import Job, Task
from sweep.engine.progress import Progress

SECONDS_ON_ONE_WORKER = 40


def simulation(rho: object, budget: float) -> dict[str, object]:
    grid = {"duration": "pareto", "alpha": 1.5, "rho": rho, "b": [1, 10, 100]}
    return {
        "model": "slotted",
        "estimators": ["simulation"],
        "grid": grid,
        "simulation": {"budget": round(budget)},
    }


def seconds(spec: dict[str, object], repeats: int = 1, **options: object) -> float:
    return best_seconds(partial(sweep.run, spec, progress=False, **options), repeats)


def speed_up() -> None:
    slots = SECONDS_ON_ONE_WORKER * 2e8 / seconds(simulation(0.8, 2e8), repeats=2, cluster="none")
    rows = []
    for name, rho in (("16 points", np.linspace(0.725, 0.875, 16)), ("one point", 0.8)):
        spec = simulation(rho, slots / np.size(rho))
        # In turns, since a shared machine's speed drifts by more than the margin.
        pairs = np.array([[seconds(spec, workers=count) for count in (1, 2)] for _ in range(3)])
        one, two = np.median(pairs, axis=0)
        gains = ", ".join(f"{gain:.2f}×" for gain in pairs[:, 0] / pairs[:, 1])
        rows.append([name, f"{slots:.1e}", f"{one:.1f} s", f"{two:.1f} s", gains])
    header = ["sweep", "slots", "one worker (median)", "two workers", "speed-up of each pair"]
    print_table("A simulation through `sweep.run`, with the cluster's start and stop", header, rows)
    tiny = simulation([0.5, 0.8], 1e5)
    rows = [
        ["default (it stays in this process)", f"{seconds(tiny, repeats=2):.2f} s"],
        ["two workers", f"{seconds(tiny, workers=2):.2f} s"],
    ]
    print_table("A tiny run", ["cluster", "time"], rows)


def through_scheduler(count: int, size: int) -> float:
    """The driver's CPU time for each task that returns `size` bytes."""

    def job() -> Job:
        yield [Task(partial(bytes, size), lambda result: None)]

    run = Run("slotted", Progress(count, count), False, Path(), lambda system, name: None)
    with choose_cluster("local", 2).start(run) as executor:
        drive((job() for _ in range(20)), executor, lambda: None)
        start = time.process_time()
        drive((job() for _ in range(count)), executor, lambda: None)
        return (time.process_time() - start) / count


def throughput() -> None:
    tasks, size = 2000, 2_000_000
    stored = driver_seconds("one_cell", "backlog_mean", {"rho": np.linspace(0.1, 0.9, tasks)})
    (bulk,) = writer().values()
    rates = {
        "scheduler alone": (1 / through_scheduler(tasks, 8), size / through_scheduler(100, size)),
        "scheduler, planner and writer, into a folder": (tasks / stored, 1e6 * bulk),
    }
    rows = [
        [path, f"{per_second:,.0f}", f"{rate / 1e6:,.0f}", f"{per_second * LONGEST_TASK_SECONDS:,.0f}"]
        for path, (per_second, rate) in rates.items()
    ]
    header = [
        "path",
        "small tasks/s",
        "MB/s of large results",
        f"workers fed, at {LONGEST_TASK_SECONDS:.0f} s a task",
    ]
    print_table("What one core of the driver sustains", header, rows)


if __name__ == "__main__":
    speed_up()
    throughput()
