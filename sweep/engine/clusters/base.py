"""What every kind of cluster offers."""

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from pathlib import Path

from sweep.common.errors import ClusterError
from sweep.engine.executors import Executor, InProcess, Lost
from sweep.engine.progress import Progress

# The blame for a worker that was stopped from outside. It is not 0, so that no task is tried for ever.
TAKEN_AWAY = 0.2


@dataclass(frozen=True)
class Run:
    """What a cluster knows of the run that it serves."""

    model: str
    progress: Progress
    has_own_formulas: bool
    logs: Path
    announce_jobs: Callable[[str, str], None]
    """Takes the batch system and the jobs' name before any is submitted, so that others can cancel them."""


class Cluster(ABC):
    """A description. Making one starts nothing, and connects to nothing."""

    @abstractmethod
    def __str__(self) -> str: ...

    @abstractmethod
    def start(self, run: Run) -> AbstractContextManager[Executor]: ...

    def check(self) -> None:  # noqa: B027 (most have nothing to check)
        """Raise `ClusterError` if it plainly cannot be used, before the store is touched."""

    @property
    def most_workers(self) -> int | None:
        return None


class ThisProcess(Cluster):
    def __str__(self) -> str:
        return "this process"

    def start(self, run: Run) -> AbstractContextManager[Executor]:
        return closing(InProcess())

    @property
    def most_workers(self) -> int:
        return 1


class Fleet(ABC):
    """Workers that the run starts, replaces and stops itself."""

    limit: int
    worthwhile_seconds: float
    """The work for which it pays to start one more worker."""

    @abstractmethod
    def tend(self, wanted: int) -> None:
        """Move towards that many workers. It is called several times a second."""

    @abstractmethod
    def explain(self, worker: str) -> Lost:
        """Why the worker of that name is gone."""

    @abstractmethod
    def close(self) -> None: ...


def python_command(*arguments: str) -> tuple[list[str], dict[str, str]]:
    """The command and the environment that run Python, with just the imports that this process has."""
    path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
    return [sys.executable, "-P", *arguments], os.environ | {"PYTHONPATH": path}


def make_log_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ClusterError(f"Cannot make {folder} for the logs: {error.strerror}.") from None
