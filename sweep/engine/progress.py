"""How far a run has come, and the bar that shows it on standard error."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import rich.progress
from rich.console import Console

from sweep.engine.wording import spoken

_SECONDS_BETWEEN_LOG_LINES = 30
_SECONDS_OF_SILENT_WAITING = 5
_SECONDS_BETWEEN_PACE_MARKS = 10
_SECONDS_TO_KNOW_THE_PACE = 2


@dataclass
class Progress:
    """Work is counted in estimated core-seconds, since one cell can cost a million times another."""

    cells_total: int
    seconds_total: float
    cells_done: int = 0
    cells_failed: int = 0
    seconds_done: float = 0.0
    workers: int | None = None
    """The cluster's threads, or None without a cluster."""
    waiting_for: str | None = "workers, since the cluster has none"
    """What is amiss while there are none. None if they are sure to come."""
    say: Callable[[str], None] = lambda notice: None
    """Shows a line to the user."""
    _pace: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=60))
    """The time, and the work done by then, at intervals."""

    def advance(self, *, seconds: float = 0.0, cells: int = 0, failed: int = 0) -> None:
        if not self._pace or time.monotonic() - self._pace[-1][0] > _SECONDS_BETWEEN_PACE_MARKS:
            self._pace.append((time.monotonic(), self.seconds_done + seconds))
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
        """At the pace of the last ten minutes, since workers come and go."""
        if not self._pace or self.workers == 0:
            return None
        then, done_then = self._pace[0]
        left, lately = max(self.seconds_total - self.seconds_done, 0.0), self.seconds_done - done_then
        span = time.monotonic() - then
        return span * left / lately if lately > 0 and span > _SECONDS_TO_KNOW_THE_PACE else None

    @property
    def is_waiting(self) -> bool:
        return self.workers == 0 and self.waiting_for is not None and self.share < 1

    def record(self) -> dict[str, Any]:
        """What a driver's heartbeat tells."""
        return {"progress": f"{self.share:.0%}, {self}", "seconds_left": self.seconds_left}

    def __str__(self) -> str:
        failed = f", {self.cells_failed:,} failed" if self.cells_failed else ""
        cells = f"{self.cells_done:,} of {self.cells_total:,} cells{failed}"
        if self.is_waiting:
            return f"{cells}, waiting for {self.waiting_for}"
        if not self.workers or self.share == 1:
            return cells
        return f"{cells}, {self.workers:,} worker{'s' * (self.workers > 1)}"


@contextmanager
def progress_display(progress: Progress, shown: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call now and then. A terminal or notebook gets a bar, and a log a line at times."""
    console = Console(stderr=True, highlight=False, markup=False, emoji=False)
    progress.say = partial(console.print, soft_wrap=True)
    if not shown or not progress.cells_total:
        yield _Log(progress, lines=False).tick
    elif console.is_terminal or console.is_jupyter:
        with _bar(progress, console) as redraw:
            yield redraw
    else:
        log = _Log(progress, lines=True)
        yield log.tick
        log.write()


class _Log:
    """Even without `lines` it tells of a wait for workers, which would look like a hang."""

    def __init__(self, progress: Progress, lines: bool) -> None:
        self._progress, self._lines = progress, lines
        self._written = self._had_workers = time.monotonic()

    def tick(self) -> None:
        now = time.monotonic()
        if not self._progress.is_waiting:
            self._had_workers = now
        if self._written <= self._had_workers < now - _SECONDS_OF_SILENT_WAITING:
            self._written = now
            self._progress.say(f"Waiting for {self._progress.waiting_for}.")
        elif self._lines and now - self._written > _SECONDS_BETWEEN_LOG_LINES:
            self.write()

    def write(self) -> None:
        self._written = time.monotonic()
        self._progress.say(f"{self._progress.share:4.0%}  {self._progress}{_left(self._progress)}")


def _left(progress: Progress) -> str:
    left = progress.seconds_left
    return f", {spoken(left)} left" if left and left >= 1 and progress.share < 1 else ""


@contextmanager
def _bar(progress: Progress, console: Console) -> Iterator[Callable[[], None]]:
    columns = (
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
        rich.progress.TextColumn("{task.description}", markup=False),
    )
    with rich.progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(str(progress), total=1.0)

        def redraw() -> None:
            bar.update(task, completed=progress.share, description=f"{progress}{_left(progress)}")

        yield redraw
        redraw()
