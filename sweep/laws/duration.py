"""What a law of a session's duration R says about itself. The laws are in `families`."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sweep.numerics.floats import Floats

_HAZARDS = np.concatenate([16.0 ** np.arange(-13, 0), 2.0 ** np.arange(-3, 4), np.arange(16, 97, 16)])
"""Values of −ln Ḡ. Between two of them Ḡ is smooth enough for one Gauss panel, from 1 − 2e-16 to 1e-42."""


class TailClass(IntEnum):
    """How −ln Ḡ(x) grows, slowest first. All but the last are subexponential."""

    POWER = 0
    """Like ln x."""
    LOGNORMAL = 1
    """Like a higher power of ln x."""
    STRETCHED = 2
    """Like x^β, with β < 1."""
    LIGHT = 3
    """Like x, or faster."""


class Shape(NamedTuple):
    """A law's second parameter, as a grid key."""

    key: str
    long_name: str
    bounds: dict[str, Any]
    """Any of `above`, `at_least`, `below` and `at_most`."""
    is_tail_index: bool = False


@dataclass(frozen=True)
class Duration(ABC):
    """A law with tail Ḡ(x) = P[R > x]. Methods take arrays of x ≥ 0.

    A family gives its `name` and the abstract methods, and overrides the rest where the default is wrong for
    it. If it has a `shape`, that is its second field, named as the grid key.
    """

    scale: float
    name: ClassVar[str]
    rounded_name: ClassVar[str] = ""
    """What the slotted model calls it, if that differs."""
    shape: ClassVar[Shape | None] = None
    has_default_scale: ClassVar[bool] = False
    """Whether a spec may leave the size out, for a scale of 1."""
    bounded: ClassVar[bool] = False
    """Whether no duration exceeds the scale."""
    memoryless: ClassVar[bool] = False

    # Its tail and its moments.

    @abstractmethod
    def log_tail(self, x: ArrayLike) -> Floats:
        """ln Ḡ(x), which stays right where Ḡ underflows."""

    @abstractmethod
    def inverse_tail(self, u: ArrayLike) -> Floats:
        """The x at which Ḡ falls to u, for u in (0, 1]."""

    @abstractmethod
    def tail_integral(self, x: ArrayLike, power: int = 0) -> Floats:
        """∫ (u − x)^power Ḡ(u) du over u > x; infinity where it diverges."""

    def tail(self, x: ArrayLike) -> Floats:
        return np.exp(self.log_tail(x))

    @property
    def tail_class(self) -> TailClass:
        return TailClass.LIGHT

    @property
    def tail_index(self) -> float:
        """E[R^m] is finite just for the m below this: α for a power law, and otherwise infinity."""
        return getattr(self, self.shape.key) if self.shape and self.shape.is_tail_index else math.inf

    @property
    def hazard_index(self) -> float:
        """The β with which −ln Ḡ(x) grows like x^β: 0 if it grows more slowly, and 1 for any light tail."""
        return 0.0 if self.subexponential else 1.0

    @property
    def subexponential(self) -> bool:
        return self.tail_class < TailClass.LIGHT

    def moment(self, order: int) -> float:
        """E[R^order]; infinity where it diverges."""
        return order * float(self.tail_integral(0.0, order - 1))

    @property
    def mean(self) -> float:
        return self.moment(1)

    def with_mean(self, mean: float) -> Self:
        return replace(self, scale=mean / replace(self, scale=1.0).mean)

    # Where it is smooth.

    @property
    def kinks(self) -> tuple[float, ...]:
        """Where Ḡ or one of its derivatives jumps."""
        return (self.scale,) if self.bounded else ()

    def panel_edges(self, shortest: float, end: float) -> Floats:
        """Edges from 0 to `end`, for integrands made of the tail and of exponentials.

        They double from far below the `shortest` time scale of the exponentials. The law's kinks and
        quantiles are among them, so that a tail which drops abruptly is resolved too.
        """
        first = math.floor(math.log2(min(shortest, self.mean))) - 40
        doubling = 2.0 ** np.arange(first, math.log2(max(end, 2.0**first)))
        inner = np.concatenate([doubling, self.inverse_tail(np.exp(-_HAZARDS)), [self.scale, *self.kinks]])
        return np.concatenate([[0.0], np.unique(inner[(inner >= 2.0**first) & (inner < end)]), [end]])

    # How to draw from it. These are for single numbers and a scale of 1, and `draws` compiles them.

    @staticmethod
    @abstractmethod
    def unit_inverse_tail(u: float, shape: float) -> float: ...

    @staticmethod
    @abstractmethod
    def draw_length_biased(rng: Any, shape: float) -> float:
        """R weighted by its length."""

    draw: ClassVar[Any] = None
    """A static method like the last, for R itself, where there is a faster way than inversion."""

    # Closed forms for the law rounded up to whole slots, where it has them. See `rounded`.

    def rounded_tail_sum(self, k: Floats, power: int) -> Floats | None:
        """Σ j^power Ḡ(k + j) over j ≥ 0."""
        return None

    @property
    def rounded_sums_interpolate(self) -> bool:
        """Whether that closed form, with Ḡ, is one smooth expression between the whole k too."""
        return False

    def scale_for_rounded_mean(self, mean: float) -> float | None:
        return None

    @classmethod
    def can_round_to(cls, mean: Floats) -> ArrayLike:
        """Whether some scale gives that rounded mean of 1 or more."""
        return cls.bounded or cls.memoryless or mean > 1

    def slot_hazard(self, k: Floats) -> Floats:
        """ln Ḡ(k − 1) − ln Ḡ(k). Override it with a form that keeps its digits at a large k."""
        return self.log_tail(k - 1) - self.log_tail(k)
