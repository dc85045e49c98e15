"""A user's formula or simulator, as an estimator."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sweep.common.errors import SpecError
from sweep.common.status import Status
from sweep.formulas.calling import (
    arguments,
    call_on_cells,
    is_given,
    plain_arguments,
    replicate,
    required_keys,
)
from sweep.formulas.file import FormulaFile
from sweep.formulas.function import FormulaFunction
from sweep.models import get_model
from sweep.models.estimator import Estimate, Estimator, Experiment, Formula, Rule, Sampler
from sweep.models.points import Points
from sweep.models.replication import intervals
from sweep.numerics.floats import Bools, Floats

_SECONDS_FOR_A_CELL = 1e-6
"""Between NumPy's pace and plain Python's, since either may be used."""
_SECONDS_FOR_A_REPLICATION = 0.01
"""A short run of SimPy. Too high a guess costs a few more tasks, and too low a one leaves workers idle."""
_MOST_BATCHES = 256
"""Each is a piece with a random stream of its own, so this many feed a large cluster."""
_MOST_TEXTS = 50
"""Errors that hold a point's numbers would otherwise fill the cube's metadata."""
_NOT_CHECKED = "the formula read a file while it was called, and a change to that file is not checked"


class OwnCode(Estimator):
    """It holds a text or a pickle alone, and so reaches any worker."""

    usual_seconds: float

    def __init__(
        self, name: str, function_name: str, source: FormulaFile | FormulaFunction, model: str
    ) -> None:
        self.name, self._function_name, self._source, self._model = name, function_name, source, model
        marked = source.load().formulas[function_name]
        self.summary = f"the user's own, from {source.path}"
        self.metrics = (marked.metric.strip().lower(),)
        identity = source.load().identity(function_name)
        self.version, self.unchecked, self._inputs = identity.version, identity.unchecked, identity.inputs
        self._seconds = marked.seconds or self.usual_seconds
        keys = required_keys(marked)
        keys.discard(get_model(model).level or "")
        self.rules = tuple(Rule(f"`{key}`", partial(self._has, key)) for key in sorted(keys))
        if marked.applies:
            self.rules += (Rule("its own condition `applies` to hold", self._applies),)

    def _has(self, key: str, points: Points) -> bool:
        return is_given(get_model(self._model), points, key)

    def _applies(self, points: Points) -> Bools:
        condition = self._source.load().formulas[self._function_name].applies
        assert condition
        given = arguments(condition, get_model(self._model), points)
        with self._source.load().calling():
            holds, errors = call_on_cells(condition, given, (len(points), 1))
        for error in errors.values():
            raise SpecError(f"{self._source.path}: `applies` of `{self.name}` raised {error!r}. Mend it.")
        return np.nan_to_num(holds[:, 0]) != 0

    def _function(self) -> Callable[..., Any]:
        if other := self._source.load().differs_in(self._inputs):
            raise _OtherInputs(f"{other} is not the same on the worker as when the spec was read")
        return self._source.load().formulas[self._function_name].function


class _OtherInputs(Exception):
    pass


class OwnFormula(OwnCode, Formula):
    usual_seconds = _SECONDS_FOR_A_CELL

    def seconds(self, points: Points, levels: Floats) -> float:
        return self._seconds * (
            levels.size if get_model(self._model).metric(self.metrics[0]).has_level else 1
        )

    def evaluate(self, points: Points, levels: Floats, metric: str) -> Estimate:
        model, loaded = get_model(self._model), self._source.load()
        try:
            function = self._function()
        except _OtherInputs as other:
            return Estimate().flag(True, Status.FAILED, str(other))
        has_level = model.metric(metric).has_level
        given = arguments(function, model, points, levels if has_level else None)
        with loaded.calling() as files:
            values, errors = call_on_cells(function, given, (len(points), levels.size if has_level else 1))
        cells_by_reason = defaultdict(list)
        for cell, error in errors.items():
            cells_by_reason[f"{type(error).__name__}: {error}"].append(
                np.ravel_multi_index(cell, values.shape)
            )
        values = values if has_level else values[:, 0]
        estimate = Estimate(values).flag(np.isnan(values), Status.NOT_APPLICABLE, "the formula gives NaN")
        if files and not self.unchecked:
            estimate = estimate.flag_first(True, Status.OK, _NOT_CHECKED)
        return _with_failures(estimate, cells_by_reason)


class OwnSampler(OwnCode, Sampler):
    """The mean of the user's replications. Each batch of them is a piece."""

    usual_seconds = _SECONDS_FOR_A_REPLICATION
    unit = "replications"
    default_budget, precision_budget, pilot_budget, least_budget = 1000, 100_000, 64, intervals.FEWEST_HITS

    def seconds(self, points: Points, levels: Floats) -> float:
        return self._seconds

    def point_of(self, points: Points) -> Points:
        return points

    def pieces(self, experiment: Experiment[Points]) -> int:
        return min(experiment.budget, _MOST_BATCHES)

    def sample(self, experiment: Experiment[Points], piece: int) -> Floats:
        """The number of replications, then their sum at each level."""
        model, function = get_model(self._model), self._function()
        levels = experiment.levels if model.metric(self.metrics[0]).has_level else None
        given = plain_arguments(function, model, experiment.point, levels)
        rng = np.random.default_rng(experiment.seeds(piece))
        count = len(range(piece, experiment.budget, self.pieces(experiment)))
        with self._source.load().calling():
            total = sum(
                replicate(function, rng, given, 1 if levels is None else levels.size) for _ in range(count)
            )
        return np.append(count, total)

    def summarise(self, experiment: Experiment[Points], tallies: Floats) -> Mapping[str, Estimate]:
        metric, counts, totals = (
            get_model(self._model).metric(self.metrics[0]),
            tallies[:, :1],
            tallies[:, 1:],
        )
        estimate = intervals.ratio_estimate(totals, np.broadcast_to(counts, totals.shape))
        if metric.probability:  # where it was never seen, or always, the replications still bound it
            unseen = min(3 / experiment.budget, 1.0)
            low = np.where((totals == counts).all(axis=0), 1 - unseen, np.asarray(estimate.low))
            high = np.where(totals.any(axis=0), np.asarray(estimate.high), unseen)
            high = np.maximum(np.minimum(high, 1.0), np.asarray(estimate.value))
            # Unbiased replications may exceed 1, and so may their mean, within its error.
            estimate = replace(estimate, low=low, high=high).flag(
                low > 1, Status.FAILED, "the replications' mean is above 1: return a share, not a count"
            )
        negative = np.asarray(estimate.value) < 0
        return {metric.name: estimate.flag(negative, Status.FAILED, "the replications' mean is negative")}


def _with_failures(estimate: Estimate, cells_by_reason: dict[str, list[np.intp]]) -> Estimate:
    """Each text costs a mask of all cells, so only the first few are kept."""
    groups = list(cells_by_reason.items())
    if len(groups) > _MOST_TEXTS:
        rest = [cell for _, cells in groups[_MOST_TEXTS:] for cell in cells]
        groups = [*groups[:_MOST_TEXTS], ("one of many errors; run this point alone to see it", rest)]
    for reason, cells in groups:
        where = np.zeros(np.shape(estimate.value), dtype=bool)
        where.flat[cells] = True
        estimate = estimate.flag(where, Status.FAILED, reason)
    return estimate
