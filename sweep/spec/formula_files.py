"""Loads the files and functions that a spec has under `formulas`, and checks them."""

import logging
import os
import traceback
from collections.abc import Iterable, Iterator, Mapping, Set
from contextvars import ContextVar
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from sweep.common.decoding import decode
from sweep.common.errors import suggest
from sweep.common.names import expanded
from sweep.formulas.calling import offered, required_keys, wanted
from sweep.formulas.estimator import OwnCode, OwnFormula, OwnSampler
from sweep.formulas.file import FormulaFile
from sweep.formulas.function import FormulaFunction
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
    top: Mapping[str, Any], spec_path: Path | None, model: Model, reserved: list[str], mistakes: Mistakes
) -> tuple[dict[str, Estimator], list[str]]:
    """The sound ones by name, and the names of the others. This runs the files."""
    found: dict[str, Estimator] = {}
    faulty: list[str] = []
    for source, shown in _sources(top, spec_path, mistakes):
        for function_name, marked in source.load().formulas.items():
            name, faults = word(function_name), list(_faults(marked, model))
            if name in model.estimators or name in found:
                faults.append("has the name of another estimator. Rename it.")
            elif marked.samples and name in reserved:
                faults.append("has the name of a spec's key, which its table would need. Rename it.")
            for fault in faults:
                mistakes.add("formulas", f"`{function_name}` {fault}", shown)
            if faults:
                faulty.append(name)
            else:
                found[name] = (OwnSampler if marked.samples else OwnFormula)(
                    name, function_name, source, model.name
                )
    return found, faulty


def name_of(item: Any) -> str:
    """Of a path, or of a function however it is wrapped."""
    if isinstance(item, MarkedFormula | partial):
        return name_of(item.function if isinstance(item, MarkedFormula) else item.func)
    return getattr(item, "__name__", type(item).__name__) if callable(item) else str(item)


def _sources(
    top: Mapping[str, Any], spec_path: Path | None, mistakes: Mistakes
) -> Iterator[tuple[FormulaFile | FormulaFunction, str]]:
    """Each with what messages call it. Paths count from the spec's folder."""
    given, seen = top.get("formulas", []), []
    for item in in_order(given) if is_list(given) else [given]:
        source: FormulaFile | FormulaFunction | None = None
        if callable(item):
            source = None if item in seen else _snapshot(item, top.get("metrics"), mistakes)
            seen.append(item)
        elif isinstance(item, str | os.PathLike):
            path = (spec_path.parent if spec_path else Path()) / expanded(os.fspath(item).replace("\\", "/"))
            source = None if path in seen else _load(path, os.fspath(item), mistakes)
            seen.append(path)
        else:
            mistakes.add(
                "formulas", 'must hold Python files or functions, as in formulas = ["mine.py"].', item
            )
        if source:
            yield source, name_of(item)


def _snapshot(function: Any, metrics: Any, mistakes: Mistakes) -> FormulaFunction | None:
    name, metrics = name_of(function), in_order(metrics) if is_list(metrics) else [metrics or "overflow"]
    if not name.isidentifier():
        mistakes.add("formulas", "has no name to give its estimator. Define it with `def`.", name)
        return None
    if not isinstance(function, MarkedFormula):
        if len(metrics) != 1:
            mistakes.add(
                "formulas", "does not say which metric it gives. Put `@sweep.formula(METRIC)` above it.", name
            )
            return None
        function = MarkedFormula(function, word(metrics[0]), None, None)
    try:
        source = FormulaFunction.of(name, function)
        wanted(source.formulas[name].function)  # it must come back from its pickle, with a signature
    except Exception as error:
        remedy = "Let it name only code and plain data, or put it in a file."
        mistakes.add(
            "formulas", f"cannot be sent to workers ({type(error).__name__}: {error}). {remedy}", name
        )
        return None
    return source


def warn_of_unchecked(estimators: Iterable[Estimator]) -> None:
    for estimator in estimators:
        if isinstance(estimator, OwnCode) and estimator.unchecked:
            logging.getLogger("sweep").warning(
                "What the formula `%s` reads through `%s` cannot be checked for changes, so each run "
                "computes it again. To keep its results, read its data before it is called: at the top level "
                "of its file or notebook, with `open` or NumPy.",
                estimator.name,
                estimator.unchecked,
            )


def _load(path: Path, file: str, mistakes: Mistakes) -> FormulaFile | None:
    try:
        source = FormulaFile(str(path.absolute()), decode(path.read_bytes()).removeprefix("\ufeff"))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        remedy = "Give its path from the spec's folder."
        if not file.lower().endswith(".py"):
            remedy = "A spec file, as for `sweep submit`, cannot carry a function. Name its .py file."
        mistakes.add("formulas", f"{path} cannot be read: {cause}. {remedy}", file)
        return None
    if source.text in _loading.get():
        raise _NamesItself
    token = _loading.set({*_loading.get(), source.text})
    try:
        if source.load().formulas:
            return source
        mistakes.add(
            "formulas",
            "has no formula. Put `@sweep.formula(METRIC)` or `@sweep.sampler(METRIC)` above a function.",
            file,
        )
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
    if marked.samples and next(iter(wanted(marked.function)), "rho") in offered(model):
        yield "must take a generator as its first argument, as in `def mine(rng, rho, b)`."
    for name in sorted(required_keys(marked) - set(offered(model))):
        yield f"takes the unknown argument `{name}`. {suggest(name, offered(model))}"
