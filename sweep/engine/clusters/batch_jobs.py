"""Keeps as many worker jobs in the queue as the work can use.

Dask's own adaptive scaling sees only workers, and so waits for ever on a job that fails as it starts or is
cancelled in the queue. This asks the batch system.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.engine.clusters.base import TAKEN_AWAY, Fleet
from sweep.engine.clusters.scheduler import Roster
from sweep.engine.executors import Lost
from sweep.errors import ClusterError

if TYPE_CHECKING:
    from sweep.engine.clusters.batch import BatchCluster

_SHORTEST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 30.0
_SECONDS_OF_SURPLUS = 30.0
_MOST_SUBMITTED_AT_ONCE = 20
_MOST_FALSE_STARTS = 3


class BatchJobs(Fleet):
    worthwhile_seconds = 30.0

    def __init__(
        self,
        cluster: "BatchCluster",
        name: str,
        script: Callable[[str], str],
        logs: Path,
        roster: Roster,
        say: Callable[[str], None],
    ) -> None:
        """All jobs have the one `name`. Each also has a label, for its script, its log and its workers."""
        self._system, self._cores = cluster.system, cluster.job.cores
        self.limit = cluster.workers // self._cores * self._cores
        self._name, self._script, self._logs, self._roster, self._say = name, script, logs, roster, say
        self._labels: dict[str, str] = {}
        self._running: set[str] = set()
        self._submitted = self._false_starts = self._joins_seen = 0
        self._looked = self._needed = -math.inf
        self._pause = _SHORTEST_PAUSE_SECONDS
        self._state: object = None
        self._complaint = self._barren = ""

    def tend(self, wanted: int) -> None:
        jobs = math.ceil(wanted / self._cores)
        if jobs >= len(self._labels):
            self._needed = time.monotonic()
        # The batch system is shared, so it is asked seldom while nothing changes.
        state = (jobs > len(self._labels), self._submitted, len(self._roster.now))
        if time.monotonic() - self._looked < (
            self._pause if state == self._state else _SHORTEST_PAUSE_SECONDS
        ):
            return
        self._pause = (
            min(2 * self._pause, _LONGEST_PAUSE_SECONDS) if state == self._state else _SHORTEST_PAUSE_SECONDS
        )
        self._state = state
        try:
            self._look()
            if self._false_starts < _MOST_FALSE_STARTS:
                self._scale(jobs)
        except ClusterError as error:
            if not self._submitted:
                raise ClusterError(f"{error} Check the profile's queue, account and sizes.") from None
            if str(error) != self._complaint:  # a full queue, or a controller that restarts
                self._complaint = str(error)
                self._say(f"{error} It will be tried again.")
        if self._false_starts >= _MOST_FALSE_STARTS:
            raise self._cannot_start()

    def explain(self, worker: str) -> Lost:
        """A job that is cancelled, pre-empted or out of time leaves the running state before it is killed."""
        label = self._label_of(worker)
        if label in self._running:
            with suppress(ClusterError):
                self._look()
        if label in self._running:
            return Lost("it kept killing its worker")
        return Lost("its batch jobs kept ending under it, perhaps out of memory or time", TAKEN_AWAY)

    def close(self) -> None:
        try:
            self._system.cancel_all(self._name)
        except ClusterError as error:
            if self._submitted:
                self._say(f"{error} The jobs named {self._name} will end when they miss their scheduler.")

    def _label_of(self, worker: str) -> str:
        return worker.rpartition("-")[0] if self._cores > 1 else worker

    def _look(self) -> None:
        self._looked = time.monotonic()
        live = self._system.jobs(self._name)
        ended = {self._labels.pop(job) for job in self._labels.keys() - live.keys()}
        self._running = {label for job, label in self._labels.items() if live[job]}
        if len(self._roster.ever) > self._joins_seen:
            self._joins_seen, self._false_starts = len(self._roster.ever), 0
        if ended and not self._roster.now and (barren := ended - set(map(self._label_of, self._roster.ever))):
            self._false_starts += 1
            self._barren = min(barren)

    def _scale(self, jobs: int) -> None:
        for _ in range(min(jobs - len(self._labels), _MOST_SUBMITTED_AT_ONCE)):
            label = f"{self._name}-{self._submitted}"
            self._labels[self._system.submit(self._name, self._script(label))] = label
            self._submitted += 1
        if time.monotonic() - self._needed > _SECONDS_OF_SURPLUS:
            busy = set(map(self._label_of, self._roster.busy()))
            idle = [job for job, label in self._labels.items() if label not in busy]
            idle.sort(key=lambda job: self._labels[job] in self._running)  # those that still wait go first
            if surplus := idle[: max(len(self._labels) - jobs, 0)]:
                self._system.cancel(*surplus)
                for job in surplus:
                    self._running.discard(self._labels.pop(job))

    def _cannot_start(self) -> ClusterError:
        log = self._logs / f"{self._barren}.log"
        try:
            last = log.read_text(errors="replace").strip().splitlines()[-8:]
            told = "\n    ".join([f"{log} ends with:", *last])
        except OSError:
            told = f"They wrote no log in {self._logs}. If the nodes cannot write there, set `logs`."
        return ClusterError(
            f"{self._system.title} jobs keep ending before a worker connects. "
            f"Check the profile's `setup`, `python` and `interface`.\n{told}"
        )
