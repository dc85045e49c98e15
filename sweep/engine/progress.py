"""How far a run has come, and the bar that shows it on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import rich.progress
from rich.console import Console

_SECONDS_BETWEEN_LOG_LINES = 30


@dataclass
class Progress:
    """Work is counted in estimated core-seconds, since one cell can cost a million times another."""

    cells_total: int
    seconds_total: float
    cells_done: int = 0
    cells_failed: int = 0
    seconds_done: float = 0.0
    started: float = field(default_factory=time.monotonic)

    def advance(self, *, seconds: float = 0.0, cells: int = 0, failed: int = 0) -> None:
        self.seconds_done += seconds
        self.cells_done += cells
        self.cells_failed += failed

    @property
    def share(self) -> float:
        if self.cells_done >= self.cells_total:
            return 1.0
        return min(self.seconds_done / self.seconds_total, 0.999) if self.seconds_total else 0.0

    @property
    def seconds_left(self) -> float | None:
        return (time.monotonic() - self.started) * (1 / self.share - 1) if self.share else None

    def record(self) -> dict[str, Any]:
        """What a driver's heartbeat tells."""
        cells = {
            "cells_total": self.cells_total,
            "cells_done": self.cells_done,
            "cells_failed": self.cells_failed,
        }
        return cells | {"share": self.share, "seconds_left": self.seconds_left}

    def __str__(self) -> str:
        failed = f", {self.cells_failed:,} failed" if self.cells_failed else ""
        return f"{self.cells_done:,} of {self.cells_total:,} cells{failed}"


@contextmanager
def progress_display(progress: Progress, shown: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call now and then. A terminal or notebook gets a bar, and a log a line at times."""
    console = Console(stderr=True, quiet=not shown or not progress.cells_total)
    if console.quiet or not (console.is_terminal or console.is_jupyter):
        logged = time.monotonic()

        def log(final: bool = False) -> None:
            nonlocal logged
            if final or time.monotonic() - logged > _SECONDS_BETWEEN_LOG_LINES:
                logged = time.monotonic()
                console.print(f"{progress.share:4.0%}  {progress}", highlight=False)

        yield log
        log(final=True)
        return
    columns = (
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TextColumn("{task.description}"),
        rich.progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with rich.progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(str(progress), total=1.0)

        def redraw() -> None:
            bar.update(task, completed=progress.share, description=str(progress))

        yield redraw
        redraw()
