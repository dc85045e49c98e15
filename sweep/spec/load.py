"""Reads a spec, and reports all of its mistakes at once."""

import math
import os
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sweep.common.errors import SpecError, nearest, suggest
from sweep.common.names import expanded, parameter_name
from sweep.models import get_model, model_names
from sweep.models.estimator import Estimator, Sampler, Solver
from sweep.models.model import Model
from sweep.spec.applicability import applying_nowhere, check_constraints
from sweep.spec.formula_files import load_formulas, name_of, warn_of_unchecked
from sweep.spec.gaps import fills_a_gap
from sweep.spec.grid_table import GridTable
from sweep.spec.mistakes import Mistakes
from sweep.spec.point_table import read_points
from sweep.spec.spec import MAX_BUDGET, Sampling, Spec, fits
from sweep.spec.text import read_toml
from sweep.spec.values import BadValue, in_order, is_list, read_count, read_number, word

SpecLike = str | os.PathLike[str] | Mapping[str, Any]

_KEYS = ("model", "title", "estimators", "metrics", "seed", "formulas", "grid", "points")
_LONGEST_LIST = 10_000
"""Every reader parses the metadata, and the coordinate has the values anyway."""
_SOLVER_BUDGETS = 10**8, 10**15
"""Floating-point operations: from milliseconds to hours."""


