"""A bundle of grid points, as estimators see it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from sweep.laws.duration import Duration
from sweep.laws.families import BY_NAME
from sweep.models.duration_keys import SIZE_KEYS
from sweep.models.estimator import Rule
from sweep.numerics.floats import Array, Floats, Ints

Law = TypeVar("Law")


@dataclass(frozen=True)
class Laws(Generic[Law]):
    """The duration law of each point. Few are distinct, so work on a law is done once for each."""

    distinct: Sequence[Law]
    index: Ints

    def __getitem__(self, point: int) -> Law:
        return self.distinct[self.index[point]]

    def map(self, number: Callable[[Law], float]) -> Floats:
        """One number for each point, such as `laws.map(lambda law: law.moment(2))`."""
        return np.array([number(law) for law in self.distinct], dtype=float)[self.index]

    def groups(self) -> Iterator[tuple[Law, Ints]]:
        """Each distinct law, with the indices of its points."""
        order = np.argsort(self.index, kind="stable")
        ends = np.cumsum(np.bincount(self.index, minlength=len(self.distinct)))
        return zip(self.distinct, np.split(order, ends[:-1]), strict=False)


def grid_key(name: str) -> Any:
    """An attribute of `Points` that is a key of the grid."""
    return property(lambda self: self.choices[name] if name in self.choices else self.numbers[name])


class Points(ABC):
    """Points that share every choice (such as the law's name), with a flat array for each number.

    It holds the keys that the grid gave, and defaults. A model's subclass derives the rest.
    """

    def __init__(self, numbers: Mapping[str, Floats], choices: Mapping[str, str]) -> None:
        self.numbers = numbers
        self.choices = choices

    def __len__(self) -> int:
        return len(next(iter(self.numbers.values())))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.numbers, self.choices)  # derived arrays need not travel

    @property
    @abstractmethod
    def rho(self) -> Floats:
        """The load."""

    @abstractmethod
    def point(self, index: int) -> Any:
        """One point with plain numbers, for solvers and samplers."""

    @property
    def family(self) -> type[Duration]:
        """Of the laws of all these points' durations."""
        return BY_NAME[self.choices["duration"]]

    def take(self, which: Array | slice) -> Self:
        return type(self)({name: values[which] for name, values in self.numbers.items()}, self.choices)

    def _laws(self, build: Callable[..., Law], prefix: str = "") -> Laws[Law]:
        name = self.choices[f"{prefix}duration"]
        size_key = next(key for key in SIZE_KEYS if prefix + key in self.numbers)
        shape_key = BY_NAME[name].shape
        if len(self) == 1:  # as for each point of a solver or a sampler
            names = (size_key, shape_key.key) if shape_key else (size_key,)
            own = [float(self.numbers[prefix + key][0]) for key in names]
            return Laws([build(name, size_key, *own)], np.zeros(1, dtype=int))
        sizes, index = np.unique(self.numbers[prefix + size_key], return_inverse=True)
        if not shape_key:
            return Laws([build(name, size_key, size) for size in sizes.tolist()], index)
        shapes, shape_index = np.unique(self.numbers[prefix + shape_key.key], return_inverse=True)
        pairs, index = np.unique(index * shapes.size + shape_index, return_inverse=True)
        keys = zip(sizes[pairs // shapes.size].tolist(), shapes[pairs % shapes.size].tolist(), strict=True)
        return Laws([build(name, size_key, size, shape) for size, shape in keys], index)


FINITE_SECOND_MOMENT = Rule("durations with a finite variance (α > 2)", lambda points: points.tail_index > 2)
LOAD_BELOW_ONE = Rule("a load below 1", lambda points: points.rho < 1, failure="the load is 1 or more")
