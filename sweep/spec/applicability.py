"""Finds estimators that apply nowhere on a grid, and values that make sense nowhere on it."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from sweep.common.waiting import announced
from sweep.models.estimator import Estimator
from sweep.models.screening import Screening
from sweep.spec.grid import Grid
from sweep.spec.mistakes import Mistakes


def _screenings(grids: Sequence[Grid]) -> Iterator[Screening]:
    with announced("Checking", sum(grid.point_count for grid in grids), "points") as count:
        for grid in map(Grid.without_levels, grids):
            for block in grid.blocks():
                for part in grid.parts(block):
                    yield Screening(grid.model, part.points)
                    count.done += part.rows.size


def applying_nowhere(
    grids: Sequence[Grid], estimators: Sequence[Estimator], metrics: Sequence[str]
) -> dict[str, list[str]]:
    """Each such estimator's name, with its reasons. A grid with no stable point rules nobody out."""
    reasons: dict[str, list[str]] = {}
    unproven = []
    for estimator in estimators:
        if set(metrics) & set(estimator.metrics):
            unproven.append(estimator)
        else:
            reasons[estimator.name] = [f"gives only {', '.join(estimator.metrics)}"]
    for screening in _screenings(grids if unproven else ()):
        if not any(screening.defined(metric).any() for metric in metrics):
            continue
        for estimator in list(unproven):
            found = reasons.setdefault(estimator.name, [])
            if _applies(screening, estimator, metrics, found):
                unproven.remove(estimator)
                del reasons[estimator.name]
        if not unproven:
            break
    return reasons


def _applies(screening: Screening, estimator: Estimator, metrics: Sequence[str], reasons: list[str]) -> bool:
    for metric in metrics:
        applies, exclusions = screening.screen(estimator, metric)
        ruled_out = [exclusion for exclusion in exclusions if exclusion.rule in estimator.rules]
        if applies.any() or any(exclusion.rule and exclusion.rule.finding for exclusion in ruled_out):
            return True
        reasons.extend(exclusion.reason for exclusion in ruled_out if exclusion.reason not in reasons)
    return False


def check_constraints(grids: Sequence[Grid], mistakes: Mistakes) -> None:
    """A value is a mistake if it breaks the model's constraint on its key wherever it occurs.

    A paired point that breaks one is `not_applicable`, as a design may well have a few.
    """
    model = grids[0].model
    keys = {key for key, _ in model.constraints} - {key for grid in grids for key in grid.paired}
    unproven = {key: set(grid.values[key].tolist()) for grid in grids for key in keys & grid.values.keys()}
    broken: dict[str, str] = {}
    # A sound value mostly shows that at one of a few points, so those come first.
    samples = [grid.thinned(key) for key in sorted(unproven) for grid in grids]
    for screening in chain(_screenings(samples), _screenings(grids)):
        points = screening.points
        for key, values in unproven.items():
            fine = np.ones(len(points), dtype=bool)
            for exclusion in screening.invalid:
                if (key, exclusion.rule) in model.constraints:
                    fine &= ~exclusion.where
                    broken[key] = exclusion.reason
            if key in points.numbers:
                values.difference_update(np.unique(points.numbers[key][fine]).tolist())
            elif fine.any():
                values.discard(points.choices.get(key))
        if not any(unproven.values()):
            return
    for key, values in unproven.items():
        for value in sorted(values)[:3]:
            mistakes.add(f"grid.{key}", f"fits no point of the grid: the model {broken[key]}.", value)