def load_spec(source: SpecLike | Spec, in_memory: bool = False) -> Spec:
    """Read a TOML file or a dict, for a cube in a store or `in_memory`. Raises `SpecError`."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        return _build(source, None, Mistakes("The spec"), in_memory)
    if not isinstance(source, str | os.PathLike):
        raise SpecError(f"A spec is the path of a TOML file, or a dict, not {type(source).__name__}.")
    path = expanded(source)
    mistakes = Mistakes(str(path))
    return _build(read_toml(path, mistakes), path, mistakes, in_memory)


def _build(raw: Mapping[str, Any], path: Path | None, mistakes: Mistakes, in_memory: bool) -> Spec:
    top = _table(raw, "", mistakes)
    model = _read_model(top, mistakes)
    formulas, faulty = load_formulas(top, path, model, [*_KEYS], mistakes)
    known = model.estimators | formulas
    samplers = {name: e for name, e in known.items() if isinstance(e, Sampler)}
    solvers = {name: e for name, e in known.items() if isinstance(e, Solver) and e.takes_budget}
    _check_keys(top, [*_KEYS, *samplers, *solvers, *faulty], "", model, mistakes)
    known |= {name: _read_solver(solver, top, model, mistakes) for name, solver in solvers.items()}
    seed = _read_seed(top, mistakes)
    sampling = {name: _read_sampling(sampler, top, model, mistakes) for name, sampler in samplers.items()}
    title = top.get("title", "")
    if not isinstance(title, str):
        mistakes.add("title", "must be text, in quotes.", title)
    else:  # macOS keeps accents apart from their letters
        title = top["title"] = unicodedata.normalize("NFC", title)

    points = read_points(top["points"], path, model, mistakes) if "points" in top else None
    if not isinstance(top.setdefault("grid", {}) if points else top.get("grid"), Mapping):
        fault = "is no table" if "grid" in top else "is missing"
        mistakes.add("grid", f"{fault}. Put the axes below a line [grid]; `sweep init` writes an example.")
        mistakes.raise_if_any()
    table = GridTable(model, top["grid"], _homes(model), mistakes, points)
    has_level = model.level in table.given.keys() | table.misspelt
    metrics = _read_names(top, "metrics", [metric.name for metric in model.metrics], mistakes)
    if metrics is None:
        metrics = list(model.default_level_metrics if has_level else model.default_metrics)
    grids = table.grids(with_level=any(model.metric(metric).has_level for metric in metrics))

    named = _read_names(top, "estimators", known, mistakes)
    defaults = [name for name, e in model.estimators.items() if e.by_default or e.fills_gaps]
    # A formula in the spec's own files is wanted unless `estimators` picks among them.
    own = [] if set(named or ()) & formulas.keys() else list(formulas)
    estimators = [known[name] for name in [*(defaults if named is None else named), *own]]

    if grids and metrics:
        asked = [*(named or ()), *own]
        # Applying somewhere on a sample of the grid is quickly seen, and gives the least size of the cube.
        doubtful = applying_nowhere([grid.thinned() for grid in grids], estimators, metrics)
        optional = [e for e in estimators if e.fills_gaps and named is None]
        sure = {e.name for e in estimators if e.name in asked or not (e.name in doubtful or e in optional)}
        if fits(grids, metrics, len(sure), in_memory, mistakes):
            check_constraints(grids, mistakes)
            estimators = [
                e for e in estimators if e not in optional or fills_a_gap(e, estimators, grids, metrics)
            ]
            nowhere = applying_nowhere(grids, [e for e in estimators if e.name in doubtful], metrics)
            estimators = _drop_or_report(estimators, nowhere, asked, mistakes)
            fits(grids, metrics, len(estimators), in_memory, mistakes)
    mistakes.raise_if_any()
    warn_of_unchecked(estimators)

    sampling = {e.name: sampling[e.name] for e in estimators if e.name in sampling}
    record = {
        "model": model.name,
        "estimators": [e.name for e in estimators],
        "metrics": metrics,
        "seed": seed,
    }
    record |= {key: plain(top[key]) for key in ("title", "formulas") if top.get(key, "") != ""}
    record["grid"] = grid_record(table)
    if points:  # the coordinates have the rows
        record["points"] = [*points.keys, *points.labels]
    record |= {name: {k: v for k, v in vars(s).items() if v is not None} for name, s in sampling.items()}
    record |= {e.name: {"budget": e.budget} for e in estimators if isinstance(e, Solver) and e.budget}
    grouped = "duration" in table.axes
    return Spec(
        model, tuple(grids), grouped, tuple(estimators), tuple(metrics), seed, sampling, title, record, path
    )


def _table(raw: Mapping[str, Any], prefix: str, mistakes: Mistakes) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in raw.items():
        if word(key) in table:
            mistakes.add(f"{prefix}{key}", f"gives `{word(key)}` a second time. Keep one.")
        table[word(key)] = value
    return table


def _homes(model: Model) -> dict[str, str]:
    homes = {parameter.name: "under [grid]" for parameter in model.parameters}
    homes |= dict.fromkeys(("budget", "precision"), "under [simulation]")
    return homes | dict.fromkeys(_KEYS, "to the top of the file, above the first [table]")


def _check_keys(
    table: Mapping[str, Any], known: list[str], prefix: str, model: Model, mistakes: Mistakes
) -> None:
    homes = _homes(model)
    for key, value in table.items():
        if key not in known:
            home = homes.get(parameter_name(key))
            remedy = f"Move it {home}." if home else suggest(key, known)
            mistakes.add(prefix + key, f"is not a key here. {remedy}", value)


def _read_model(top: Mapping[str, Any], mistakes: Mistakes) -> Model:
    name, names = word(top.get("model", "")), model_names()
    if name in names:
        return get_model(name)
    if "model" in top:
        mistakes.add("model", f"is unknown. {suggest(name, names)}", top["model"])
    else:
        mistakes.add("model", f'is missing. Add a line such as model = "slotted". {suggest("", names)}')
    # The other keys can still be checked if it is clear which model was meant.
    near = nearest(name, names)
    if not near:
        mistakes.raise_if_any()
    return get_model(near or name)


def _read_seed(top: Mapping[str, Any], mistakes: Mistakes) -> int:
    try:
        return read_count(top.get("seed", 0), 0, 2**63 - 1)
    except BadValue as bad:
        mistakes.add("seed", bad.remedy, bad.value)
        return 0


def _settings(
    name: str, keys: list[str], top: Mapping[str, Any], model: Model, mistakes: Mistakes
) -> dict[str, Any]:
    """The table that has an estimator's name."""
    raw = top.get(name, {})
    if not isinstance(raw, Mapping):
        mistakes.add(name, f"must be a table with {', and perhaps '.join(f'`{key}`' for key in keys)}.", raw)
        return {}
    table = _table(raw, f"{name}.", mistakes)
    _check_keys(table, keys, f"{name}.", model, mistakes)
    return table


