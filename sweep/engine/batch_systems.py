"""Slurm's and PBS's commands.

Jobs go by a random name, so that a reused job id never hits another's job. The name of jobs that are sent to
another cluster or server is `NAME@THERE`, so that it is enough to find them from any shell.
"""

import os
import re
import shlex
import subprocess
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import TypeVar

from sweep.common.errors import ClusterError

T = TypeVar("T")

_PATIENCE_SECONDS = 120  # Slurm's own commands try for about a minute to reach their controller
_PAUSES_BEFORE_RETRIES = (0.5, 2.0)  # short, since `sweep status` waits for them
# Defaults that would hide a job, ask a question, never return, or clash with what a job asks for.
_IGNORED_VARIABLES = re.compile(
    r"(SQUEUE|SCANCEL)_.*|(SLURM|SBATCH)_CLUSTERS|SBATCH_(ARRAY_INX|WAIT|ERROR|MEM_PER_.*)"
)
# The reason codes of a job that asks for what it can never have; see squeue(1) and Slurm's "Resource Limits".
_HOPELESS = re.compile(
    r"Partition(TimeLimit|Config)|BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit|InvalidQOS"
    r"|(Account|QOS)NotAllowed|(QOS|Assoc)Max\w+Per(Job|Node)(Limit)?|QOSMin\w+"
)


@dataclass(frozen=True)
class JobState:
    running: bool
    reason: str = ""
    """Why it waits, in the batch system's words."""
    hopeless: bool = False


class BatchSystem(ABC):
    title: str
    submit_command: str
    refused_option: re.Pattern[str]
    """Options with which a submission is not one job that is queued at once, such as those for arrays."""

    def new_name(self, queue: str | None, directives: Sequence[str]) -> str:
        name = f"sweep-{uuid.uuid4().hex[:9]}"  # some kinds of PBS allow only 15 characters
        there = self._destination(queue, shlex.split("\n".join(directives), comments=True))
        return f"{name}@{there}" if there else name

    def jobs(self, name: str) -> dict[str, JobState]:
        """The live jobs of that name, by id."""
        return _retried(lambda: self._jobs(*_parts(name)))

    def cancel_all(self, name: str) -> int:
        """How many there were."""

        def attempt() -> int:
            if ids := self._jobs(*_parts(name)):
                self.cancel(name, *ids)
            return len(ids)

        return _retried(attempt)

    @abstractmethod
    def submit(self, name: str, script: str) -> str:
        """The new job's id."""

    @abstractmethod
    def cancel(self, name: str, *ids: str) -> None: ...

    @abstractmethod
    def _jobs(self, name: str, there: str) -> dict[str, JobState]: ...

    @abstractmethod
    def _destination(self, queue: str | None, options: list[str]) -> str:
        """Empty for the default cluster."""


class Slurm(BatchSystem):
    title, submit_command = "Slurm", "sbatch"
    refused_option = re.compile(r"-a.*|--ar(r|ra|ray)?(=.*)?|-W|--wait|--wrap(=.*)?|--test-only|-Q|--quiet")

    def submit(self, name: str, script: str) -> str:
        name, there = _parts(name)
        # SBATCH_* variables beat a script's options, and the command line beats both.
        header = takewhile(lambda line: line.startswith("#"), filter(None, script.splitlines()))
        options = [word for line in header if line.startswith("#SBATCH") for word in _words(line[7:])]
        options += [*self._on(there), f"--job-name={name}", "--no-requeue"]  # we replace a job that ends
        return _job_id(_call("sbatch", *options, "--parsable", stdin=script), "sbatch")

    def cancel(self, name: str, *ids: str) -> None:
        _call("scancel", "--quiet", *self._on(_parts(name)[1]), *ids)

    def _jobs(self, name: str, there: str) -> dict[str, JobState]:
        ask = ("squeue", "-ah", "--format=%i|%T|%P|%r", f"--name={name}", *self._on(there))
        # One user's jobs are far less work for the controller, but the run may be a colleague's.
        for whose in ([f"--user={os.getuid()}"], []):
            if rows := re.findall(r"(?m)^(\d+)\|(\w+)\|(.*?)\|(.*)$", _call(*ask, *whose)):
                break
        return {
            job: JobState(
                running=state == "RUNNING",
                reason={"RUNNING": "", "PENDING": "" if reason == "None" else reason}.get(state, state),
                # Of several partitions, the reason is only one's.
                hopeless=state == "PENDING" and "," not in partitions and bool(_HOPELESS.fullmatch(reason)),
            )
            for job, state, partitions, reason in rows
            if state != "COMPLETING"
        }

    def _destination(self, queue: str | None, options: list[str]) -> str:
        given = re.findall(r"(?m)^(?:-M\n?|--clusters?[=\n])(.+)", "\n".join(options))
        there = given[-1] if given else os.getenv("SBATCH_CLUSTERS") or os.getenv("SLURM_CLUSTERS", "")
        if "," in there or there == "all":
            raise ClusterError(
                f"A run's jobs must all go to one Slurm cluster, not to `{there}`. "
                'Name it in the profile, as in directives = ["--clusters=NAME"].'
            )
        return there

    @staticmethod
    def _on(there: str) -> list[str]:
        return [f"--clusters={there}"] if there else []


