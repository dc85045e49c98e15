"""Workers that are batch jobs, and the scripts of those jobs, which dask-jobqueue writes."""

import shlex
import shutil
import socket
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from sweep.batch_systems import SYSTEMS, BatchSystem, new_job_name
from sweep.engine.clusters.base import Cluster, Run, make_log_folder
from sweep.engine.executors import Executor
from sweep.engine.threads import ONE_THREAD
from sweep.errors import ClusterError, suggest

# A private folder on the node itself, since numba's cache can race on a shared disk.
_SCRATCH = (
    'scratch=$(mktemp -d "${TMPDIR:-/tmp}/sweep-XXXXXXXX") || exit 1',
    "trap 'rm -rf \"$scratch\"' EXIT",
    "trap 'exit 143' TERM",
    'export NUMBA_CACHE_DIR="$scratch/numba"',
)
_WORKER_SETTINGS = {
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",  # with no data to spill, a pause would last for ever
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


@dataclass(frozen=True)
class Resources:
    """What one job asks for."""

    cores: int
    memory: int
    """In bytes."""
    walltime: int
    """In seconds."""
    queue: str | None = None
    account: str | None = None
    directives: tuple[str, ...] = ()


@dataclass(frozen=True)
class BatchCluster(Cluster):
    kind: str
    job: Resources
    workers: int
    lifetime: int
    """The seconds after which a job's workers leave in good order."""
    driver: Resources | None = None
    """Given, `sweep submit` makes the driver a job too."""
    setup: tuple[str, ...] = ()
    python: str = sys.executable
    interface: str | None = None
    host: str | None = None
    tls: bool = True
    logs: Path | None = None

    def __str__(self) -> str:
        return f"{self.system.title} jobs of {self.job.cores} cores"

    @property
    def system(self) -> BatchSystem:
        return SYSTEMS[self.kind]

    @property
    def most_workers(self) -> int:
        return self.workers

    def check(self) -> None:
        for module in ("dask_jobqueue", "cryptography") if self.tls else ("dask_jobqueue",):
            if not find_spec(module):
                raise ClusterError(f"This profile needs {module}. Install queue-sweep's `cluster` extra.")
        if self.interface and not self.driver and self.interface not in (known := psutil.net_if_addrs()):
            raise ClusterError(
                f"This machine has no interface `{self.interface}`. {suggest(self.interface, known)}"
            )
        if not shutil.which(self.system.submit_command):
            raise ClusterError(
                f"There is no `{self.system.submit_command}` on this machine. "
                f"Use this profile on a login node of a {self.system.title} cluster."
            )

    @contextmanager
    def start(self, run: Run) -> Iterator[Executor]:
        from distributed import Security

        from sweep.engine.clusters.batch_jobs import BatchJobs
        from sweep.engine.clusters.on_dask import OnDask
        from sweep.engine.clusters.scheduler import own_scheduler

        security = Security.temporary() if self.tls else None
        keys = security.get_tls_config_for_role("worker") if security else {}
        listen: dict[str, Any] = {"host": self.host or socket.gethostname()}
        if self.interface and not self.host:
            listen = {"interface": self.interface}
        name, logs = new_job_name(), self.logs or run.logs
        make_log_folder(logs)
        with ExitStack() as stack:
            scheduler = stack.enter_context(own_scheduler(security, **listen))

            def script(label: str) -> str:
                return self.worker_script(name, label, scheduler.address, keys, logs / f"{label}.log")

            run.announce_jobs(self.kind, name)
            run.progress.waiting_for = f"{self.system.title} to start the jobs named {name}"
            fleet = BatchJobs(self, name, script, logs, scheduler.roster, run.progress.say)
            stack.callback(fleet.close)
            yield stack.enter_context(closing(OnDask(scheduler.client, run.progress, fleet)))

    def worker_script(self, name: str, label: str, address: str, keys: Mapping[str, str], log: Path) -> str:
        """The TLS keys travel in the script, which only its owner can read, so no key file is left behind."""
        environment = ONE_THREAD | _WORKER_SETTINGS
        if keys:
            environment["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
            for setting, key in {"CA_FILE": "ca_file", "WORKER__CERT": "cert", "WORKER__KEY": "key"}.items():
                environment[f"DASK_DISTRIBUTED__COMM__TLS__{setting}"] = keys[key]
        exports = [f"export {variable}={shlex.quote(value)}" for variable, value in environment.items()]
        arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        arguments += ["--lifetime", f"{self.lifetime}s", "--lifetime-stagger", f"{self.lifetime * 30}ms"]
        job = self._job(
            name,
            self.job,
            log,
            ["set +x", *_SCRATCH, *exports],  # a trace would put the keys in the log
            scheduler=address,
            name=label,
            python=shlex.quote(self.python),
            worker_command="distributed.cli.dask_worker",
            interface=self.interface,
            death_timeout=60,
            local_directory='"$scratch"',
            worker_extra_args=arguments,
        )
        return str(job.job_script())

    def driver_script(self, name: str, command: Sequence[str], log: Path) -> str:
        assert self.driver
        header = self._job(name, self.driver, log, []).job_header
        lines = [*self.setup, f"cd {shlex.quote(str(Path.cwd()))}", f"exec {shlex.join(command)}"]
        return "\n".join(["#!/usr/bin/env bash", header, "", *lines, ""])

    def _job(self, job_name: str, asked: Resources, log: Path, prologue: list[str], **options: Any) -> Any:
        slurm = self.kind == "slurm"
        output = ['-o "{}"'.format(str(log).replace("%", "%%"))] if slurm else ["-j oe", f'-o "{log}"']
        minutes, seconds = divmod(asked.walltime, 60)
        return _job_class(self.kind)(
            job_name=job_name,
            queue=asked.queue,
            account=asked.account,
            cores=asked.cores,
            processes=asked.cores,
            memory=f"{asked.memory}B",
            walltime=f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
            job_extra_directives=[*output, *asked.directives],
            job_script_prologue=[*self.setup, *prologue],
            shebang="#!/usr/bin/env bash",
            **options,
        )


@cache
def _job_class(kind: str) -> Any:
    from unittest.mock import patch

    # Its import would make Ctrl-C exit with 0, and fails outside the main thread.
    with patch("signal.signal"):
        from dask_jobqueue import pbs, slurm

    return slurm.SLURMJob if kind == "slurm" else pbs.PBSJob
