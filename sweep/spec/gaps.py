"""The cells that a spec's references leave open, known before anything is computed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sweep.models.estimator import Estimator
from sweep.models.screening import Screening
from sweep.numerics.floats import Bools, Ints
from sweep.spec.grid import Block, Grid
from sweep.spec.spec import Spec

_MOST_LISTED = 4
"""Values of an axis. More are given as a range, to keep a gap on one line."""


def _served(screening: Screening, grid: Grid, metric: str, by: Sequence[Estimator], surely: bool) -> Bools:
    """The points at which one of these applies and, if `surely`, is likely to converge too."""
    served = np.zeros(len(screening.points), dtype=bool)
    for estimator in by:
        applies, _ = screening.screen(estimator, metric)
        if surely and applies.any():
            points = screening.points.take(applies)
            levels = grid.values.get(grid.model.level or "", grid.levels)
            applies[applies] = estimator.reaches(points, levels[[levels.argmax()]], grid.model.metric(metric))
        served |= applies
    return served


def _screenings(grid: Grid) -> Iterator[tuple[Block, Ints, Screening]]:
    for block in grid.without_levels().blocks():
        for part in grid.without_levels().parts(block):
            yield block, part.rows, Screening(grid.model, part.points)


def fills_a_gap(
    estimator: Estimator, others: Sequence[Estimator], grids: Sequence[Grid], metrics: Sequence[str]
) -> bool:
    """Whether it applies to a cell that no exact method among the others is likely to serve."""
    exact = [other for other in others if other.role == "exact"]
    return any(
        (screening.screen(estimator, metric)[0] & ~_served(screening, grid, metric, exact, True)).any()
        for grid in (grids if set(metrics) & set(estimator.metrics) else ())
        for *_, screening in _screenings(grid)
        for metric in metrics
    )


@dataclass
class _Gap:
    cells: int = 0
    on_axis: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """The positions that its points take."""

    def where(self, grid: Grid) -> str:
        parts = []
        for axis, positions in self.on_axis.items():
            values = [
                x if isinstance(x, str) else f"{x:g}" for x in grid.values[axis][sorted(positions)].tolist()
            ]
            if len(values) < grid.values[axis].size:
                few = len(values) <= _MOST_LISTED
                parts.append(
                    f"{axis} = {', '.join(values)}" if few else f"{axis} from {values[0]} to {values[-1]}"
                )
        return f", all with {'; '.join(parts)}" if parts else ""


def describe_gaps(spec: Spec) -> Iterator[str]:
    """A sentence for each kind of gap: how many cells, where they lie, and what would fill them."""
    for grid in spec.grids:
        gaps: dict[tuple[str, str], _Gap] = defaultdict(_Gap)
        for block, rows, screening in _screenings(grid):
            for metric in spec.metrics:
                for remedy, points in _open_points(spec, grid, screening, metric):
                    if points.any():
                        gap = gaps[metric, remedy]
                        gap.cells += int(points.sum()) * grid.width(metric)
                        for axis in grid.point_axes:
                            positions = grid.spread(block, axis, np.arange(grid.values[axis].size))
                            gap.on_axis[axis].update(np.unique(positions[rows[points]]).tolist())
        for (metric, remedy), gap in gaps.items():
            law = f" for {grid.law} sessions" * spec.grouped
            yield f"{gap.cells:,} cell{'s' * (gap.cells > 1)} of {metric}{law}{gap.where(grid)}: {remedy}"


def _open_points(spec: Spec, grid: Grid, screening: Screening, metric: str) -> Iterator[tuple[str, Bools]]:
    chosen = [e for e in spec.estimators if e.role != "approximation"]
    names = {e.name for e in chosen}
    others = [e for e in spec.model.estimators.values() if e.role != "approximation" and e.name not in names]
    others = [e for e in others if metric in e.metrics]
    unserved = screening.defined(metric) & ~_served(screening, grid, metric, chosen, False)
    doubtful = screening.defined(metric) & ~unserved & ~_served(screening, grid, metric, chosen, True)
    for surely in (True, False):
        for other in others:
            helps = _served(screening, grid, metric, [other], surely)
            yield f"no reference in this spec applies. Add `{other.name}` to `estimators`.", unserved & helps
            unserved = unserved & ~helps
            if surely:
                yield f"some may be beyond this spec's references. Add `{other.name}`.", doubtful & helps
                doubtful = doubtful & ~helps
    if grid.model.metric(metric).has_level:
        yield "some may be beyond every reference. A larger budget may reach them.", doubtful
    else:
        yield (
            "the moment is barely finite, so it rests on events too rare to simulate at any budget.",
            doubtful,
        )
    able = [e for e in (*chosen, *others) if metric in e.metrics]
    if not able:
        yield "no exact or sampled method gives this metric.", unserved
    for estimator in sorted(able, key=lambda e: e.role == "exact")[:1]:  # a sampler's needs are the fewest
        for exclusion in screening.screen(estimator, metric)[1]:
            yield (
                f"no method gives a reference. `{estimator.name}` {exclusion.reason}.",
                unserved & exclusion.where,
            )
