"""How far a run has come, in words and as a bar on standard error."""

import html
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import rich.progress
from rich.console import Console

_SECONDS_BETWEEN_LOG_LINES = 30
"""A day's log stays at a few thousand lines."""
_SECONDS_BETWEEN_NOTEBOOK_UPDATES = 0.25
"""It looks smooth, and stays far below Jupyter's limit on messages."""
_SECONDS_OF_SILENT_WAITING = 5
"""About when a user begins to wonder."""
_SECONDS_OF_A_STALL = 60  # three times the longest task that is planned
_SECONDS_BETWEEN_PACE_MARKS = 10
"""Several tasks, so that single ones do not shake the forecast."""
_SECONDS_TO_KNOW_THE_PACE = 2
"""The first tasks are slow, since they import and compile."""


@dataclass
class Progress:
    """Work is counted in estimated core-seconds, since one result can cost a million times another."""

    cells_total: int
    seconds_total: float
    cells_done: int = 0
    cells_failed: int = 0
    seconds_done: float = 0.0
    workers: int | None = None
    """The cluster's threads, or None without a cluster."""
    waiting_for: str | None = "workers, since the cluster has none"
    """What is amiss while there are none. None if they are sure to come."""
    held_up_by: str | None = None
    """What is amiss whether there are workers or not."""
    say: Callable[[str], None] = lambda notice: None
    """Shows a line to the user."""
    _pace: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=60))
    """The time, and the work done by then, at intervals."""
    _advanced: float = field(default_factory=time.monotonic)

    def advance(self, *, seconds: float = 0.0, cells: int = 0, failed: int = 0) -> None:
        if not self._pace or time.monotonic() - self._pace[-1][0] > _SECONDS_BETWEEN_PACE_MARKS:
            self._pace.append((time.monotonic(), self.seconds_done + seconds))
        self._advanced = time.monotonic()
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
    def awaited(self) -> str | None:
        """What the run waits for, if it makes no progress."""
        idle = time.monotonic() - self._advanced
        if self.share == 1:
            return None
        if self.held_up_by and idle > _SECONDS_OF_SILENT_WAITING:
            return self.held_up_by
        if self.workers == 0 and self.waiting_for:
            return self.waiting_for
        if idle < _SECONDS_OF_A_STALL:
            return None
        # It doubles, so that a log gets few lines about one long task.
        span = spoken(_SECONDS_OF_A_STALL * 2 ** int(math.log2(idle / _SECONDS_OF_A_STALL)))
        what = "the workers to start" if self.workers == 0 else "tasks that are still running"
        return f"{what}; nothing has finished for over {span}"

    def record(self) -> dict[str, Any]:
        """What a driver's heartbeat tells."""
        return {"progress": f"{self.share:.0%}, {self}", "seconds_left": self.seconds_left}

    def __str__(self) -> str:
        failed = f", {self.cells_failed:,} failed" if self.cells_failed else ""
        cells = f"{self.cells_done:,} of {self.cells_total:,} results{failed}"
        if self.workers and self.share < 1:
            cells += f", {self.workers:,} worker{'s' * (self.workers > 1)}"
        return f"{cells}, waiting for {awaited}" if (awaited := self.awaited) else cells


@contextmanager
def progress_display(progress: Progress, shown: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call now and then. A terminal or notebook gets a bar, and a log a line at times."""
    console = Console(stderr=True, highlight=False, markup=False, emoji=False)
    progress.say = partial(console.print, soft_wrap=True)
    shown = shown and progress.cells_total > 0
    has_bar = shown and (console.is_terminal or console.is_jupyter)
    ended = threading.Event()
    # On a thread, so that it speaks while the driver waits for a command.
    narrator = threading.Thread(target=_narrate, args=(progress, shown and not has_bar, ended), daemon=True)
    narrator.start()
    try:
        bar = _notebook_bar(progress) if console.is_jupyter else _bar(progress, console)
        with bar if has_bar else nullcontext(lambda: None) as redraw:
            yield redraw
    finally:
        ended.set()
        narrator.join()
    if shown and not has_bar:
        progress.say(_line(progress))


def _narrate(progress: Progress, lines: bool, ended: threading.Event) -> None:
    """Even without `lines` it tells of each wait, which would look like a hang."""
    written = moved = time.monotonic()
    told: set[str] = set()
    while not ended.wait(0.5):
        now = time.monotonic()
        if not (awaited := progress.awaited):
            moved, told = now, set()
        if awaited and awaited not in told and now - moved > _SECONDS_OF_SILENT_WAITING:
            told.add(awaited)
            progress.say(f"Waiting for {awaited}.")
        elif lines and now - written > _SECONDS_BETWEEN_LOG_LINES:
            written = now
            progress.say(_line(progress))


def _line(progress: Progress) -> str:
    return f"{progress.share:4.0%}  {progress}{_left(progress)}"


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


@contextmanager
def _notebook_bar(progress: Progress) -> Iterator[Callable[[], None]]:
    """An output that is updated in place. The bar of rich would need ipywidgets."""
    from IPython.display import display

    def forms() -> dict[str, str]:
        line = _line(progress)
        bar = f'<progress value="{progress.share:.3f}"></progress> {html.escape(line)}'
        return {"text/plain": line, "text/html": bar}

    handle: Any = display(forms(), raw=True, display_id=True)
    drawn = time.monotonic()

    def redraw() -> None:
        nonlocal drawn
        if time.monotonic() - drawn > _SECONDS_BETWEEN_NOTEBOOK_UPDATES:
            drawn = time.monotonic()
            handle.update(forms(), raw=True)

    try:
        yield redraw
    finally:
        handle.update(forms(), raw=True)


def spoken(seconds: float) -> str:
    """A duration, as roughly as it is known."""
    for unit, name, least in ((86400, "days", 2), (3600, "h", 1.5), (60, "min", 1.5), (1, "s", 1)):
        if (count := seconds / unit) >= least:
            return f"{count:.0f} s" if unit == 1 else f"{rough(count)} {name}"
    return "under 1 s"


def rough(number: float) -> str:
    return f"{number:,.0f}" if number >= 9.95 else f"{number:.2g}"


def size(count: float) -> str:
    """Of bytes."""
    power = sum(count >= 1000**power for power in range(2, 5))
    return f"{rough(count / 1000 ** (power + 1))} {'kMGT'[power]}B"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Names on the left, and numbers to their right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for name, *numbers in (header, *rows):
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
