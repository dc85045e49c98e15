"""A cluster that someone else runs: a scheduler's address, or the user's own client."""

import asyncio
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.common.errors import ClusterError
from sweep.engine.clusters.base import Cluster, Run
from sweep.engine.clusters.vetting import unfit, worker_functions
from sweep.engine.executors import Executor

if TYPE_CHECKING:
    from distributed import Client

_PATIENCE_SECONDS = 10
"""Ample to connect, and short enough to wait for after a mistyped address."""


@dataclass(frozen=True)
class UsersClient(Cluster):
    client: "Client"

    def __str__(self) -> str:
        return f"the scheduler at {self.client.scheduler.address}"

    def check(self) -> None:
        if self.client.asynchronous or self.client.status != "running":
            raise ClusterError("The client is closed, or asynchronous. Give an open, blocking `Client`.")
        try:
            answers = self.client.sync(self._ask_workers)
        except OSError:
            raise ClusterError(f"There is no answer from {self}. Check that it runs.") from None
        if found := {worker: fault for answer in answers for worker, fault in answer.items()}:
            raise unfit(found)

    async def _ask_workers(self) -> list[dict[str, str]]:
        """A worker that does not answer may be leaving. If it stays, its first task makes the same check."""
        faults, _ = worker_functions()
        workers = await asyncio.wait_for(self.client.nthreads(), 3 * _PATIENCE_SECONDS)
        calls = (self.client.run(faults, workers=[worker]) for worker in workers)
        answers = await asyncio.gather(
            *(asyncio.wait_for(call, _PATIENCE_SECONDS) for call in calls), return_exceptions=True
        )
        return [found for answer in answers if isinstance(answer, dict) for found in answer.values()]

    @contextmanager
    def start(self, run: Run) -> Iterator[Executor]:
        from sweep.engine.clusters.on_dask import OnDask

        with closing(OnDask(self.client, run.progress)) as executor:
            yield executor


@dataclass(frozen=True)
class RunningScheduler(Cluster):
    address: str
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    def __str__(self) -> str:
        return f"the scheduler at {self.address}"

    def check(self) -> None:
        with self._connect() as client:
            UsersClient(client).check()

    @contextmanager
    def start(self, run: Run) -> Iterator[Executor]:
        with self._connect() as client, UsersClient(client).start(run) as executor:
            yield executor

    @contextmanager
    def _connect(self) -> Iterator["Client"]:
        from distributed import Client, Security

        from sweep.engine.clusters.scheduler import quiet_dask

        files = {
            "tls_ca_file": self.tls_ca_file,
            "tls_client_cert": self.tls_cert,
            "tls_client_key": self.tls_key,
        }
        with quiet_dask():
            try:
                # Files that are not given may come from Dask's own configuration.
                security = Security(**{key: str(path) for key, path in files.items() if path})
                if (
                    self.address.startswith("tls://")
                    and not security.get_tls_config_for_role("client")["ca_file"]
                ):
                    raise ClusterError(
                        f"{self.address} needs TLS files. Give --tls-ca-file, --tls-cert and --tls-key, "
                        "or a profile like cluster/scheduler.toml."
                    )
                client = Client(
                    self.address, timeout=_PATIENCE_SECONDS, security=security, set_as_default=False
                )
            except ClusterError:
                raise
            except Exception as error:
                cause = str(error.__cause__ or error).rpartition(">: ")[2].rstrip(".") or "no answer"
                raise ClusterError(
                    f"Cannot reach {self}: {cause}. "
                    "Check that it runs, its address, and its TLS files if it has any."
                ) from error
            try:
                yield client
            finally:
                with suppress(Exception):  # the scheduler may be gone
                    client.close(timeout=2)
