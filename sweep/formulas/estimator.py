"""A user's formula, as an estimator."""

from collections import defaultdict
from functools import partial

import numpy as np

from sweep.common.errors import SpecError
from sweep.common.status import Status
from sweep.formulas.calling import arguments, call_on_cells, is_given, wanted
from sweep.formulas.file import FormulaFile
from sweep.models import get_model
from sweep.models.estimator import Estimate, Formula, Rule
from sweep.models.points import Points
from sweep.numerics.floats import Bools, Floats

_SECONDS_FOR_A_CELL = 1e-6
"""Between NumPy's pace and plain Python's, since either may be used."""
_MOST_TEXTS = 50
"""Errors that hold a point's numbers would otherwise fill the cube's metadata."""
_NOT_CHECKED = "the formula read a file while it was called, and a change to that file is not checked"


class OwnFormula(Formula):
    """It holds text alone, and so reaches any worker."""

    def __init__(self, name: str, function_name: str, source: FormulaFile, model: str) -> None:
        self.name, self._function_name, self._source, self._model = name, function_name, source, model
        marked = source.load().formulas[function_name]
        self.summary = f"a formula in {source.path}"
        self.metrics = (marked.metric.strip().lower(),)
        identity = source.load().identity(function_name)
        self.version, self.unchecked, self._inputs = identity.version, identity.unchecked, identity.inputs
        self._seconds = marked.seconds or _SECONDS_FOR_A_CELL
        functions = [marked.function, *([marked.applies] if marked.applies else [])]
        keys = {key for function in functions for key, required in wanted(function).items() if required}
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

    def seconds(self, points: Points, levels: Floats) -> float:
        return self._seconds * (
            levels.size if get_model(self._model).metric(self.metrics[0]).has_level else 1
        )

    def evaluate(self, points: Points, levels: Floats, metric: str) -> Estimate:
        model, loaded = get_model(self._model), self._source.load()
        if other := loaded.differs_in(self._inputs):
            reason = f"{other} is not the same on the worker as when the spec was read"
            return Estimate().flag(True, Status.FAILED, reason)
        function = loaded.formulas[self._function_name].function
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
