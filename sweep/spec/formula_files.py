"""Loads the files that a spec names under `formulas`, and checks the formulas in them."""

import logging
import os
import traceback
from collections.abc import Iterable, Iterator, Set
from contextvars import ContextVar
from numbers import Real
from pathlib import Path
from typing import Any

from sweep.common.decoding import decode
from sweep.common.errors import suggest
from sweep.common.names import expanded
from sweep.formulas.calling import offered, wanted
from sweep.formulas.estimator import OwnFormula
from sweep.formulas.file import FormulaFile
from sweep.formulas.mark import MarkedFormula
from sweep.models.estimator import Estimator
from sweep.models.model import Model
from sweep.spec.mistakes import Mistakes
from sweep.spec.values import in_order, is_list, word

_loading: ContextVar[Set[str]] = ContextVar("loading", default=frozenset())
"""The texts of the files that are being run."""


class _NamesItself(Exception):
    pass


def load_formulas(
    given: Any, spec_path: Path | None, model: Model, mistakes: Mistakes
) -> dict[str, Estimator]:
    """Paths count from the spec's folder. This runs the files."""
    found: dict[str, Estimator] = {}
    paths = set()
    for file in in_order(given) if is_list(given) else [given]:
        if not isinstance(file, str | os.PathLike):
            mistakes.add("formulas", 'must name Python files, as in formulas = ["mine.py"].', file)
            continue
        file = os.fspath(file)
        path = (spec_path.parent if spec_path else Path()) / expanded(file.replace("\\", "/"))
        source = None if path in paths else _load(path, file, mistakes)
        paths.add(path)
        if source is None:
            continue
        for function_name, marked in source.load().formulas.items():
            name, faults = word(function_name), list(_faults(marked, model))
            if name in model.estimators or name in found:
                faults.append("has the name of another estimator. Rename it.")
            for fault in faults:
                mistakes.add("formulas", f"`{function_name}` {fault}", file)
            if not faults:
                found[name] = OwnFormula(name, function_name, source, model.name)
    return found


def warn_of_unchecked(estimators: Iterable[Estimator]) -> None:
    for estimator in estimators:
        if isinstance(estimator, OwnFormula) and estimator.unchecked:
            logging.getLogger("sweep").warning(
                "What the formula `%s` reads through `%s` cannot be checked for changes, so each run "
                "computes it again. To keep its results, read its data at the top level of its file, with "
                "`open` or NumPy.",
                estimator.name,
                estimator.unchecked,
            )


def _load(path: Path, file: str, mistakes: Mistakes) -> FormulaFile | None:
    try:
        source = FormulaFile(str(path.absolute()), decode(path.read_bytes()).removeprefix("\ufeff"))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        mistakes.add(
            "formulas", f"{path} cannot be read: {cause}. Give its path from the spec's folder.", file
        )
        return None
    if source.text in _loading.get():
        raise _NamesItself
    token = _loading.set({*_loading.get(), source.text})
    try:
        if source.load().formulas:
            return source
        mistakes.add("formulas", "has no formula. Put `@sweep.formula(METRIC)` above a function.", file)
    except _NamesItself:
        remedy = 'runs a spec that names the file itself. Put that below `if __name__ == "__main__":`.'
        mistakes.add("formulas", remedy, file)
    except SyntaxError as error:
        mistakes.add("formulas", f"line {error.lineno} is not valid Python: {error.msg}. Mend it.", file)
    except (Exception, SystemExit) as error:
        frames = traceback.walk_tb(error.__traceback__)
        lines = [line for frame, line in frames if frame.f_globals.get("__file__") == source.path]
        where = f"line {lines[-1]}" if lines else "it"
        mistakes.add("formulas", f"{where} raised {type(error).__name__}: {error}. Mend it.", file)
    finally:
        _loading.reset(token)
    return None


def _faults(marked: MarkedFormula, model: Model) -> Iterator[str]:
    metrics = {metric.name: metric for metric in model.metrics}
    metric = metrics.get(marked.metric.strip().lower()) if isinstance(marked.metric, str) else None
    if metric is None:
        yield f"gives the unknown metric {marked.metric!r}. {suggest(str(marked.metric), metrics)}"
    if marked.seconds is not None and not (isinstance(marked.seconds, Real) and 0 < marked.seconds < 1e6):
        yield f"has seconds = {marked.seconds!r}. Give the time of one cell, such as 0.1."
    if marked.applies is not None and not callable(marked.applies):
        yield "has an `applies` that is no function. Write one such as `lambda rho: rho > 0.5`."
        return
    if marked.applies and model.level in wanted(marked.applies):
        yield f"has an `applies` that takes the level `{model.level}`. Return NaN at other levels instead."
    if metric and not metric.has_level and wanted(marked.function).get(model.level or ""):
        yield f"takes `{model.level}`, and `{metric.name}` has no level. Remove the argument."
    for function in filter(None, (marked.function, marked.applies)):
        for name, required in wanted(function).items():
            if required and name not in offered(model):
                yield f"takes the unknown argument `{name}`. {suggest(name, offered(model))}"
