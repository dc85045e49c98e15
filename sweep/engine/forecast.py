"""What `sweep plan` tells: what a run would do, and what that would cost."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweep.cube.location import Location
from sweep.cube.store import preview
from sweep.cube.stored import find_cube
from sweep.engine.plan import Tally, survey
from sweep.engine.progress import rough, size, spoken, table
from sweep.engine.run import Options
from sweep.models.screening import OTHER_METRIC
from sweep.spec.gaps import describe_gaps
from sweep.spec.spec import Spec

# A value and a status; with limits; with a budget too. The other arrays hold little, and compress away.
_BYTES_OF_A_CELL = {"approximation": 9, "exact": 25, "sampled": 33}


def describe_plan(store: Location, spec: Spec, options: Options) -> Iterator[str]:
    """It computes nothing, writes nothing, and connects to no cluster."""
    if options.overwrite:
        find_cube(store)  # a foreign folder is refused all the same
    groups, notice = preview(spec, None if options.overwrite else store)
    tallies = survey(spec, groups, options.retry_failed)
    if spec.title:
        yield spec.title
    for grid in spec.grids:
        axes = " × ".join(f"{len(grid.values[axis]):,} {axis}" for axis in grid.axes)
        yield f"Grid{f' of {grid.law}' if spec.grouped else ''}: {axes or 'one point'}"
        if grid.paired:  # a column that was meant as a key may have been taken as a label
            labels = f". Labels, which change no result: {', '.join(grid.labels)}" * bool(grid.labels)
            yield f"Paired keys: {', '.join(grid.paired)}{labels}"
    yield f"Metrics: {', '.join(spec.metrics)}\nStore: {store}\n"
    yield from _counts(tallies)
    yield from _skipped(tallies)
    if failed := sum(tally.stored_failures for tally in tallies.values()):
        yield f"\n{failed:,} of the stored results failed. --retry-failed computes them again."
    if damaged := sum(tally.damaged for tally in tallies.values()):
        yield f"\n{damaged:,} results are damaged, since a file has been lost. The run computes them again."
    if gaps := list(describe_gaps(spec)):
        yield from ("\nWithout a reference:", *(f"  {gap}" for gap in gaps))
    if notice:
        yield f"\n{notice}"
    yield ""
    yield from _cost(spec, tallies, options)


def _skipped(tallies: Mapping[str, Tally]) -> Iterator[str]:
    if any(tally.excluded for tally in tallies.values()):
        yield "\nSkipped:"
    other_metrics = 0
    for name, tally in tallies.items():
        for (status, reason), count in tally.excluded.most_common():
            if reason == OTHER_METRIC:
                other_metrics += count
            else:
                yield f"  {count:,} of {name}, {status.name.lower()}: {reason}"
    if other_metrics:
        yield f"  {other_metrics:,} where the estimator {OTHER_METRIC}"


def _counts(tallies: Mapping[str, Tally]) -> Iterator[str]:
    counts = {
        name: (t.asked, t.stored, t.excluded.total(), t.to_compute, t.seconds) for name, t in tallies.items()
    }
    rows: list[tuple[str, Any]] = list(counts.items())
    if len(rows) > 1:
        rows.append(("all", tuple(map(sum, zip(*counts.values(), strict=True)))))
    return table(
        ["estimator", "results", "stored", "skipped", "to compute", "core time"],
        [
            [name, *(f"{n:,}" for n in cells), spoken(seconds) if cells[-1] else "none"]
            for name, (*cells, seconds) in rows
        ],
    )


def _cost(spec: Spec, tallies: Mapping[str, Tally], options: Options) -> Iterator[str]:
    if not any(tally.to_compute for tally in tallies.values()):
        yield "There is nothing to compute."
        return
    seconds, workers = sum(tally.seconds for tally in tallies.values()), options.cluster.most_workers
    hours = rough(seconds / 3600) if seconds >= 3.6 else "under 0.001"
    less = " A `precision` may stop it much earlier." * any(s.precision for s in spec.sampling.values())
    yield f"Estimated cost: {hours} core-hours.{less}"
    wall = f", {spoken(seconds / workers)} with {workers:,} worker{'s' * (workers > 1)}" if workers else ""
    yield f"Cluster: {options.cluster}{wall}"
    added = sum(tallies[e.name].to_compute * _BYTES_OF_A_CELL[e.role] for e in spec.estimators)
    yield f"Estimated size of the new results: {size(added)} before compression"
