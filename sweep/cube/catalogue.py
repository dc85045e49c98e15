"""What this release knows of a cube without its attributes, which xarray drops when it combines cubes."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep.common.status import reason_code
from sweep.cube.layout import FINGERPRINT_KEY
from sweep.models import get_model, model_names
from sweep.models.model import Model
from sweep.models.screening import standard_reasons

_TABLES = ("estimators", "reasons")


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
