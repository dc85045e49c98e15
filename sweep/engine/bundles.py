"""Divides a block's missing results into bundles, each worth a task.

Round-off, and the stop at a precision, may depend on all that is asked in one call. So after an interruption
a result is asked for in the same company as before it, and a resumed cube equals an uninterrupted one.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.engine.compute import Bundle
from sweep.engine.plan import BlockPlan
from sweep.models.estimator import Formula, Sampler
from sweep.numerics.floats import Floats, Ints
from sweep.spec.spec import Spec

_MOST_CELLS_IN_A_TASK = 1 << 18
"""One chunk's worth, so that no message is over a few megabytes."""
_SECONDS_OF_A_FORMULA_TASK = 0.5
"""A hundred times Dask's overhead. It is fixed, so that every run cuts a formula's points alike."""


@dataclass(frozen=True)
class Work:
    """A bundle, and where its results go."""

    plan: BlockPlan
    bundle: Bundle
    index: Ints
    """The bundle's points among the plan's."""
    level_index: Ints
    seconds: Floats

    def take(self, part: Ints) -> Self:
        return replace(
            self, bundle=self.bundle.take(part), index=self.index[part], seconds=self.seconds[part]
        )


def divide(spec: Spec, plan: BlockPlan, task_seconds: float) -> Iterator[Work]:
    """A point that costs more than two tasks is alone in its bundle."""
    if isinstance(plan.estimator, Formula):
        yield from _array_work(spec, plan)
        return
    for work in _alike_points(spec, plan):
        long = work.seconds > 2 * task_seconds
        yield from (work.take(np.array([point])) for point in np.flatnonzero(long))
        parts = _parts(np.flatnonzero(~long), work.seconds / task_seconds, work.level_index.size)
        yield from map(work.take, parts)


def _parts(index: Ints, tasks: Floats, width: int) -> list[Ints]:
    """`index` in runs of about one task. `tasks` is each point's cost in tasks."""
    load = np.maximum(tasks[index], width / _MOST_CELLS_IN_A_TASK)
    task_of_point = np.floor(np.cumsum(load) - load)
    return np.split(index, np.flatnonzero(np.diff(task_of_point)) + 1) if index.size else []


def _work(
    spec: Spec, plan: BlockPlan, metrics: list[str], index: Ints, level_index: Ints, seconds: Floats
) -> Work:
    points, levels = plan.points.take(index), plan.levels[level_index]
    bundle = Bundle(spec.model.name, plan.estimator, points, levels, tuple(metrics), spec.seed, plan.sampling)
    return Work(plan, bundle, index, level_index, seconds)


def _alike_points(spec: Spec, plan: BlockPlan) -> Iterator[Work]:
    """For solvers and samplers: groups of points that are asked for the same metrics and levels."""
    names, metrics = list(plan.metrics), list(plan.metrics.values())
    needed = np.array([metric.to_compute for metric in metrics])
    separable = plan.sampling and not plan.sampling.precision
    asked = needed if separable else np.array([metric.applies for metric in metrics]) & needed.any(axis=0)
    patterns = (asked.T << np.arange(len(names))).sum(axis=1)
    for pattern in np.unique(patterns[patterns > 0]):
        index = np.flatnonzero(patterns == pattern)
        chosen = [name for bit, name in enumerate(names) if pattern >> bit & 1]
        level_index = np.arange(plan.levels.size)
        with_level = [plan.metrics[name] for name in chosen if spec.model.metric(name).has_level]
        if with_level and isinstance(plan.estimator, Sampler) and (separable or plan.estimator.levels_apart):
            level_index = np.flatnonzero(np.any([m.missing[index].any(axis=0) for m in with_level], axis=0))
        yield _work(spec, plan, chosen, index, level_index, plan.seconds[index])


def _array_work(spec: Spec, plan: BlockPlan) -> Iterator[Work]:
    """A formula's round-off may depend on the other points too.

    So the cuts lie where they would in an empty cube, whatever the size of the run. A bundle's results of one
    metric are stored in one step, and so an interruption leaves all of them missing or none.
    """
    shares = np.sum([metric.to_compute for metric in plan.metrics.values()], axis=0)
    if not shares.any():
        return
    applies = np.any([metric.applies for metric in plan.metrics.values()], axis=0)
    seconds = plan.seconds if shares[applies].all() else plan.seconds_of(applies)
    for part in _parts(np.flatnonzero(applies), seconds / _SECONDS_OF_A_FORMULA_TASK, plan.levels.size):
        alike = defaultdict(list)
        for name in plan.metrics:
            for index, level_index in _missing_boxes(plan, name, part):
                alike[index.tobytes(), level_index.tobytes()].append((name, index, level_index))
        for boxes in alike.values():
            _, index, level_index = boxes[0]
            share = plan.seconds[index] * len(boxes) / shares[index]
            yield _work(spec, plan, [name for name, *_ in boxes], index, level_index, share)


def _missing_boxes(plan: BlockPlan, name: str, part: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Points and levels: the new points with all levels, and the others with those that they lack."""
    metric = plan.metrics[name]
    part = part[metric.to_compute[part]]
    is_new = metric.missing[part].all(axis=1)
    if is_new.any():
        yield part[is_new], np.arange(plan.levels.size)
    if not is_new.all():
        yield part[~is_new], np.flatnonzero(metric.missing[part[~is_new]].any(axis=0))
