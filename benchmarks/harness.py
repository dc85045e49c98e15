"""Timing and printing that all benchmarks share."""

import time
from collections.abc import Callable, Sequence


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of a few calls. The first call also warms caches, so give at least two."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """In Markdown, ready for the docs."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
