"""From `--cluster` to an executor. Dask is imported only once a cluster is really used."""

from sweep.engine.clusters.base import Cluster, Run, ThisProcess
from sweep.engine.clusters.choose import choose_cluster

__all__ = ["Cluster", "Run", "ThisProcess", "choose_cluster"]
