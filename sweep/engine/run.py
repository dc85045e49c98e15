"""The whole job: spec, plan, tasks, cube."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from sweep.cube.checkpoints import Checkpoints
from sweep.cube.group import Group
from sweep.cube.location import Location, StoreLike, locate
from sweep.cube.memory import memory_groups, to_xarray
from sweep.cube.read import open_cube
from sweep.cube.store import open_for_writing
from sweep.cube.writer import Writer
from sweep.engine.clusters import open_executor
from sweep.engine.driver import drive
from sweep.engine.jobs import Jobs
from sweep.engine.plan import plan_blocks, survey
from sweep.engine.progress import Progress, progress_display
from sweep.spec.load import SpecLike, load_spec
from sweep.spec.spec import Spec

_MOST_BYTES_LOADED = 64_000_000


@dataclass(frozen=True)
class Options:
    cluster: Any = None
    workers: int | None = None
    overwrite: bool = False
    retry_failed: bool = False
    progress: bool = True


@dataclass(frozen=True)
class Outcome:
    """Counts of the cells that the spec asks for."""

    asked: int
    stored_before: int
    failed: int
    seconds: float


def run(
    spec: SpecLike,
    out: StoreLike | None = None,
    cluster: Any = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    retry_failed: bool = False,
    progress: bool = True,
) -> xr.Dataset | xr.DataTree:
    """Compute the cells that a spec asks for, and return the cube: a DataTree if `duration` is a list.

    `spec` is the path of a TOML file, or a dict. Without `out` the cube lives in memory. With it, only the
    cells that the store lacks are computed, and the whole stored cube is returned, lazily if it is large.
    `cluster` is "local" (the default: Dask, with `workers` processes), "none" (this process), a scheduler's
    address, the path of a profile, or a `distributed.Client`. `overwrite` replaces a stored cube, and
    `retry_failed` computes its failed cells again.

    Raises a `SweepError` for bad input. Cells that fail raise nothing: they get a status, and a warning.
    """
    loaded, options = load_spec(spec), Options(cluster, workers, overwrite, retry_failed, progress)
    if out is None:
        groups = memory_groups(loaded)
        outcome = _fill(loaded, groups, options, Writer(), Checkpoints(None), lambda progress: None)
        cube = to_xarray(loaded, groups)
    else:
        outcome = run_into(locate(out), loaded, options)
        cube = open_cube(out)
        if cube.nbytes <= _MOST_BYTES_LOADED:  # it then stays usable when the store grows
            cube.load()
    if outcome.failed:
        warnings.warn(f"{outcome.failed:,} cells failed. `cube.sweep.reason(metric)` says why.", stacklevel=2)
    return cube


def run_into(store: Location, spec: Spec, options: Options) -> Outcome:
    with open_for_writing(spec, store, options.overwrite) as cube:

        def begin(progress: Progress) -> None:
            cube.lease.details = progress.record
            cube.record_spec()

        checkpoints = Checkpoints(store)
        outcome = _fill(spec, cube.groups, options, Writer(cube.lease.check), checkpoints, begin)
        checkpoints.tidy()
        if any(group.layout.provenance["title"] != spec.title for group in cube.groups):
            cube.record_spec()
        return outcome


def _fill(
    spec: Spec,
    groups: Sequence[Group],
    options: Options,
    writer: Writer,
    checkpoints: Checkpoints,
    begin: Callable[[Progress], None],
) -> Outcome:
    """`begin` is called only if cells are missing."""
    started = time.monotonic()
    tallies = survey(spec, groups, options.retry_failed).values()
    asked, stored = sum(t.asked for t in tallies), sum(t.stored for t in tallies)
    progress = Progress(sum(t.to_compute for t in tallies), sum(t.seconds for t in tallies))
    if stored < asked:
        begin(progress)
        # About a second for each task, but less in a short run, so that every worker gets some.
        task_seconds = min(max(progress.seconds_total / 64, 0.05), 1.0)
        jobs = Jobs(spec, writer, checkpoints, progress, task_seconds)
        cluster = options.cluster if progress.cells_total else "none"
        with (
            open_executor(cluster, options.workers) as executor,
            progress_display(progress, options.progress) as show,
        ):

            def tick() -> None:
                writer.flush_if_due()
                show()

            try:
                plans = plan_blocks(spec, groups, options.retry_failed)
                drive((job for plan in plans for job in jobs.of(plan)), executor, tick)
            finally:
                writer.flush()
    failed = progress.cells_failed + sum(t.stored_failures for t in tallies)
    return Outcome(asked, stored, failed, time.monotonic() - started)
