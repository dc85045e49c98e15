"""How a user's function is called: what it may ask for by name, on arrays or one cell at a time."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sweep.formulas.mark import MarkedFormula
from sweep.models.model import Model
from sweep.models.points import Points
from sweep.numerics.floats import Floats

_DERIVED: dict[str, tuple[str, Callable[[Any], Floats]]] = {
    "rho": ("rho", lambda points: points.rho),
    "rate": ("rate", lambda points: points.rate),
    "mean_duration": ("laws", lambda points: points.laws.map(lambda law: law.mean)),
    "mean_square_duration": ("laws", lambda points: points.laws.map(lambda law: law.moment(2))),
}
"""Each with the attribute that a model's points need for it."""
Arguments = Mapping[str, Floats | str]
Cell = tuple[int, ...]


def _derived(model: Model) -> list[str]:
    return [name for name, (attribute, _) in _DERIVED.items() if hasattr(model.points, attribute)]


def offered(model: Model) -> list[str]:
    return list(dict.fromkeys([*(parameter.name for parameter in model.parameters), *_derived(model)]))


def wanted(function: Callable[..., Any]) -> dict[str, bool]:
    """The function's named arguments, and whether each is required."""
    parameters = inspect.signature(function).parameters.values()
    return {
        p.name: p.default is p.empty for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }


def is_given(model: Model, points: Points, name: str) -> bool:
    """A key that these points' choices do not use is withheld, though the grid may have it for others."""
    if name in _derived(model):
        return True
    return (name in points.numbers or name in points.choices) and model.uses(name, points.choices)


def arguments(
    function: Callable[..., Any], model: Model, points: Points, levels: Floats | None = None
) -> dict[str, Floats | str]:
    """Words, a column with a number for each point, and the levels as a row."""
    given: dict[str, Floats | str] = {}
    for name in wanted(function):
        if name == model.level and levels is not None:
            given[name] = levels[None, :]
        elif is_given(model, points, name):
            if name in points.choices:
                given[name] = points.choices[name]
            else:
                numbers = points.numbers[name] if name in points.numbers else _DERIVED[name][1](points)
                given[name] = numbers[:, None]
    return given


def call_on_cells(
    function: Callable[..., Any], arguments: Arguments, shape: tuple[int, int]
) -> tuple[Floats, dict[Cell, Exception]]:
    """The values, and what each failing cell raised."""
    with np.errstate(all="ignore"):
        with suppress(Exception):
            values = _call(function, arguments, shape)
            if values.size == 1 or _is_cellwise(function, arguments, values):
                return values, {}
        values, errors = np.full(shape, np.nan), {}
        for cell in np.ndindex(shape):
            try:
                values[cell] = _call_on_one(function, _at(arguments, shape, cell))
            except Exception as error:
                errors[cell] = error.with_traceback(None)
    return values, errors


def _call(function: Callable[..., Any], arguments: Mapping[str, Any], shape: tuple[int, int]) -> Floats:
    copies = {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in arguments.items()}
    result = function(**copies)
    values = np.asarray(result)
    if np.ma.is_masked(result):  # what lies under a mask is no result
        values = np.where(result.mask, np.nan, values)
    if values.dtype.kind == "O" and result is not None:  # such as fractions, or mpmath's numbers
        values = values.astype(float)
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"the formula must return real numbers, not {'None' if result is None else values.dtype}"
        )
    return np.array(np.broadcast_to(values, shape), dtype=float)


def _at(arguments: Arguments, shape: tuple[int, ...], cell: Cell) -> dict[str, Any]:
    return {
        name: v if isinstance(v, str) else np.broadcast_to(v, shape)[cell] for name, v in arguments.items()
    }


def _call_on_one(function: Callable[..., Any], numbers: Mapping[str, Any]) -> float:
    try:
        return float(_call(function, numbers, (1, 1))[0, 0])
    except Exception as error:
        with suppress(Exception):  # it may need arrays
            arrays = {name: v if isinstance(v, str) else np.full((1, 1), v) for name, v in numbers.items()}
            return float(_call(function, arrays, (1, 1))[0, 0])
        raise error


def _is_cellwise(function: Callable[..., Any], arguments: Arguments, values: Floats) -> bool:
    """A sum or a maximum that was meant for one cell runs over all of them, with no error. This finds it."""
    rows, columns = values.shape
    cells = {(0, 0), (0, columns - 1), (rows // 2, columns // 2), (rows - 1, 0), (rows - 1, columns - 1)}
    alone = [_call_on_one(function, _at(arguments, values.shape, cell)) for cell in cells]
    return bool(np.allclose(alone, [values[cell] for cell in cells], rtol=1e-9, atol=0, equal_nan=True))


def required_keys(marked: MarkedFormula) -> set[str]:
    """The arguments that must be filled by name. A sampler's first is its generator."""
    named = list(wanted(marked.function).items())[marked.samples :]
    named += wanted(marked.applies).items() if marked.applies else ()
    return {name for name, required in named if required}


def plain_arguments(
    function: Callable[..., Any], model: Model, point: Points, levels: Floats | None
) -> dict[str, Any]:
    """For a sampler: one point's words and plain numbers, and the levels as a flat array."""
    whole = {parameter.name for parameter in model.parameters if parameter.integer}
    given: dict[str, Any] = arguments(function, model, point, levels)
    given.pop(next(iter(wanted(function))), None)
    for name, value in given.items():
        if name == model.level:
            given[name] = value[0]
        elif not isinstance(value, str):
            given[name] = int(value.item()) if name in whole and np.isfinite(value).all() else value.item()
    return given


def replicate(
    function: Callable[..., Any], rng: np.random.Generator, given: Mapping[str, Any], size: int
) -> Floats:
    """One replication's values, which must be `size` finite numbers."""
    result = function(
        rng, **{name: x.copy() if isinstance(x, np.ndarray) else x for name, x in given.items()}
    )
    if np.iscomplexobj(result):  # a cast would drop the imaginary part
        raise TypeError("a replication must give real numbers")
    values: Floats = np.ma.filled(np.ma.asarray(np.nan if result is None else result, dtype=float), np.nan)
    if values.shape != (size,) and not (size == 1 and values.ndim == 0):
        raise ValueError(
            f"a replication must give {size} value(s), one for each level, and not the shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ValueError("a replication gave NaN, infinity or None")
    return values.reshape(size)
