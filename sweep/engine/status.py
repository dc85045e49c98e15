"""What `sweep status` tells: the run, the cells, and the failures."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sweep.cube.cells import REASON, STATUS
from sweep.cube.drivers import Driver, Ending, drivers, last_ending
from sweep.cube.group import Group
from sweep.cube.location import Location
from sweep.cube.read import existing_cube, settled_cube
from sweep.cube.stored import StoredCube
from sweep.engine.seeds import point_key
from sweep.engine.wording import spoken, table
from sweep.status import Status

_MOST_REASONS = 20


def describe_store(store: Location) -> Iterator[str]:
    with store.explained("read"):
        found, ending = drivers(store), last_ending(store)
    cube = settled_cube(store) if found or ending else existing_cube(store)
    yield from _run(found, ending)
    if cube is None:
        yield "The store holds no cube yet."
        return
    census = _Census()
    census.count(cube)
    yield ""
    yield from census.lines()


def _run(found: list[Driver], ending: Ending | None) -> Iterator[str]:
    alive = [driver for driver in found if driver.is_alive]
    log = ending.log if ending else None
    for driver in alive or found:
        yield from _living(driver) if alive else _dead(driver)
        log = driver.record.get("log")
    if not found:
        yield f"No run is writing the store.{_ended(ending) if ending else ''}"
    if log:
        yield f"Log: {log}"


def _living(driver: Driver) -> Iterator[str]:
    record = driver.record
    if driver.is_starting:
        state = "Queued" if driver.is_queued else "Starting"
        yield f"{state}: the driver is {driver}, submitted {_ago(record['heartbeat'])}."
        return
    yield f"Running: the driver, {driver}, is alive. Its last heartbeat was {_ago(record['heartbeat'])}."
    if "progress" in record:
        left = "not known yet" if record["seconds_left"] is None else spoken(record["seconds_left"])
        yield f"Progress: {record['progress']}. Time left: {left}."
    else:
        yield "Progress: it has only just begun."


def _dead(driver: Driver) -> Iterator[str]:
    when = "before it started" if driver.is_starting else _ago(driver.record["heartbeat"])
    yield f"Not running: the driver, {driver}, died {when}. Finished cells are kept; run the spec to go on."
    if "worker_jobs" in driver.record:
        yield "`sweep cancel` stops any batch jobs that it left."


def _ended(ending: Ending) -> str:
    how = {"finished": "finished", "error": "ended with an error"}.get(ending.how, f"was {ending.how}")
    return f" The last one {how} {_ago(ending.time)}{f': {ending.message}' if ending.message else '.'}"


def _ago(moment: float) -> str:
    return f"{spoken(time.time() - moment)} ago"


def _shown(point: dict[str, float | str]) -> str:
    return ", ".join(f"{name} = {str(value).removesuffix('.0')}" for name, value in point.items())


@dataclass
class _Census:
    cells: dict[str, Counter[int]] = field(default_factory=dict)
    """By estimator, then by status."""
    failures: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By estimator and reason."""
    examples: dict[tuple[str, str], str] = field(default_factory=dict)

    def count(self, cube: StoredCube) -> None:
        for stored in cube.groups().values():
            group = Group(stored.layout, stored.arrays, stored.reasons)
            for estimator in group.layout.estimators:
                for metric in group.layout.metrics:
                    self._count(group, estimator, metric)

    def _count(self, group: Group, estimator: str, metric: str) -> None:
        grid = group.layout.grid
        for block in grid.blocks():
            status = group.read(metric, STATUS, estimator, block)
            self.cells.setdefault(estimator, Counter()).update({s: int((status == s).sum()) for s in Status})
            rows, columns = np.nonzero(status == Status.FAILED)
            if rows.size:
                codes, points = (
                    group.read(metric, REASON, estimator, block)[rows, columns],
                    grid.points(block),
                )
                for code, first, count in zip(
                    *np.unique(codes, return_index=True, return_counts=True), strict=True
                ):
                    key = estimator, group.reasons.get(int(code), "no reason is stored yet")
                    self.failures[key] += int(count)
                    self.examples.setdefault(key, _shown(point_key(grid.model, points, rows[first])))

    def lines(self) -> Iterator[str]:
        order = [*list(Status)[1:], Status.PENDING]
        counts = self.cells | ({"all": sum(self.cells.values(), Counter())} if len(self.cells) > 1 else {})
        rows = [[name, *(f"{cells[status]:,}" for status in order)] for name, cells in counts.items()]
        yield from table(["estimator", *(status.name.lower() for status in order)], rows)
        if self.failures:
            yield "\nFailed cells, which --retry-failed computes again:"
        for (estimator, reason), count in self.failures.most_common(_MOST_REASONS):
            yield f"  {count:,} of {estimator}: {reason}\n    such as at {self.examples[estimator, reason]}"
        if len(self.failures) > _MOST_REASONS:
            yield f"  and {len(self.failures) - _MOST_REASONS:,} more reasons"
