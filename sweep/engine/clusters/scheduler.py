"""A Dask scheduler in the driver's process, which leaves the user's own Dask settings as they are."""

import logging
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import dask
from distributed import Client, Scheduler, SchedulerPlugin, Security, SpecCluster
from distributed.utils import silence_logging_cmgr

from sweep.common.errors import ClusterError

NO_MONITORS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
"""Dask watches itself many times a second, on the cores that the tasks need."""

_SETTINGS = NO_MONITORS | {
    "distributed.scheduler.work-stealing-interval": "100ms",  # so that a short run ends evenly
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
}


def _keep_no_messages(stream: Any) -> None:
    """It would keep its last thousand, with their tasks: half a gigabyte in a large run."""
    stream.recent_message_log = deque(maxlen=0)


class Roster(SchedulerPlugin):
    """Workers by name. The scheduler's thread writes it, and the driver's reads it."""

    def __init__(self) -> None:
        self.ever: list[str] = []
        self.now: dict[str, Any] = {}
        self.retired: list[str] = []
        """Those that left at their lifetime, and so will not come back."""

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        state = scheduler.workers[worker]
        _keep_no_messages(scheduler.stream_comms[worker])
        self.ever.append(str(state.name))
        self.now = self.now | {str(state.name): state}

    def log_event(self, topic: str, msg: Any) -> None:
        match msg:
            case {"action": "remove-worker", "expected": True}:
                self.retired += [name for name, state in self.now.items() if state.address == topic]

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: Any) -> None:
        self.now = {name: state for name, state in self.now.items() if state.address != worker}

    def busy(self) -> list[str]:
        return [name for name, state in self.now.items() if state.processing]


class _SchedulerWithoutPages(Scheduler):
    """Dask serves its logs and more over plain HTTP even without a dashboard."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        super().start_http_server(*args, **kwargs)
        self.http_server.stop()


@dataclass(frozen=True)
class OwnScheduler:
    client: Client
    address: str
    roster: Roster


@contextmanager
def own_scheduler(
    keys: Mapping[str, str], options: Mapping[str, Any], dashboard: bool = False
) -> Iterator[OwnScheduler]:
    """Without `keys` there is no TLS. `options` go to the scheduler, and say where it listens."""
    roster, security = Roster(), security_with(keys)
    options = {
        **options,
        "port": 0,
        "protocol": "tls" if security.require_encryption else "tcp",
        "security": security,
        "dashboard": dashboard,
        "dashboard_address": "127.0.0.1:0",
        "allowed_failures": 0,  # the driver decides what a worker's death means
        "plugins": [roster],
    }
    scheduler = {"cls": Scheduler if dashboard else _SchedulerWithoutPages, "options": options}
    pages: dict[str, Any] = {} if dashboard else {"distributed.scheduler.http.routes": []}
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        try:
            with dask.config.set(_SETTINGS | pages):
                cluster = stack.enter_context(SpecCluster(scheduler=scheduler, security=security))
        except RuntimeError as error:
            raise ClusterError(
                f"The scheduler cannot start: {error.__cause__ or error}. "
                "Check the profile's `interface` or `host`, or use --cluster none."
            ) from error
        client = Client(cluster, set_as_default=False, security=security)
        stack.callback(client.close)
        _keep_no_messages(client.scheduler_comm)
        yield OwnScheduler(client, cluster.scheduler_address, roster)


def security_with(keys: Mapping[str, str]) -> Security:
    """Those keys or none, whatever the user's Dask configuration says."""
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": keys.get(part) for role in roles for part in ("cert", "key")}
    return Security(require_encryption=bool(keys), tls_ca_file=keys.get("ca_file"), **files)


@contextmanager
def quiet_dask() -> Iterator[None]:
    """What matters reaches the user as a status or an error."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with silence_logging_cmgr(logging.CRITICAL + 1):
            yield
    finally:
        logger.setLevel(level)
