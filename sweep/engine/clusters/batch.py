"""Workers that are batch jobs, and the scripts of those jobs, which dask-jobqueue writes."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from sweep.common.errors import ClusterError, suggest
from sweep.engine.batch_systems import SYSTEMS, BatchSystem
from sweep.engine.clusters.base import Cluster, Run, make_log_folder, python_command
from sweep.engine.clusters.batch_jobs import SECONDS_FOR_A_REASON_TO_SETTLE, BatchJobs, cannot_run
from sweep.engine.clusters.network import own_address, temporary_keys
from sweep.engine.executors import ONE_THREAD, Executor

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
# In a process of its own, since importing dask-jobqueue takes over Ctrl-C, and fails outside the main thread.
# The user's settings for it would beat the profile, so only a default queue and account are kept.
_WRITE_SCRIPT = """
import json, sys
import dask
from dask_jobqueue import pbs, slurm

kind, options = json.load(sys.stdin)
theirs = {key: dask.config.get(f"jobqueue.{kind}.{key}", None) for key in ("queue", "account", "project")}
dask.config.set({f"jobqueue.{kind}": dask.config.merge(*dask.config.defaults)["jobqueue"][kind] | theirs})
job = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob}[kind](**options)
print(json.dumps([job.job_header, job.job_script()]))
"""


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
        self.system.new_name(self.job.queue, self.job.directives)  # it refuses several clusters

    @contextmanager
    def start(self, run: Run) -> Iterator[Executor]:
        from sweep.engine.clusters.on_dask import OnDask
        from sweep.engine.clusters.scheduler import own_scheduler

        run.progress.waiting_for = f"{self.system.title} to take the jobs"
        keys = temporary_keys() if self.tls else {}
        if self.interface and not self.host:
            listen = {"interface": self.interface}
        else:
            listen = {"host": self.host or own_address(run.progress.say)}
        name, logs = self.system.new_name(self.job.queue, self.job.directives), self.logs or run.logs
        make_log_folder(logs)
        with ExitStack() as stack:
            scheduler = stack.enter_context(own_scheduler(keys, listen))
            blank = f"{name}-NUMBER"
            script = self.worker_script(name, blank, scheduler.address, keys, logs / f"{blank}.log")
            run.announce_jobs(self.kind, name)
            fleet = BatchJobs(
                self.system,
                name,
                lambda label: script.replace(blank, label),
                self.job.cores,
                self.workers // self.job.cores * self.job.cores,
                logs,
                scheduler,
                run.progress,
            )
            stack.callback(fleet.close)
            yield stack.enter_context(closing(OnDask(scheduler.client, run.progress, fleet)))

    def submit_driver(self, command: Sequence[str], log: Path) -> dict[str, str]:
        """Gives the job, as a lease records it."""
        assert self.driver
        name = self.system.new_name(self.driver.queue, self.driver.directives)
        job = self.system.submit(name, self.driver_script(name, command, log))
        state = None
        with suppress(ClusterError):  # the job is queued all the same
            if (first := self.system.jobs(name).get(job)) and first.hopeless:
                time.sleep(SECONDS_FOR_A_REASON_TO_SETTLE)
                state = self.system.jobs(name).get(job)
        if state and state.hopeless:
            self.system.cancel_all(name)
            raise cannot_run(self.system, "the driver's job", state.reason)
        return {"system": self.kind, "name": name, "id": job}

    def worker_script(self, name: str, label: str, address: str, keys: Mapping[str, str], log: Path) -> str:
        """The TLS keys travel in the script, which only its owner can read, so no key file is left behind."""
        environment = ONE_THREAD | _WORKER_SETTINGS
        if keys:
            environment["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
            for setting, key in {"CA_FILE": "ca_file", "WORKER__CERT": "cert", "WORKER__KEY": "key"}.items():
                environment[f"DASK_DISTRIBUTED__COMM__TLS__{setting}"] = keys[key]
        exports = [f"export {variable}={shlex.quote(value)}" for variable, value in environment.items()]
        # However long `setup` took, the workers leave before the job is killed.
        left = f"left=$(({int(0.95 * self.job.walltime)} - SECONDS))"
        lifetime = f"$((left < 1 ? 1 : left < {self.lifetime} ? left : {self.lifetime}))s"
        arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        arguments += ["--lifetime", lifetime, "--lifetime-stagger", f"{self.lifetime * 30}ms"]
        _, script = self._write(
            name,
            self.job,
            log,
            ["set +x", *_SCRATCH, *exports, left],  # a trace would put the keys in the log
            scheduler=address,
            name=label,
            python=shlex.quote(self.python),
            interface=self.interface,
            local_directory='"$scratch"',
            worker_extra_args=arguments,
        )
        # Dask logs only that it timed out, so a worker that fails is followed by a plain try to connect.
        host, port = address.partition("://")[2].rsplit(":", 1)
        connect = shlex.quote(f": </dev/tcp/{host.strip('[]')}/{port}")
        complain = f"echo This node, $HOSTNAME, cannot connect to {shlex.quote(address)}."
        return f"{script.rstrip()} || {{ timeout 10 bash -c {connect} || {complain}; exit 1; }}\n"

    def driver_script(self, name: str, command: Sequence[str], log: Path) -> str:
        assert self.driver
        header, _ = self._write(name, self.driver, log, [])
        lines = [*self._opening(log), f"cd {shlex.quote(str(Path.cwd()))}", f"exec {shlex.join(command)}"]
        return "\n".join(["#!/usr/bin/env bash", header, "", *lines, ""])

    def _opening(self, log: Path) -> list[str]:
        """PBS hands over a job's output only when the job has ended, so the job writes its log itself."""
        return [f"exec >>{shlex.quote(str(log))} 2>&1", *self.setup] if self.kind == "pbs" else [*self.setup]

    def _write(self, job: str, asked: Resources, log: Path, prologue: list[str], **options: Any) -> list[str]:
        """A job's header, and its whole script."""
        if self.kind == "slurm":
            ours = [f"-o {shlex.quote(str(log).replace('%', '%%'))}"]
        else:  # -V passes on the environment, as Slurm does unasked
            ours = ["-V", "-j oe", f'-o "{log.with_suffix(".pbs")}"']
            if any(re.search(r"\bnodes=", line) for line in asked.directives):  # Torque has no `select`
                options["resource_spec"] = f"mem={asked.memory >> 20}mb"
        minutes, seconds = divmod(asked.walltime, 60)
        options |= {
            "job_name": job.partition("@")[0],
            "queue": asked.queue,
            "account": asked.account,
            "cores": asked.cores,
            "processes": asked.cores,
            "memory": f"{asked.memory}B",
            "walltime": f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
            "job_extra_directives": [*ours, *asked.directives],
            "job_script_prologue": [*self._opening(log), *prologue],
        }
        command, environment = python_command("-c", _WRITE_SCRIPT)
        done = subprocess.run(
            command,
            input=json.dumps([self.kind, options]),
            env=environment,
            capture_output=True,
            text=True,
            start_new_session=True,  # Ctrl-C is for the driver
        )
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2]
            raise ClusterError(f"dask-jobqueue could not write the job script: {cause}")
        return list(json.loads(done.stdout.splitlines()[-1]))
