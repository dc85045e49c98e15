"""Keeps work from workers that lack this package, or have another version of it."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import sweep
from sweep.common.errors import ClusterError

_MOST_NAMED = 20
"""As many as a message of a few lines holds."""


@cache
def edition() -> str:
    """The version, and a digest of the mathematics, since two checkouts of one version may differ."""
    root, digest = Path(sweep.__file__).parent, hashlib.sha256()
    for path in sorted(
        path for part in ("numerics", "laws", "models") for path in (root / part).rglob("[!.]*.py")
    ):
        digest.update(path.read_bytes().replace(b"\r", b""))
    return f"{sweep.__version__} (source {digest.hexdigest()[:8]})"


def worker_functions() -> tuple[Callable[[Any], dict[str, str]], Callable[[bytes], Any]]:
    """`faults` names its worker if that is unfit. `task` runs a pickled call, or else gives the faults.

    Being nested, they are pickled by value. So the scheduler needs no copy of this package, and a worker
    without one can say so.
    """
    ours = edition()

    def faults(dask_worker: Any) -> dict[str, str]:
        name, address = dask_worker.name, dask_worker.address
        label = address if name == address else f"{name} at {address}"
        try:
            from sweep import __version__ as theirs

            if theirs == ours.split()[0]:
                from sweep.engine.clusters.vetting import edition

                theirs = edition()
        except Exception as error:
            return {label: f"cannot import the package ({type(error).__name__}: {error})"}
        return {} if theirs == ours else {label: f"has version {theirs}"}

    def task(call: bytes) -> bytes | dict[str, str]:
        import pickle

        from distributed import get_worker

        worker = get_worker()
        if worker.lifetime:  # for `Watch`, which tells from it whether any worker will live long enough
            begun = {"action": "sweep-begun", "key": worker.get_current_task(), "lifetime": worker.lifetime}
            worker.log_event(worker.address, begun)
        if found := faults(worker):
            return found
        from sweep.engine.executors import perform

        return pickle.dumps(perform(lambda: pickle.loads(call)()))

    return faults, task


def unfit(faults: Mapping[str, str]) -> ClusterError:
    """`faults` are by worker."""
    workers = defaultdict(list)
    for worker, fault in sorted(faults.items()):
        workers[fault].append(worker)
    lines = [f"Every worker needs queue-sweep {edition()}, as here."]
    for fault, names in workers.items():
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        lines.append(f"  - {', '.join(names[:_MOST_NAMED])}{more}: {fault}")
    lines.append("Install it there and restart them, then run the spec again. Finished results are kept.")
    return ClusterError("\n".join(lines))
