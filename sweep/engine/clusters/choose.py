"""What a `cluster` argument means."""

import os
import sys
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep.common import shipped
from sweep.common.errors import ClusterError, SpecError
from sweep.engine.clusters import profile_values as read
from sweep.engine.clusters.base import Cluster, ThisProcess
from sweep.engine.clusters.local import Local
from sweep.engine.clusters.profiles import build_cluster
from sweep.engine.clusters.running import RunningScheduler, UsersClient
from sweep.spec.mistakes import Mistakes
from sweep.spec.text import read_toml
from sweep.spec.values import BadValue, word

_CHOICES = "local, none, a scheduler's address such as tcp://HOST:8786, or the path of a profile"


def choose_cluster(where: Any, workers: Any = None, **tls_files: Path | None) -> Cluster:
    """Raises a `SweepError` for a bad value or profile. `tls_files` go with an address."""
    try:
        workers = None if workers is None else read.count(workers)
    except BadValue as bad:
        raise SpecError(f"workers = {workers!r}: {bad.remedy}") from None
    tls_files = {key: path for key, path in tls_files.items() if path}
    if isinstance(where, str) and read.is_address(where.strip()):
        profile = {"kind": "scheduler", "address": where, **tls_files}
        cluster = build_cluster(profile, Path(), None, Mistakes("The cluster"))
    elif tls_files:
        raise ClusterError("TLS files go with a scheduler's address. Add --cluster tls://HOST:PORT.")
    else:
        cluster = _named(where, workers)
    if workers and isinstance(cluster, RunningScheduler | UsersClient):
        raise ClusterError("A running cluster has its own workers. Leave `workers` out.")
    return cluster


def _named(where: Any, workers: int | None) -> Cluster:
    if where is None:
        return Local(workers, optional=workers is None)
    if isinstance(where, Mapping):
        return build_cluster(where, Path(), workers, Mistakes("The cluster"))
    if (distributed := sys.modules.get("distributed")) and isinstance(where, distributed.Client):
        return UsersClient(where)
    if not isinstance(where, str | os.PathLike):
        raise ClusterError(f"A cluster is {_CHOICES}, or a `distributed.Client`, not {type(where).__name__}.")
    if word(where) in ("local", "none"):
        return Local(workers) if word(where) == "local" else ThisProcess()
    with suppress(OSError, RuntimeError):  # a name that is too long, or an unknown user's home
        places = (Path(where).expanduser(), Path("cluster", f"{where}.toml"), Path(f"{where}.toml"))
        if found := [path for path in places if path.is_file()]:
            path = found[0]
            if path != places[0] and path.read_bytes() != found[-1].read_bytes():
                warnings.warn(f"The cluster `{where}` is {path}, and not {found[-1]}.", stacklevel=2)
            mistakes = Mistakes(str(path))
            return build_cluster(read_toml(path, mistakes), path.parent, workers, mistakes)
    example = word(where) if word(where) in shipped.profiles() else "slurm"
    raise ClusterError(
        f"The cluster `{where}` is unknown, and is no file. Give {_CHOICES}; "
        f"`sweep init {example}` writes one."
    )