class Pbs(BatchSystem):
    """PBS Professional and OpenPBS. Torque has the same commands."""

    title, submit_command = "PBS", "qsub"
    refused_option = re.compile(r"-[Jt].*|-[Iz]|(-W|.*,)?block=(?i:t|true|y|1)(,.*)?")

    def submit(self, name: str, script: str) -> str:
        return _job_id(_call("qsub", "-N", _parts(name)[0], "-r", "n", stdin=script), "qsub")

    def cancel(self, name: str, *ids: str) -> None:
        _call("qdel", *ids)  # an id names its server

    def _jobs(self, name: str, there: str) -> dict[str, JobState]:
        select = ("qselect", "-N", name, *(("-q", f"@{there}") if there else ()), "-s")
        try:
            live = _call(*select, "QHWTRSU").split()
        except _Refusal:  # Torque knows no suspended states
            live = _call(*select, "QHWTR").split()
        running, reason = _call(*select, "R").split(), ""
        if live and not running:
            with suppress(ClusterError):  # a long value goes on after a tab
                found = re.search(r"(?m)^ +comment = (.*)", _call("qstat", "-f", live[0]).replace("\n\t", ""))
                reason = found[1] if found else ""
        return {job: JobState(job in running, reason) for job in live}

    def _destination(self, queue: str | None, options: list[str]) -> str:
        given = re.findall(r"(?m)^-q\n?(.+)", "\n".join(options))
        return _parts(given[-1] if given else queue or "")[1]


SYSTEMS: dict[str, BatchSystem] = {"slurm": Slurm(), "pbs": Pbs()}


class _Refusal(ClusterError):
    """A command ran, and failed."""


def _parts(name: str) -> tuple[str, str]:
    return name.partition("@")[::2]


def _words(options: str) -> list[str]:
    try:
        return shlex.split(options, comments=True)
    except ValueError:
        raise ClusterError(f"A quote is not closed in the job's options `{options.strip()}`.") from None


def _job_id(answer: str, command: str) -> str:
    """A site's wrapper may print lines of its own around it."""
    if ids := re.findall(r"(?m)^(\d[\w.@-]*)(?:;.*)?$", answer):
        return str(ids[-1])
    raise ClusterError(f"`{command}` gave no job id, but `{answer.strip()}`.")


def _retried(attempt: Callable[[], T]) -> T:
    for pause in _PAUSES_BEFORE_RETRIES:
        with suppress(_Refusal):
            return attempt()
        time.sleep(pause)
    return attempt()


def _call(*command: str, stdin: str = "") -> str:
    try:
        # In a session of its own, so that a Ctrl-C cannot cut off a job's submission half-way.
        done = subprocess.run(
            command,
            input=stdin,
            env={key: value for key, value in os.environ.items() if not _IGNORED_VARIABLES.fullmatch(key)},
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
        raise _Refusal(f"`{command[0]}` failed: {' '.join(done.stderr.split()).rstrip('.')}.")
    return done.stdout
