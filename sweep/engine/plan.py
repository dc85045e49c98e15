"""Which results a spec asks for that a cube does not have yet. It goes block by block, in flat memory."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sweep.common.status import Status
from sweep.common.waiting import announced
from sweep.cube.group import Chunk, ChunkReader, Group
from sweep.cube.growth import matching_rows
from sweep.cube.results import BUDGET, HIGH, LOW, STATUS, VALUE, Results
from sweep.models.estimator import Estimator
from sweep.models.points import Points
from sweep.models.screening import Exclusion, Screening
from sweep.numerics.floats import Bools, Floats, Ints
from sweep.spec.axes import as_stored
from sweep.spec.grid import POINT, Block, Grid
from sweep.spec.spec import Sampling, Spec


@dataclass(frozen=True, eq=False)
class MetricPlan:
    """Arrays have a row for each point that the spec asks for, and a column for each such level."""

    chunk: Chunk
    columns: Ints
    missing: Bools
    redone: Bools
    """Missing results that have a sound value already, from a smaller budget."""
    stored_failures: int
    damaged: int
    applies: Bools
    exclusions: list[Exclusion]

    @cached_property
    def to_compute(self) -> Bools:
        return self.applies & self.missing.any(axis=1)


@dataclass(frozen=True, eq=False)
class BlockPlan:
    """One estimator's work in one block."""

    estimator: Estimator
    sampling: Sampling | None
    points: Points
    rows: Ints
    """Where the points lie in the block."""
    levels: Floats
    metrics: dict[str, MetricPlan]

    @cached_property
    def seconds(self) -> Floats:
        """The cost of each point, and 0 where there is nothing to compute."""
        return self.seconds_of(np.any([metric.to_compute for metric in self.metrics.values()], axis=0))

    def seconds_of(self, which: Bools) -> Floats:
        seconds = np.zeros(len(self.points))
        if which.any():
            asked = [name for name, metric in self.metrics.items() if metric.applies[which].any()]
            seconds[which] = self.estimator.seconds_for(self.points.take(which), self.levels, asked)
        return seconds * (self.sampling.budget if self.sampling else 1)


def plan_blocks(
    spec: Spec, groups: Sequence[Group], retry_failed: bool = False, sound: bool = False
) -> Iterator[BlockPlan]:
    """`groups` follow the spec's grids, and may hold more than those ask for.

    If a survey has just found them `sound`, their values are not searched for damage again.
    """
    for asked, group in zip(spec.grids, groups, strict=True):
        grid = group.layout.grid
        wanted = _wanted(asked, grid)
        columns = np.flatnonzero(wanted.get(grid.model.level or "", True))
        for block in grid.blocks():
            asked_rows = _asked_rows(grid, block, wanted)
            for rows, points, levels in grid.parts(block, asked_rows) if asked_rows.size else ():
                screening = Screening(grid.model, points)
                for estimator in spec.estimators:
                    sampling = spec.sampling.get(estimator.name)
                    metrics = {}
                    for metric in spec.metrics:
                        chunk = Chunk(group, metric, estimator.name, block)
                        own_columns = (
                            columns if grid.model.metric(metric).has_level else np.zeros(1, dtype=int)
                        )
                        stored = _missing(chunk, rows, own_columns, sampling, retry_failed, sound)
                        screened = screening.screen(estimator, metric)
                        metrics[metric] = MetricPlan(chunk, own_columns, *stored, *screened)
                    yield BlockPlan(estimator, sampling, points, rows, levels[columns], metrics)


def _wanted(asked: Grid, grid: Grid) -> dict[str, Bools]:
    """For each axis. A key that the cube has and this spec does not use is asked for at all its values."""
    wanted = {
        name: np.isin(values, as_stored(asked.values.get(name, values), values))
        for name, values in grid.values.items()
        if grid.axis_of(name) != POINT
    }
    return wanted | ({POINT: matching_rows(grid, asked) >= 0} if grid.paired else {})


def _asked_rows(grid: Grid, block: Block, wanted: dict[str, Bools]) -> Ints:
    asked = np.ones(int(np.prod([len(positions) for positions in block])), dtype=bool)
    for axis in grid.point_axes:
        if not wanted[axis].all():
            asked &= grid.spread(block, axis, wanted[axis])
    return np.flatnonzero(asked)


def _missing(
    chunk: Chunk, rows: Ints, columns: Ints, sampling: Sampling | None, retry_failed: bool, sound: bool
) -> tuple[Bools, Bools, int, int]:
    """The fields of a `MetricPlan` from `missing` to `damaged`."""
    reader = ChunkReader(chunk)
    status = reader.read(STATUS)
    if STATUS.fills(status):  # nothing is stored
        shape = rows.size, columns.size
        return np.ones(shape, dtype=bool), np.zeros(shape, dtype=bool), 0, 0
    damaged = np.zeros(status.shape, dtype=bool) if sound else reader.damaged()
    redone = np.zeros(status.shape, dtype=bool)
    if sampling and (sampled := (status == Status.OK) | (status == Status.UNCONVERGED)).any():
        redone = sampled & ~damaged & (reader.read(BUDGET) < sampling.budget)
        if sampling.precision:
            stored = Results({name: reader.read(name) for name in (VALUE, LOW, HIGH, STATUS)})
            redone &= ~stored.meets(sampling.precision)
    if status.shape != (rows.size, columns.size):
        status, damaged, redone = (array[np.ix_(rows, columns)] for array in (status, damaged, redone))
    missing = (status == Status.PENDING.value) | damaged | redone
    failed = (status == Status.FAILED.value) & ~damaged
    if retry_failed:
        return missing | failed, redone, 0, int(np.count_nonzero(damaged))
    return missing, redone, int(np.count_nonzero(failed)), int(np.count_nonzero(damaged))


@dataclass
class Tally:
    """One estimator's share of a spec, in results."""

    asked: int = 0
    stored: int = 0
    stored_failures: int = 0
    damaged: int = 0
    """Results that were finished, and have lost a part. They do not count as stored."""
    to_compute: int = 0
    seconds: float = 0.0
    """On one core, at the full budget."""
    excluded: Counter[tuple[Status, str]] = field(default_factory=Counter)
    """Missing results that need no computing, by status and reason."""

    def add(self, plan: BlockPlan) -> None:
        self.seconds += float(plan.seconds.sum())
        for metric in plan.metrics.values():
            missing = metric.missing.sum(axis=1)
            self.asked += metric.missing.size
            self.stored += metric.missing.size - int(missing.sum())
            self.stored_failures += metric.stored_failures
            self.damaged += metric.damaged
            self.to_compute += int(missing[metric.applies].sum())
            for exclusion in metric.exclusions:
                if count := int(missing[exclusion.where].sum()):
                    self.excluded[exclusion.status, exclusion.reason] += count


def survey(spec: Spec, groups: Sequence[Group], retry_failed: bool = False) -> dict[str, Tally]:
    tallies = {estimator.name: Tally() for estimator in spec.estimators}
    with announced("Planning", spec.cell_count, "results") as count:
        for plan in plan_blocks(spec, groups, retry_failed):
            tallies[plan.estimator.name].add(plan)
            count.done += sum(metric.missing.size for metric in plan.metrics.values())
    return tallies
