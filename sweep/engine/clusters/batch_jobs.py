"""Keeps as many worker jobs in the queue as the work can use, and says what they wait for.

Dask's own adaptive scaling sees only workers, and so waits for ever on a job that fails as it starts or is
cancelled in the queue. This asks the batch system.
"""

import math
import re
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.common.errors import ClusterError
from sweep.engine.batch_systems import BatchSystem, JobState
from sweep.engine.clusters.base import TAKEN_AWAY, Fleet
from sweep.engine.executors import Lost
from sweep.engine.progress import Progress

if TYPE_CHECKING:  # it imports Dask
    from sweep.engine.clusters.scheduler import OwnScheduler

# The batch system is shared, so it is asked ever more seldom while nothing changes.
_SHORTEST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 30.0
"""Between looks at an unchanged queue. Sites ask that `squeue` is not called often."""
_SECONDS_OF_SURPLUS = 30.0  # a lull between two steps of the plan is shorter
_MOST_SUBMITTED_AT_ONCE = 20  # the driver writes nothing meanwhile
_MOST_FALSE_STARTS = 3  # one or two may be a bad node
_SECONDS_OF_FIRST_REFUSALS = 5.0  # before any job is taken, the profile is the likely cause
_SECONDS_OF_OUTAGE = 1800.0  # a controller's restart takes minutes
SECONDS_FOR_A_REASON_TO_SETTLE = 5.0  # Slurm's first is vague: PartitionConfig, then PartitionTimeLimit
_MOST_LINES_OF_A_LOG = 12
"""Half a screen."""
# Stack frames, the lines that join them, and Dask's routine records.
_LOG_NOISE = re.compile(r"\s|$|Traceback |During handling |The above exception |.* - INFO - ")


def cannot_run(system: BatchSystem, what: str, reason: str) -> ClusterError:
    return ClusterError(
        f"{system.title} will never start {what}. Its reason is {reason}. "
        "Check the profile's `walltime`, `cores`, `memory` and `directives` against its queue's limits."
    )


