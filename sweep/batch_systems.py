"""Slurm's and PBS's commands. Jobs go by a random name, so that a reused job id never hits another's job."""

import getpass
import os
import subprocess
import uuid
from abc import ABC, abstractmethod

from sweep.errors import ClusterError

_PATIENCE_SECONDS = 120


def new_job_name() -> str:
    return f"sweep-{uuid.uuid4().hex[:9]}"  # some kinds of PBS allow only 15 characters


class BatchSystem(ABC):
    title: str
    submit_command: str

    @abstractmethod
    def submit(self, name: str, script: str) -> str:
        """The new job's id."""

    @abstractmethod
    def jobs(self, name: str) -> dict[str, bool]:
        """The user's live jobs of that name: by id, whether it runs, rather than waits."""

    @abstractmethod
    def cancel(self, *ids: str) -> None: ...

    def cancel_all(self, name: str) -> int:
        """How many there were."""
        if ids := self.jobs(name):
            self.cancel(*ids)
        return len(ids)


class Slurm(BatchSystem):
    title, submit_command = "Slurm", "sbatch"

    def submit(self, name: str, script: str) -> str:
        # Options here win over the script's and the environment's. A job that ends is replaced, not requeued.
        answer = _call("sbatch", "--parsable", f"--job-name={name}", "--no-requeue", stdin=script)
        return answer.strip().rpartition("\n")[2].partition(";")[0]

    def jobs(self, name: str) -> dict[str, bool]:
        whose = (f"--name={name}", f"--user={getpass.getuser()}")
        states = dict(map(str.split, _call("squeue", "-ah", "--format=%i %T", *whose).splitlines()))
        return {job: state == "RUNNING" for job, state in states.items() if state != "COMPLETING"}

    def cancel(self, *ids: str) -> None:
        _call("scancel", "--quiet", *ids)


class Pbs(BatchSystem):
    title, submit_command = "PBS", "qsub"

    def submit(self, name: str, script: str) -> str:
        return _call("qsub", "-N", name, "-r", "n", stdin=script).strip().rpartition("\n")[2]

    def jobs(self, name: str) -> dict[str, bool]:
        select = ("qselect", "-N", name, "-u", getpass.getuser(), "-s")
        live, running = (_call(*select, states).split() for states in ("QHWTRS", "R"))
        return {job: job in running for job in live}

    def cancel(self, *ids: str) -> None:
        _call("qdel", *ids)


SYSTEMS: dict[str, BatchSystem] = {"slurm": Slurm(), "pbs": Pbs()}


def _call(*command: str, stdin: str = "") -> str:
    # The user's defaults for these commands could hide a job, or ask a question.
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(("SQUEUE_", "SCANCEL_"))
    }
    try:
        # In a session of its own, so that a Ctrl-C cannot cut off a job's submission half-way.
        done = subprocess.run(
            command,
            input=stdin,
            env=environment,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_PATIENCE_SECONDS,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise ClusterError(f"`{command[0]}` did not answer in {_PATIENCE_SECONDS} s.") from None
    except OSError as error:
        raise ClusterError(f"`{command[0]}` cannot be run on this machine: {error.strerror}.") from None
    if done.returncode:
        raise ClusterError(f"`{command[0]}` failed: {' '.join(done.stderr.split()).rstrip('.')}.")
    return done.stdout
