"""What `sweep status` tells: the run, the results, and the failures."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sweep.common.status import Status
from sweep.cube.drivers import BEATS_OF_A_GLANCE, Driver, Ending, drivers, last_ending
from sweep.cube.group import Chunk, ChunkReader, Group
from sweep.cube.location import Location
from sweep.cube.read import existing_cube, settled_cube
from sweep.cube.results import REASON, STATUS
from sweep.cube.stored import StoredCube
from sweep.engine.experiments import point_key
from sweep.engine.progress import spoken, table

_MOST_REASONS = 20
"""As many as fit on a screen under the table."""


def describe_store(store: Location) -> Iterator[str]:
    cube = settled_cube(store)  # first, since finishing a growth takes the store from a dead driver
    with store.explained("read"):
        found = [told for driver in drivers(store) if (told := _observed(driver))]
        ending = last_ending(store)
    if not found and not ending:
        cube = cube or existing_cube(store)
    yield from _run(found, ending)
    if cube is None:
        yield "The store holds no cube yet."
        return
    census = Census()
    census.count(settled_cube(store) or cube)  # it may have grown while its driver was watched
    yield ""
    yield from census.lines()


def _observed(driver: Driver) -> tuple[Driver, bool | None] | None:
    """The driver, and whether it lives: None if it is silent. None for all if it has just left."""
    if (alive := driver.look_up()) is not None:
        return driver, alive
    now = driver.watched(BEATS_OF_A_GLANCE)
    return (now, None if now == driver else True) if now else None


def _run(found: list[tuple[Driver, bool | None]], ending: Ending | None) -> Iterator[str]:
    log = ending.log if ending else None
    for driver, alive in [pair for pair in found if pair[1]] or found:
        yield from _living(driver) if alive else _silent(driver) if alive is None else _dead(driver)
        log = driver.record.get("log")
    if not found:
        yield f"No run is writing the store.{_ended(ending) if ending else ''}"
    if log:
        yield f"Log: {log}"


def _silent(driver: Driver) -> Iterator[str]:
    state = "has not begun" if driver.is_starting else "gave no heartbeat while it was watched"
    yield (
        f"Silent: the driver, {driver}, cannot be seen from here, and {state}. It may be dead or frozen. "
        f"By its own clock its last sign of life was {_ago(driver.record['heartbeat'])}."
    )
    yield f"A run or `sweep cancel` takes the store after watching it for {driver.silence:g} s."


def _living(driver: Driver) -> Iterator[str]:
    record = driver.record
    if driver.is_starting:
        state = "Queued" if driver.is_queued else "Starting"
        yield f"{state}: the driver is {driver}, submitted {_ago(record['heartbeat'])}."
        return
    beat = _ago(record["heartbeat"] if driver.is_here else time.time())  # one from elsewhere was just seen
    yield f"Running: the driver, {driver}, is alive. Its last heartbeat was {beat}."
    if "progress" in record:
        left = "not known yet" if record["seconds_left"] is None else spoken(record["seconds_left"])
        yield f"Progress: {record['progress']}. Time left: {left}."
    else:
        yield "Progress: it has only just begun."


def _dead(driver: Driver) -> Iterator[str]:
    when = "before it started" if driver.is_starting else _ago(driver.record["heartbeat"])
    yield f"Not running: the driver, {driver}, died {when}. Finished results are kept; run the spec to go on."
    if "worker_jobs" in driver.record:
        yield "`sweep cancel` stops any batch jobs that it left."


def _ended(ending: Ending) -> str:
    how = {"finished": "finished", "error": "ended with an error"}.get(ending.how, f"was {ending.how}")
    return f" The last one {how} {_ago(ending.time)}{f': {ending.message}' if ending.message else '.'}"


def _ago(moment: float) -> str:
    return f"{spoken(max(time.time() - moment, 0))} ago"


def _shown(point: dict[str, float | str]) -> str:
    return ", ".join(f"{name} = {str(value).removesuffix('.0')}" for name, value in point.items())


@dataclass
class Census:
    cells: dict[str, Counter[int]] = field(default_factory=dict)
    """By estimator, then by status."""
    failures: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By estimator and reason."""
    examples: dict[tuple[str, str], str] = field(default_factory=dict)
    damaged: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By estimator and metric. They count as pending."""

    def count(self, cube: StoredCube) -> None:
        for stored in cube.groups().values():
            group = Group(stored.layout, stored.arrays, stored.reasons)
            for estimator in group.layout.estimators:
                for metric in group.layout.metrics:
                    self._count(group, estimator, metric)

    def _count(self, group: Group, estimator: str, metric: str) -> None:
        grid = group.layout.grid
        for block in grid.blocks():
            chunk = Chunk(group, metric, estimator, block)
            reader = ChunkReader(chunk)
            if (damaged := reader.damaged()).any():
                damaged &= ChunkReader(chunk).damaged()  # else a run was replacing them meanwhile
                self.damaged += Counter({(estimator, metric): int(damaged.sum())})
            status = np.where(damaged, Status.PENDING, reader.read(STATUS))
            self.cells.setdefault(estimator, Counter()).update({s: int((status == s).sum()) for s in Status})
            rows, columns = np.nonzero(status == Status.FAILED)
            if rows.size:
                codes = reader.read(REASON)[rows, columns]
                for code, first, count in zip(
                    *np.unique(codes, return_index=True, return_counts=True), strict=True
                ):
                    key = estimator, group.reasons.get(int(code), "no reason is stored yet")
                    self.failures[key] += int(count)
                    if key not in self.examples:
                        points = grid.points(block, rows[first])
                        self.examples[key] = _shown(point_key(grid.model, points, rows[first]))

    def lines(self) -> Iterator[str]:
        order: dict[int, str] = {
            status: status.name.lower() for status in (*list(Status)[1:], Status.PENDING)
        }
        order |= {code: "masked" for cells in self.cells.values() for code in cells if code not in order}
        counts = self.cells | ({"all": sum(self.cells.values(), Counter())} if len(self.cells) > 1 else {})
        rows = [[name, *(f"{cells[status]:,}" for status in order)] for name, cells in counts.items()]
        yield from table(["estimator", *order.values()], rows)
        if self.damaged:
            yield "\nResults that are damaged, since a file has been lost. The next run computes them again:"
        for (estimator, metric), count in self.damaged.items():
            yield f"  {count:,} of {estimator}'s {metric}, counted as pending"
        if self.failures:
            yield f"\nFailed results{', which --retry-failed computes again' * bool(self.examples)}:"
        for (estimator, reason), count in self.failures.most_common(_MOST_REASONS):
            yield f"  {count:,} of {estimator}: {reason}"
            if example := self.examples.get((estimator, reason)):
                yield f"    such as at {example}"
        if len(self.failures) > _MOST_REASONS:
            yield f"  and {len(self.failures) - _MOST_REASONS:,} more reasons"