@dataclass
class BatchJobs(Fleet):
    """All jobs have the one `name`. Each also has a label, for its script, its log and its workers."""

    system: BatchSystem
    name: str
    script: Callable[[str], str]
    cores: int
    limit: int
    logs: Path
    scheduler: "OwnScheduler"
    progress: Progress
    worthwhile_seconds = 30.0

    _labels: dict[str, str] = field(default_factory=dict)
    """By id, of every job that was taken and that we have not cancelled."""
    _live: dict[str, JobState] = field(default_factory=dict)
    _attempts: int = 0
    _submitted: int = 0
    _false_starts: int = 0
    _joins_seen: int = 0
    _looked: float = -math.inf
    _needed: float = -math.inf
    _hopeless_since: float = math.inf
    _failing_since: float = math.inf
    _pause: float = _SHORTEST_PAUSE_SECONDS
    _state: object = None
    _barren: str = ""
    """The label of the last job that ended without a worker."""

    def tend(self, wanted: int) -> None:
        jobs, now, workers = math.ceil(wanted / self.cores), time.monotonic(), self.scheduler.roster.now
        if jobs >= len(self._live):
            self._needed = now
        state = (jobs > len(self._live), self._submitted, len(workers))
        if now - self._looked < (self._pause if state == self._state else _SHORTEST_PAUSE_SECONDS):
            return
        self._pause = (
            min(2 * self._pause, _LONGEST_PAUSE_SECONDS) if state == self._state else _SHORTEST_PAUSE_SECONDS
        )
        self._state, self._looked = state, now
        try:
            self._look()
            if self._false_starts < _MOST_FALSE_STARTS:
                self._scale(jobs)
        except ClusterError as error:
            self._bear(error)
        else:
            self._failing_since = math.inf
            self.progress.waiting_for = self._awaited()
        if self._false_starts >= _MOST_FALSE_STARTS:
            raise ClusterError(f"{self.system.title} jobs keep ending {self._why_barren()}")
        if workers or not self._live or not all(job.hopeless for job in self._live.values()):
            self._hopeless_since = math.inf
        elif (since := min(self._hopeless_since, now)) > now - SECONDS_FOR_A_REASON_TO_SETTLE:
            self._hopeless_since = since
        else:
            raise cannot_run(self.system, "the jobs", self._reasons())

    def explain(self, worker: str) -> Lost:
        """A job that is cancelled, pre-empted or out of time leaves the running state before it is killed."""
        label = self._label_of(worker)
        if label in self._running():
            with suppress(ClusterError):
                self._look()
        if label in self._running():
            return Lost("it kept killing its worker")
        return Lost("its batch jobs kept ending under it, perhaps out of memory or time", TAKEN_AWAY)

    def close(self) -> None:
        try:
            self.system.cancel_all(self.name)
        except ClusterError as error:
            if self._submitted:
                self.progress.say(f"{error} The jobs named {self.name} will end when they miss the driver.")

    def _label_of(self, worker: str) -> str:
        return worker.rpartition("-")[0] if self.cores > 1 else worker

    def _running(self) -> set[str]:
        return {self._labels[job] for job, state in self._live.items() if state.running}

    def _look(self) -> None:
        if not self._labels:
            return
        before, roster = self._live, self.scheduler.roster
        self._live = {job: state for job, state in self.system.jobs(self.name).items() if job in self._labels}
        if len(roster.ever) > self._joins_seen:
            self._joins_seen, self._false_starts = len(roster.ever), 0
        ended = {self._labels[job] for job in before.keys() - self._live.keys()}
        if ended and (barren := ended - set(map(self._label_of, roster.ever))):
            is_first, self._barren = not self._barren, min(barren)
            self._false_starts += not roster.now
            if is_first and roster.now:
                self.progress.say(f"The run goes on, but a job ended {self._why_barren()}")

    def _scale(self, jobs: int) -> None:
        # A worker that has left waits 30 s for its task, whose result nobody will take.
        retired = Counter(map(self._label_of, self.scheduler.roster.retired))
        self._cancel([job for job in self._live if retired[self._labels[job]] >= self.cores])
        for _ in range(min(jobs - len(self._live), _MOST_SUBMITTED_AT_ONCE)):
            label = f"{self.name}-{self._attempts}"
            self._attempts += 1  # a submission that fails may have made a job all the same
            job = self.system.submit(self.name, self.script(label))
            self._labels[job], self._live[job] = label, JobState(running=False)
            self._submitted += 1
        if time.monotonic() - self._needed > _SECONDS_OF_SURPLUS:
            busy = set(map(self._label_of, self.scheduler.roster.busy()))
            idle = [job for job in self._live if self._labels[job] not in busy]
            idle.sort(key=lambda job: self._live[job].running)  # those that still wait go first
            self._cancel(idle[: max(len(self._live) - jobs, 0)])

    def _cancel(self, jobs: list[str]) -> None:
        if jobs:
            self.system.cancel(self.name, *jobs)
        for job in jobs:
            del self._live[job], self._labels[job]

    def _bear(self, error: ClusterError) -> None:
        """A full queue, or a controller that restarts, is worth waiting for. Queued jobs may still start."""
        now = time.monotonic()
        if self._failing_since > now and self._submitted:
            self.progress.say(f"{error} It will be tried again.")
        self._failing_since = min(self._failing_since, now)
        self.progress.waiting_for = f"{self.system.title}, where {str(error).rstrip('.')}"
        if not self._submitted and now - self._failing_since >= _SECONDS_OF_FIRST_REFUSALS:
            raise ClusterError(f"{error} Check the profile's queue, account and sizes.") from None
        if self.scheduler.roster.now:
            self._failing_since = now
        elif now - self._failing_since >= _SECONDS_OF_OUTAGE and not self._answers():
            raise ClusterError(f"{error} That has not passed. Finished results are kept; run the spec again.")

    def _answers(self) -> bool:
        """Whether jobs are known to be queued, though no more are taken."""
        with suppress(ClusterError):
            return bool(self.system.jobs(self.name))
        return False

    def _reasons(self) -> str:
        return ", ".join(sorted({job.reason for job in self._live.values() if job.reason}))

    def _awaited(self) -> str:
        if running := self._running() - set(map(self._label_of, self.scheduler.roster.ever)):
            log = self.logs / f"{min(running)}.log"
            return f"the workers of a running job to connect to {self.scheduler.address} (see {log})"
        reasons = f" ({self._reasons()})" if self._reasons() else ""
        return f"{self.system.title} to start the jobs named {self.name}{reasons}"

    def _why_barren(self) -> str:
        told = f"There is no log of it in {self.logs}. If the nodes cannot write there, set `logs`."
        for log in (self.logs / f"{self._barren}.pbs", self.logs / f"{self._barren}.log"):
            with suppress(OSError):
                told = "\n    ".join(
                    [f"From {log}:", *(_causes(log.read_text(errors="replace")) or ["nothing"])]
                )
        return (
            f"before a worker connects to the scheduler at {self.scheduler.address}. "
            f"Check the profile's `setup`, `python`, `interface` and `host`.\n{told}"
        )


def _causes(log: str) -> list[str]:
    """The first error is mostly the cause, and a long shutdown follows it."""
    lines = log.splitlines()
    telling = list(dict.fromkeys(line for line in lines if not _LOG_NOISE.match(line))) or lines
    errors = [line for line in telling if re.match(r"[\w.]+(Error|Exception)\b", line)]
    kept = {*errors[: _MOST_LINES_OF_A_LOG // 2], *telling[:2], *telling[-4:]}
    return telling if len(telling) <= _MOST_LINES_OF_A_LOG else [line for line in telling if line in kept]
