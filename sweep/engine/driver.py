"""Feeds the jobs' tasks to an executor through a bounded window, and hands the results back."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sweep.engine.executors import Executor, Lost
from sweep.engine.jobs import Job, Task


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
    alone: bool = False


def drive(jobs: Iterator[Job], executor: Executor, tick: Callable[[], None]) -> None:
    """Run every job to its end. `tick` is called several times a second."""
    ready: deque[_Ticket] = deque()
    suspects: deque[_Ticket] = deque()
    running = 0

    def advance(job: Job, outcomes: list[Any] | None) -> None:
        try:
            tasks = next(job) if outcomes is None else job.send(outcomes)
            while not tasks:
                tasks = job.send([])
        except StopIteration:
            return
        step = _Step(job, [None] * len(tasks), len(tasks))
        ready.extend(_Ticket(step, position, task) for position, task in enumerate(tasks))

    while True:
        while running < executor.window():
            if ready:
                ticket = ready.popleft()
                executor.submit(ticket, ticket.task.call)
                running += 1
            elif (job := next(jobs, None)) is not None:
                advance(job, None)
            else:
                break
        if not running:
            if not suspects:
                return
            # A worker's death is blamed on every task that it held. Only one that dies alone is guilty.
            ticket = suspects.popleft()
            ticket.alone = True
            executor.submit(ticket, ticket.task.call)
            running += 1
        for ticket, outcome in executor.collect(timeout=0.2):
            running -= 1
            if not isinstance(outcome, Lost):
                ticket.task.on_result(outcome)
            elif not ticket.alone and not ticket.task.divisible:
                suspects.append(ticket)
                continue
            step = ticket.step
            step.outcomes[ticket.position] = outcome
            step.waiting -= 1
            if not step.waiting:
                advance(step.job, step.outcomes)
        tick()
