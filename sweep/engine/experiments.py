"""A sampler's experiments at one point: the seed of each, and when they stop."""

import hashlib
import json
import math
from collections.abc import Mapping

import numpy as np

from sweep.common.status import Status
from sweep.cube.results import HIGH, LOW, STATUS, VALUE, Results
from sweep.models.estimator import Sampler
from sweep.models.model import Model
from sweep.models.points import Points
from sweep.numerics.floats import Floats, Ints, without_round_off
from sweep.spec.spec import Sampling

_BLIND_GROWTH = 8
"""With no interval to go by, a few such steps reach any default budget."""
_LARGEST_GROWTH = 64
"""A small trial's width is itself too uncertain for a longer step."""


def point_key(model: Model, points: Points, index: int) -> dict[str, float | str]:
    """What identifies a point: its values, and never its position in a grid or a worker.

    Defaults and unused keys are left out, so that neither a grown grid nor a later release with one more
    parameter changes a seed. Nor does round-off in a value.
    """
    key: dict[str, float | str] = {}
    for parameter in model.parameters:
        name = parameter.name
        if (name in points.choices or name in points.numbers) and model.uses(name, points.choices):
            value = points.choices[name] if name in points.choices else float(points.numbers[name][index])
            if value != parameter.default:
                key[name] = value if isinstance(value, str) else without_round_off(value)
    return key


def experiment_seed(seed: int, estimator: str, key: dict[str, float | str], budget: int) -> int:
    text = json.dumps([seed, estimator, key, budget], sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "big")


def first_budget(sampler: Sampler, sampling: Sampling) -> int:
    return _capped(sampler.pilot_budget, sampling) if sampling.precision else sampling.budget


def next_budgets(budget: int, results: Mapping[str, Results], sampling: Sampling, by_level: bool) -> Ints:
    """The budget to try after one that gave `results`, or 0 to stop: one for each level, or one for all.

    With a `precision`, fresh and ever larger experiments are made until one meets it. None is pooled with an
    earlier one, so a point that needs the whole budget gets just the result that it would get without.
    """
    if budget >= sampling.budget or not sampling.precision:
        return np.zeros(1, dtype=int)
    growths = [_growth(cells, sampling.precision) for cells in results.values()]
    needed = np.max(growths, axis=0) if by_level else [max(each.max() for each in growths)]
    return np.array([_capped(budget * 2 ** math.ceil(math.log2(g)), sampling) if g else 0 for g in needed])


def _growth(cells: Results, precision: float) -> Floats:
    """By level: how many times larger the budget should be, or 0 where it suffices."""
    status = cells.arrays[STATUS]
    with np.errstate(all="ignore"):
        half_width = (cells.get(HIGH) - cells.get(LOW)) / np.abs(2 * cells.get(VALUE))
        needed = np.minimum(1.2 * (np.nan_to_num(half_width, nan=1.0) / precision) ** 2, _LARGEST_GROWTH)
    wide = (status == Status.OK) & ~cells.meets(precision)
    return np.select([status == Status.UNCONVERGED, wide], [_BLIND_GROWTH, needed]).ravel()


def _capped(budget: int, sampling: Sampling) -> int:
    """Trials stay within a quarter of the budget, so that together they cost less than half of it."""
    return budget if 4 * budget <= sampling.budget else sampling.budget
