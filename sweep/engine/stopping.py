"""When sampling stops.

With a `precision`, fresh and ever larger experiments are run until one meets it. None is pooled with an
earlier one, so a point that needs the whole budget gets just the result that it would get without.
"""

import math
from collections.abc import Mapping

import numpy as np

from sweep.cube.cells import HIGH, LOW, STATUS, VALUE, Cells
from sweep.models.estimator import Sampler
from sweep.spec.spec import Sampling
from sweep.status import Status

_BLIND_GROWTH = 8
_LARGEST_GROWTH = 64


def first_budget(sampler: Sampler, sampling: Sampling) -> int:
    return _capped(sampler.pilot_budget, sampling) if sampling.precision else sampling.budget


def next_budget(budget: int, results: Mapping[str, Cells], sampling: Sampling) -> int | None:
    """The budget to try after one that gave `results`, or None to stop."""
    if budget >= sampling.budget or not sampling.precision:
        return None
    growth = 0.0
    for cells in results.values():
        status = cells.arrays[STATUS]
        if (status == Status.UNCONVERGED).any():
            growth = max(growth, _BLIND_GROWTH)
        wide = (status == Status.OK) & ~cells.meets(sampling.precision)
        if wide.any():
            with np.errstate(all="ignore"):
                half_width = (cells.get(HIGH) - cells.get(LOW))[wide] / np.abs(2 * cells.get(VALUE)[wide])
                needed = 1.2 * (np.nan_to_num(half_width, nan=1.0).max() / sampling.precision) ** 2
            growth = max(growth, min(needed, _LARGEST_GROWTH))
    return _capped(budget * 2 ** math.ceil(math.log2(growth)), sampling) if growth else None


def _capped(budget: int, sampling: Sampling) -> int:
    """Trials stay within a quarter of the budget, so that together they cost less than half of it."""
    return budget if 4 * budget <= sampling.budget else sampling.budget
