"""Feeds the jobs' tasks to an executor through a bounded window, and hands the results back.

A worker's death is blamed on every task that it held, and most of them are innocent. So a task that is lost
is tried again. If it keeps being lost, it waits until it can have the cluster to itself, and only one that
keeps being lost there too has failed.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sweep.engine.executors import Executor, Lost
from sweep.engine.jobs import Job, Task

_TASKS_PER_SECOND = 50
"""What a large cluster sends the driver, which leaves it ample time to write."""

LONGEST_TASK_SECONDS = 20.0
"""It bounds what a worker's death loses."""
_BLAME_TO_SPLIT = 1
"""Splitting costs little, so one sure loss is enough."""
_BLAME_TO_ISOLATE = 2
"""It idles the cluster, so one loss, which may be a neighbour's fault, is not enough."""
_BLAME_TO_FAIL = 3
"""As Dask's own `allowed-failures`."""


@dataclass(eq=False)
class _Step:
    """A job that waits for its tasks."""

    job: Job
    outcomes: list[Any] = field(default_factory=list)
    waiting: int = 0


@dataclass(eq=False)
class _Ticket:
    step: _Step
    position: int
    task: Task
    blame: float = 0.0
    alone: bool = False


def task_seconds(seconds_total: float, workers: int) -> float:
    """About a second. Less in a short run, so that every worker gets some, and more on a large cluster."""
    usual = min(max(seconds_total / 64, 0.05), 1.0)
    return max(usual, min(workers / _TASKS_PER_SECOND, seconds_total / (32 * workers), LONGEST_TASK_SECONDS))


def drive(jobs: Iterator[Job], executor: Executor, tick: Callable[[], None]) -> None:
    """Run every job to its end. `tick` is called several times a second."""
    _Driver(jobs, executor).run(tick)


class _Driver:
    def __init__(self, jobs: Iterator[Job], executor: Executor) -> None:
        self._jobs, self._executor = jobs, executor
        self._ready: deque[_Ticket] = deque()
        self._suspects: deque[_Ticket] = deque()
        self._running = 0

    def run(self, tick: Callable[[], None]) -> None:
        while self._fill_window():
            for ticket, outcome in self._executor.collect(timeout=0.2):
                self._running -= 1
                if not isinstance(outcome, Lost):
                    ticket.task.on_result(outcome)
                elif self._try_again(ticket, outcome):
                    continue
                step = ticket.step
                step.outcomes[ticket.position] = outcome
                step.waiting -= 1
                if not step.waiting:
                    self._advance(step.job, step.outcomes)
            tick()

    def _fill_window(self) -> bool:
        """Whether anything is in flight."""
        while self._running < self._executor.window():
            if self._ready:
                self._submit(self._ready.popleft())
            elif (job := next(self._jobs, None)) is not None:
                self._advance(job, None)
            else:
                break
        if not self._running and self._suspects:
            suspect = self._suspects.popleft()
            suspect.alone, suspect.blame = True, 0.0
            self._submit(suspect)
        return self._running > 0

    def _submit(self, ticket: _Ticket) -> None:
        self._executor.submit(ticket, ticket.task.call)
        self._running += 1

    def _advance(self, job: Job, outcomes: list[Any] | None) -> None:
        try:
            tasks = next(job) if outcomes is None else job.send(outcomes)
            while not tasks:
                tasks = job.send([])
        except StopIteration:
            return
        step = _Step(job, [None] * len(tasks), len(tasks))
        self._ready.extend(_Ticket(step, position, task) for position, task in enumerate(tasks))

    def _try_again(self, ticket: _Ticket, lost: Lost) -> bool:
        """False if the loss goes back to the job, which splits the task or marks its results as failed."""
        ticket.blame += lost.blame
        if ticket.task.divisible and ticket.blame >= _BLAME_TO_SPLIT:
            return False
        if ticket.blame >= (_BLAME_TO_FAIL if ticket.alone else math.inf):
            return False
        isolate = not ticket.alone and ticket.blame >= _BLAME_TO_ISOLATE
        (self._suspects if isolate else self._ready).append(ticket)
        return True