def _read_solver(solver: Solver, top: Mapping[str, Any], model: Model, mistakes: Mistakes) -> Solver:
    table = _settings(solver.name, ["budget"], top, model, mistakes)
    try:
        return solver.within(read_count(table["budget"], *_SOLVER_BUDGETS)) if "budget" in table else solver
    except BadValue as bad:
        mistakes.add(f"{solver.name}.budget", bad.remedy, bad.value)
        return solver


def _read_sampling(sampler: Sampler, top: Mapping[str, Any], model: Model, mistakes: Mistakes) -> Sampling:
    budget, precision = sampler.default_budget, sampler.default_precision
    table, prefix = _settings(sampler.name, ["budget", "precision"], top, model, mistakes), f"{sampler.name}."
    if "budget" in table:  # by itself a budget is fixed, so that a grown cube equals a fresh one
        precision = None
    elif "precision" in table:
        budget = sampler.precision_budget or budget
    try:
        budget = read_count(table.get("budget", budget), sampler.least_budget, MAX_BUDGET)
    except BadValue as bad:
        mistakes.add(prefix + "budget", bad.remedy, bad.value)
    try:
        if table.get("precision") is not None and not 0 < (precision := read_number(table["precision"])) < 1:
            raise BadValue("must be a relative half-width between 0 and 1, such as 0.05.", precision)
    except BadValue as bad:
        mistakes.add(prefix + "precision", bad.remedy, bad.value)
    return Sampling(budget, precision)


def _read_names(
    top: Mapping[str, Any], key: str, known: Iterable[str], mistakes: Mistakes
) -> list[str] | None:
    if top.get(key) is None:
        return None
    given = in_order(top[key]) if is_list(top[key]) else [top[key]]
    if not given:
        mistakes.add(key, "is empty. Name at least one, or leave the key out for the default.", given)
    for name in given:
        if word(name) not in known:
            mistakes.add(key, f"is unknown. {suggest(word(name), known)}", name)
    return [name for name in dict.fromkeys(map(word, given)) if name in known]


def _drop_or_report(
    estimators: list[Estimator], nowhere: Mapping[str, list[str]], asked: list[str], mistakes: Mistakes
) -> list[Estimator]:
    kept = [estimator for estimator in estimators if estimator.name not in nowhere]
    for name in asked:
        if name in nowhere:
            why = ", or ".join(nowhere[name])
            mistakes.add(
                "estimators", f"applies nowhere on this grid: it {why}. Remove it, or change the grid.", name
            )
    if not kept and not asked and not mistakes.lines:
        mistakes.add(
            "estimators", "none of the default ones gives these metrics on this grid. See `sweep list`."
        )
    return kept


def plain(text_or_paths: Any) -> str | list[str]:
    return list(map(name_of, text_or_paths)) if is_list(text_or_paths) else name_of(text_or_paths)


def grid_record(table: GridTable) -> dict[str, Any]:
    return {name: _values(table, name) for name in table.given if name not in table.points.keys}


def _values(table: GridTable, name: str) -> Any:
    given = table.given[name]
    if isinstance(given, Mapping):
        return {word(k): bool(v) if word(k) in ("log", "round") else read_number(v) for k, v in given.items()}
    if (count := table.values[name].size) > _LONGEST_LIST:
        return f"{count} values: see the coordinate"
    values = ["inf" if value == math.inf else value for value in table.values[name].tolist()]
    return values if name in table.axes else values[0]
