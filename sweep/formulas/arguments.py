"""What a formula may ask for by name."""

import inspect
from collections.abc import Callable
from typing import Any

from sweep.models.model import Model
from sweep.models.points import Points
from sweep.numeric import Floats

_DERIVED: dict[str, tuple[str, Callable[[Any], Floats]]] = {
    "rho": ("rho", lambda points: points.rho),
    "rate": ("rate", lambda points: points.rate),
    "mean_duration": ("laws", lambda points: points.laws.map(lambda law: law.mean)),
    "mean_square_duration": ("laws", lambda points: points.laws.map(lambda law: law.moment(2))),
}
"""Each with the attribute that a model's points need for it."""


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
