"""What this release knows of a cube without its attributes, which xarray drops when it combines cubes."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sweep.common.status import reason_code
from sweep.cube.layout import FINGERPRINT_KEY
from sweep.models import get_model, model_names
from sweep.models.model import Model
from sweep.models.points import Points
from sweep.models.screening import Screening, standard_reasons

_TABLES = ("estimators", "reasons")
_NO_POINT = (LookupError, StopIteration, TypeError, ValueError)
"""What a model raises for coordinates that do not make a point."""


def model_of(metric: str, recorded: object = None) -> Model | None:
    """The model that has this metric, or else the recorded one: a user may rename a metric."""
    names = sorted(model_names(), key=lambda name: name != recorded)
    for model in map(get_model, names):
        if any(known.name == metric for known in model.metrics):
            return model
    return get_model(names[0]) if names[0] == recorded else None


def recorded_model(attrs: Mapping[str, Any]) -> Model | None:
    return get_model(attrs["model"]) if attrs.get("model") in model_names() else None


def known_roles(model: Model | None) -> dict[str, str]:
    """A user's formula cannot take a name of its model's, so such a name always has this role."""
    return {name: estimator.role for name, estimator in model.estimators.items()} if model else {}


def known_reasons(model: Model | None) -> dict[int, str]:
    """A code is a checksum of its text, so it means the same in every cube and every release."""
    return {reason_code(text): text for text in standard_reasons(model)} if model else {}


def references_at(model: Model | None, metric: str, cells: Sequence[Mapping[str, Any]]) -> dict[str, bool]:
    """The exact and sampled estimators that give a metric in some of these cells, and whether in all.

    A cell is its coordinates. If those do not make a point, as in a cube that has lost some, all may apply.
    """
    if model is None:
        return {}
    able = [e for e in model.estimators.values() if e.role != "approximation" and metric in e.metrics]
    try:
        screenings = [Screening(model, _point(model, cell)) for cell in cells]
        applies = {e.name: [screening.screen(e, metric)[0].all() for screening in screenings] for e in able}
    except _NO_POINT:
        return {e.name: False for e in able}
    return {name: all(where) for name, where in applies.items() if any(where)}


def budget_may_help(model: Model | None, metric: str, name: str, cells: Sequence[Mapping[str, Any]]) -> bool:
    """Whether a sampler may converge in some of these cells. A barely finite moment is beyond any budget."""
    with suppress(*_NO_POINT):
        if model and not (known := model.metric(metric)).has_level:
            points = (_point(model, cell) for cell in cells)
            return any(np.any(model.estimators[name].reaches(point, np.zeros(1), known)) for point in points)
    return True


def _point(model: Model, cell: Mapping[str, Any]) -> Points:
    given = [p for p in model.parameters if p.name in cell and p.name != model.level]
    if sum(p.one_of == model.parameter("rho").one_of != "" for p in given) > 1:
        given.remove(model.parameter("rho"))  # it follows from the others
    numbers = {p.name: np.array([cell[p.name]], dtype=float) for p in given if not p.choices}
    return model.points(numbers, {p.name: str(cell[p.name]) for p in given if p.choices})


def combine_attrs(attrs: Sequence[Mapping[str, Any]], context: object = None) -> dict[str, Any]:
    """Join cubes' attributes, as the `combine_attrs` of `xarray.merge`, `concat` and `combine_by_coords`.

    Parameters
    ----------
    attrs : sequence of dict
        The attributes of each cube.
    context : object, optional
        Given by xarray, and not used.

    Returns
    -------
    dict
        The roles and reasons of all the cubes, and each other attribute on which they agree.

    Examples
    --------
    >>> import sweep
    >>> grid = {"duration": "geometric", "p": 0.5, "rho": [0.5, 0.8]}
    >>> spec = {"model": "slotted", "estimators": ["exact"], "grid": grid}
    >>> import xarray as xr
    >>> cubes = [sweep.run(spec | {"estimators": [e]}, progress=False) for e in ("exact", "heavy_traffic")]
    >>> xr.concat(cubes, "estimator", combine_attrs=sweep.combine_attrs).sweep.rank("backlog_mean").index[0]
    'heavy_traffic'
    """
    combined = _agreed(attrs)
    combined.pop(FINGERPRINT_KEY, None)
    for key in _TABLES:
        if tables := [json.loads(each[key]) for each in attrs if key in each]:
            combined[key] = json.dumps(_agreed(tables))
    return combined


def _agreed(mappings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    found: dict[str, list[Any]] = {}
    for mapping in mappings:
        for key, value in mapping.items():
            found.setdefault(key, []).append(value)
    agreed = {}
    for key, values in found.items():
        if all(isinstance(value, Mapping) for value in values):  # two versions of an estimator share its role
            if shared := _agreed(values):
                agreed[key] = shared
        elif all(np.array_equal(value, values[0]) for value in values):
            agreed[key] = values[0]
    return agreed
