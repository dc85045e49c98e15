"""From `--cluster` to an executor."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from sweep.engine.executors import Executor, InProcess, OnDask


@contextmanager
def open_executor(cluster: Any, workers: int | None) -> Iterator[Executor]:
    if cluster == "none":
        with closing(InProcess()) as executor:
            yield executor
        return
    from distributed import Client, LocalCluster

    if isinstance(cluster, Client):
        with closing(OnDask(cluster)) as on_dask:
            yield on_dask
        return
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **options) as local, Client(local) as client:
        yield OnDask(client)
