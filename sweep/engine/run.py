"""The whole job: spec, plan, tasks, cube."""

import logging
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from sweep.cube.checkpoints import Checkpoints
from sweep.cube.drivers import Driver
from sweep.cube.group import Group, memory_groups, to_xarray
from sweep.cube.location import PRIVATE, Folder, Location, StoreLike, locate
from sweep.cube.read import open_cube
from sweep.cube.store import WritableCube, open_for_writing
from sweep.cube.writer import Writer
from sweep.engine.clusters import Cluster, Run, ThisProcess, choose_cluster
from sweep.engine.driver import drive, task_seconds
from sweep.engine.executors import one_thread
from sweep.engine.interrupts import deferred_interrupts
from sweep.engine.jobs import Job, Jobs
from sweep.engine.plan import plan_blocks, survey
from sweep.engine.progress import Progress, progress_display
from sweep.formulas.estimator import OwnCode
from sweep.spec.load import SpecLike, load_spec
from sweep.spec.spec import Spec

_MOST_BYTES_LOADED = 64_000_000
"""It loads in a moment, and fits any machine."""


@dataclass(frozen=True)
class Options:
    cluster: Cluster
    overwrite: bool = False
    retry_failed: bool = False
    progress: bool = True


@dataclass(frozen=True)
class Outcome:
    """Counts of the results that the spec asks for."""

    computed: int
    skipped: int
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
    """Compute the results that a spec asks for, and return the cube.

    Parameters
    ----------
    spec : path or dict
        A TOML file, or the same keys in a dict.
    out : path or str, optional
        A folder or an s3:// address. Only the results that it lacks are computed. Without it the cube lives
        in memory.
    cluster : str, path, dict or distributed.Client, optional
        "local" for Dask on this machine, "none" for this process, a scheduler's address, or a profile. The
        default is "local", except for a second or so of work, which stays in this process.
    workers : int, optional
        The most workers to start.
    overwrite : bool
        Replace the stored cube.
    retry_failed : bool
        Compute the failed results again.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        The whole cube, lazily if it is large. It is a tree if `duration` is a list.

    Raises
    ------
    SweepError
        For bad input. Results that fail raise nothing: they get a status, and a warning.

    Examples
    --------
    >>> import sweep
    >>> grid = {"duration": "geometric", "p": 0.5, "rho": [0.5, 0.8]}
    >>> spec = {"model": "slotted", "estimators": ["exact"], "grid": grid}
    >>> sweep.run(spec, progress=False).backlog_mean.round(6).values
    array([[0.75, 4.8 ]])
    """
    loaded = load_spec(spec, in_memory=out is None)
    options = Options(choose_cluster(cluster, workers), overwrite, retry_failed, progress)
    options.cluster.check()
    if out is None:
        groups = memory_groups(loaded)
        outcome = _fill(loaded, groups, options, None)
        cube = to_xarray(loaded, groups)
    else:
        outcome = run_into(locate(out), loaded, options)
        cube = open_cube(out)
        if cube.nbytes <= _MOST_BYTES_LOADED:  # it then stays usable when the store grows
            # Not on Dask's default: a client's workers may not see the store, and a fork inherits a thread
            # pool without its threads.
            cube.load(scheduler="synchronous")
    if outcome.failed:
        warnings.warn(
            f"{outcome.failed:,} results failed. `cube.sweep.reason(metric)` says why.", stacklevel=2
        )
    return cube


def run_into(store: Location, spec: Spec, options: Options, inherited: Driver | None = None) -> Outcome:
    """Call `options.cluster.check()` first, so that a cluster that is of no use leaves the store as it is."""
    with open_for_writing(spec, store, options.overwrite, inherited) as cube:
        cube.lease.records_ending = True
        outcome = _fill(spec, cube.groups, options, cube)
        if cube.notice and options.progress:
            _warn(cube.notice)
        Checkpoints(cube.lease.store).tidy()
        if any(group.layout.provenance["title"] != spec.title for group in cube.groups):
            cube.record_spec()
        return outcome


def log_folder(store: Location | None) -> Path:
    """Logs grow by the line, which only a disk allows."""
    return store.path / PRIVATE / "logs" if isinstance(store, Folder) else Path("outputs", "logs").absolute()


def _fill(spec: Spec, groups: Sequence[Group], options: Options, cube: WritableCube | None) -> Outcome:
    """Without `cube`, the groups are in memory."""
    started = time.monotonic()
    tallies = survey(spec, groups, options.retry_failed).values()
    asked, stored = sum(t.asked for t in tallies), sum(t.stored for t in tallies)
    progress = Progress(sum(t.to_compute for t in tallies), sum(t.seconds for t in tallies))
    if damaged := sum(t.damaged for t in tallies):
        _warn(f"{damaged:,} stored results are damaged, since a file has been lost. They are computed again.")
    if stored < asked:
        if cube:
            cube.lease.details = progress.record
            cube.record_spec()
        _compute(spec, groups, options, cube, progress, sound=not damaged)
    failed = progress.cells_failed + sum(t.stored_failures for t in tallies)
    return Outcome(
        progress.cells_total,
        asked - stored - progress.cells_total,
        stored,
        failed,
        time.monotonic() - started,
    )


def _compute(
    spec: Spec,
    groups: Sequence[Group],
    options: Options,
    cube: WritableCube | None,
    progress: Progress,
    sound: bool,
) -> None:
    store = cube.lease.store if cube else None
    writer = Writer(cube.lease.check) if cube else Writer()
    jobs = Jobs(spec, writer, Checkpoints(store), progress, task_seconds(progress.seconds_total, 1))

    def announce_jobs(system: str, name: str) -> None:
        if cube:
            cube.lease.note(worker_jobs={"system": system, "name": name})

    has_own_formulas = any(isinstance(estimator, OwnCode) for estimator in spec.estimators)
    cluster = options.cluster if progress.cells_total else ThisProcess()
    with (
        deferred_interrupts() as raise_if_interrupted,
        progress_display(progress, options.progress) as show,
        cluster.start(
            Run(spec.model.name, progress, has_own_formulas, log_folder(store), announce_jobs)
        ) as executor,
        one_thread(),  # the driver sums up long experiments itself
    ):

        def tick() -> None:
            raise_if_interrupted()
            if cube:
                cube.lease.raise_if_cancelled()
            writer.flush_if_due()
            show()

        def all_jobs() -> Iterator[Job]:
            for plan in plan_blocks(spec, groups, options.retry_failed, sound):
                tick()  # blocks that are stored already may follow each other for long
                workers = cluster.most_workers or progress.workers or 1
                jobs.task_seconds = task_seconds(progress.seconds_total, workers)
                yield from jobs.of(plan)

        try:
            drive(all_jobs(), executor, tick)
        finally:
            writer.flush()
    if jobs.failed_redos:  # the cube does not say why, since it keeps the older results
        _warn(
            f"{jobs.failed_redos.total():,} results failed at the larger budget, and keep their old values. "
            f"The commonest reason: {jobs.failed_redos.most_common(1)[0][0]}"
        )


def _warn(text: str) -> None:
    logging.getLogger("sweep").warning(text)
