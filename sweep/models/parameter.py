"""How a model declares its grid keys, its metrics and its regimes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Parameter:
    """A grid key. It is a choice among words if it has `choices`, and otherwise a number."""

    name: str
    long_name: str
    units: str = "1"
    default: float | str | None = None
    choices: tuple[str, ...] = ()
    integer: bool = False
    above: float = -math.inf
    at_least: float = -math.inf
    below: float = math.inf
    at_most: float = math.inf
    used_when: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The choices that need this key, such as {"duration": ("weibull",)}. Empty: it is always needed."""
    default_when: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The choices under which the default holds. Empty: always."""
    one_of: str = ""
    """Keys with the same label say one thing in different ways, so a grid has exactly one of them."""
    wins: bool = False
    """Whether, for the choices that use it, this key overrides the others of its label."""
    single: bool = False
    """Whether the key must be held fixed."""

    @property
    def allowed(self) -> str:
        """The values that the key takes, in words."""
        if self.choices:
            return f"one of {', '.join(self.choices)}"
        bounds = (("above", self.above), ("at least", self.at_least))
        bounds_above = (("below", self.below), ("at most", self.at_most))
        words = [f"{word} {bound:g}" for word, bound in bounds + bounds_above if math.isfinite(bound)]
        return f"{'a whole number' if self.integer else 'a number'} {' and '.join(words)}".strip()


@dataclass(frozen=True)
class Metric:
    """Something that estimators compute at a point."""

    name: str
    long_name: str
    units: str = "1"
    has_level: bool = False
    """Whether it depends on the model's level (`b` or `t`), and so has that dimension."""
    safe_side: str = "above"
    """Where a cautious approximation lies, seen from the truth: "above" or "below"."""
    probability: bool = False
    any_load: bool = False
    """Whether it is defined where the queue is unstable too."""


Coordinates = Mapping[Any, Any]
"""A cube's coordinates by name, as arrays that broadcast together."""


@dataclass(frozen=True)
class Regime:
    """A way to divide the cells that the field has words for."""

    name: str
    labels: tuple[str, ...]
    position: Callable[[Coordinates], Any]
    """Each cell's position in `labels`. It raises `KeyError` if the cube lacks a coordinate that it needs."""
