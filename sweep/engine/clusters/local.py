"""The embedded cluster: a scheduler in the driver, and a worker for each core, all on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec

from sweep.common.errors import ClusterError
from sweep.engine.clusters.base import TAKEN_AWAY, Cluster, Fleet, Run, python_command
from sweep.engine.executors import ONE_THREAD, Executor, InProcess, Lost

_SECONDS_NOT_WORTH_A_CLUSTER = 1.5
"""Starting the workers takes about as long."""
_MOST_FALSE_STARTS = 20
"""For each worker. So many deaths are no bad luck."""


@dataclass(frozen=True)
class Local(Cluster):
    workers: int | None = None
    dashboard: bool = False
    optional: bool = False
    """Whether work that would be over before the workers are up may stay in this process."""

    def __str__(self) -> str:
        return "this machine"

    @property
    def most_workers(self) -> int:
        from dask.system import cpu_count  # it knows of affinity and cgroups

        return min(self.workers or cpu_count(), cpu_count())

    def check(self) -> None:
        if self.dashboard and not find_spec("bokeh"):
            raise ClusterError(
                "The dashboard needs the package bokeh. Install queue-sweep's `dashboard` extra."
            )

    @contextmanager
    def start(self, run: Run) -> Iterator[Executor]:
        # A user's formula may crash its process, and its cost is unknown.
        if (
            self.optional
            and not run.has_own_formulas
            and run.progress.seconds_total < _SECONDS_NOT_WORTH_A_CLUSTER
        ):
            with closing(InProcess()) as executor:
                yield executor
            return
        with ExitStack() as stack:
            fleet = _LocalWorkers(
                run.model, self.most_workers
            )  # first, so that both processes import at once
            stack.callback(fleet.close)
            from sweep.engine.clusters.on_dask import OnDask
            from sweep.engine.clusters.scheduler import own_scheduler

            # A silent worker is no dead one here: the supervisor sees deaths, and a laptop may sleep.
            scheduler = stack.enter_context(
                own_scheduler({}, {"host": "127.0.0.1", "worker_ttl": "1000d"}, self.dashboard)
            )
            stack.callback(fleet.close)  # before the scheduler, which would wait for their tasks
            run.progress.waiting_for = None
            fleet.address, fleet.joined = scheduler.address, scheduler.roster.ever
            if self.workers or run.has_own_formulas:
                fleet.worthwhile_seconds = 1e-12  # as many as there are tasks
            if self.dashboard:
                run.progress.say(f"The dashboard is at {scheduler.client.dashboard_link}")
            yield stack.enter_context(closing(OnDask(scheduler.client, run.progress, fleet)))


class _LocalWorkers(Fleet):
    """The driver's side of `sweep.engine.clusters.supervisor`."""

    worthwhile_seconds = 0.5

    def __init__(self, model: str, limit: int) -> None:
        self.limit = limit
        self.address = ""
        self.joined: list[str] = []
        self._model = model
        self._exit_codes: dict[str, int | None] = {}
        self._reported = threading.Condition()
        self._joins_seen = self._deaths = 0
        self._start_supervisor()

    def _start_supervisor(self) -> None:
        command, environment = python_command("-m", "sweep.engine.clusters.supervisor")
        self._count = 0
        self._scratch = tempfile.mkdtemp(prefix="sweep-")  # whichever of the two lives longer removes it
        # In a session of its own, so that Ctrl-C reaches only the driver.
        self._supervisor = subprocess.Popen(
            [*command, self._model, self._scratch],
            env=environment | ONE_THREAD,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        threading.Thread(
            target=self._listen, args=(self._supervisor,), name="sweep-supervisor", daemon=True
        ).start()

    def _listen(self, supervisor: subprocess.Popen[bytes]) -> None:
        assert supervisor.stdout
        with supervisor.stdout:
            for pid, code in map(bytes.split, supervisor.stdout):
                with self._reported:
                    self._exit_codes[pid.decode()] = int(code)
                    self._deaths += 1
                    self._reported.notify_all()

    def tend(self, wanted: int) -> None:
        if len(self.joined) > self._joins_seen:
            self._joins_seen, self._deaths = len(self.joined), 0
        if self._supervisor.poll() is not None:
            self._deaths += 2 * self.limit
            self.close()
            with self._reported:  # its workers have died with it, and no report will come
                self._exit_codes = dict.fromkeys(self.joined) | self._exit_codes
            self._start_supervisor()
        if self._deaths > _MOST_FALSE_STARTS * self.limit:
            raise ClusterError(
                "The workers keep dying as they start. To work without them, use --cluster none."
            )
        if wanted > self._count:
            self._count = wanted
            assert self._supervisor.stdin
            with suppress(OSError):  # it has just died
                self._supervisor.stdin.write(f"{self.address} {wanted}\n".encode())

    def explain(self, worker: str) -> Lost:
        with self._reported:
            self._reported.wait_for(
                lambda: worker in self._exit_codes or self._supervisor.poll() is not None, 1
            )
        code = self._exit_codes.get(worker)
        if code is None:
            return Lost("it kept losing its worker", TAKEN_AWAY)
        if code >= 0:
            return Lost(f"it kept killing its worker (exit status {code})")
        name = signal.strsignal(-code)
        if -code == signal.SIGKILL:  # by the system for its memory, or by someone
            return Lost("it kept killing its worker (SIGKILL, as when memory runs out)", 0.5)
        return Lost(f"it kept killing its worker ({name})", TAKEN_AWAY if -code == signal.SIGTERM else 1.0)

    def close(self) -> None:
        assert self._supervisor.stdin
        self._supervisor.stdin.close()
        try:
            self._supervisor.wait(timeout=10 if self._count else 0)
        except subprocess.TimeoutExpired:
            if hasattr(os, "killpg"):  # its id is still ours, since it has not been waited for
                os.killpg(self._supervisor.pid, signal.SIGKILL)
            self._supervisor.kill()
            self._supervisor.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)
