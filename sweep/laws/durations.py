"""The seven laws of a session's duration R, in continuous time. `rounded` turns them into slots."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sweep.numeric import Floats


@dataclass(frozen=True)
class Duration(ABC):
    """A law with tail Ḡ(x) = P[R > x]. Methods take arrays of x ≥ 0."""

    scale: float
    name: ClassVar[str]

    @property
    def tail_index(self) -> float:
        """α where the tail falls like x^−α, and infinity where it falls faster than every power."""
        return math.inf

    @property
    def subexponential(self) -> bool:
        return False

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

    def moment(self, order: int) -> float:
        """E[R^order]; infinity where it diverges."""
        return order * float(self.tail_integral(0.0, order - 1))

    @property
    def mean(self) -> float:
        return self.moment(1)

    def with_mean(self, mean: float) -> Self:
        return replace(self, scale=mean / replace(self, scale=1.0).mean)


def _floats(x: ArrayLike) -> Floats:
    return np.asarray(x, dtype=float)


def _shift_to(x: Floats, raw: list[Floats]) -> Floats:
    """Turn the integrals of u^m Ḡ(u), m = 0..power, into that of (u − x)^power Ḡ(u)."""
    power = len(raw) - 1
    total = sum(math.comb(power, m) * (-x) ** (power - m) * raw[m] for m in range(power + 1))
    return np.maximum(total, 0.0)


@dataclass(frozen=True)
class Deterministic(Duration):
    name = "deterministic"

    def log_tail(self, x: ArrayLike) -> Floats:
        return np.where(_floats(x) < self.scale, 0.0, -np.inf)

    def inverse_tail(self, u: ArrayLike) -> Floats:
        return np.full(np.shape(u), self.scale, dtype=float)

    def tail_integral(self, x: ArrayLike, power: int = 0) -> Floats:
        return np.maximum(self.scale - _floats(x), 0.0) ** (power + 1) / (power + 1)


@dataclass(frozen=True)
class Uniform(Duration):
    name = "uniform"

    def tail(self, x: ArrayLike) -> Floats:
        return np.maximum(self.scale - _floats(x), 0.0) / self.scale

    def log_tail(self, x: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log1p(-np.minimum(_floats(x) / self.scale, 1.0))

    def inverse_tail(self, u: ArrayLike) -> Floats:
        return self.scale * (1 - _floats(u))

    def tail_integral(self, x: ArrayLike, power: int = 0) -> Floats:
        left = np.maximum(self.scale - _floats(x), 0.0)
        return left ** (power + 2) / (self.scale * (power + 1) * (power + 2))


@dataclass(frozen=True)
class Exponential(Duration):
    """Geometric once rounded, with p = exp(−1/scale). A scale of 0 is p = 0: one slot, always."""

    name = "exponential"

    @classmethod
    def from_p(cls, p: float) -> Self:
        return cls(-1 / math.log(p) if p > 0 else 0.0)

    @property
    def p(self) -> float:
        return math.exp(-1 / self.scale) if self.scale > 0 else 0.0

    def log_tail(self, x: ArrayLike) -> Floats:
        if self.scale == 0:
            return np.where(_floats(x) > 0, -np.inf, 0.0)
        return -_floats(x) / self.scale

    def inverse_tail(self, u: ArrayLike) -> Floats:
        return -self.scale * np.log(_floats(u))

    def tail_integral(self, x: ArrayLike, power: int = 0) -> Floats:
        return self.tail(x) * math.factorial(power) * self.scale ** (power + 1)


@dataclass(frozen=True)
class PowerLaw(Duration):
    alpha: float

    @property
    def tail_index(self) -> float:
        return self.alpha

    @property
    def subexponential(self) -> bool:
        return True

    def _beta(self, power: int) -> float:
        """∫ v^power (1 + v)^−α dv over v > 0."""
        if self.alpha <= power + 1:
            return math.inf
        return math.factorial(power) / math.prod(self.alpha - m for m in range(1, power + 2))


@dataclass(frozen=True)
class Pareto(PowerLaw):
    name = "pareto"

    def log_tail(self, x: ArrayLike) -> Floats:
        return -self.alpha * np.log1p(np.maximum(_floats(x) - self.scale, 0.0) / self.scale)

    def inverse_tail(self, u: ArrayLike) -> Floats:
        return self.scale * _floats(u) ** (-1 / self.alpha)

    def tail_integral(self, x: ArrayLike, power: int = 0) -> Floats:
        if self.alpha <= power + 1:
            return np.full(np.shape(x), np.inf)
        start = np.maximum(_floats(x), self.scale)
        flat = start - _floats(x)
        falling = sum(
            math.comb(power, m) * flat ** (power - m) * start ** (m + 1) * self._beta(m)
            for m in range(power + 1)
        )
        return flat ** (power + 1) / (power + 1) + self.tail(start) * falling


@dataclass(frozen=True)
class Lomax(PowerLaw):
    name = "lomax"

    def log_tail(self, x: ArrayLike) -> Floats:
        return -self.alpha * np.log1p(_floats(x) / self.scale)

    def inverse_tail(self, u: ArrayLike) -> Floats:
        return self.scale * np.expm1(-np.log(_floats(u)) / self.alpha)

    def tail_integral(self, x: ArrayLike, power: int = 0) -> Floats:
        if self.alpha <= power + 1:
            return np.full(np.shape(x), np.inf)
        return self.tail(x) * (_floats(x) + self.scale) ** (power + 1) * self._beta(power)


@dataclass(frozen=True)
class Weibull(Duration):
    beta: float
    name = "weibull"

    @property
    def subexponential(self) -> bool:
        return self.beta < 1

    def log_tail(self, x: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            return -((_floats(x) / self.scale) ** self.beta)

    def inverse_tail(self, u: ArrayLike) -> Floats:
        return self.scale * np.abs(np.log(_floats(u))) ** (1 / self.beta)

    def tail_integral(self, x: ArrayLike, power: int = 0) -> Floats:
        x = _floats(x)
        hazard = -self.log_tail(x)

        def raw(m: int) -> Floats:
            shape = (m + 1) / self.beta
            whole = np.exp((m + 1) * math.log(self.scale) + special.gammaln(shape + 1)) / (m + 1)
            # At a large β the hazard underflows well before x is negligible beside the scale.
            flat = whole - x ** (m + 1) / (m + 1)
            return np.where(hazard < 1e-17, flat, whole * special.gammaincc(shape, hazard))

        return _shift_to(x, [raw(m) for m in range(power + 1)])


@dataclass(frozen=True)
class Lognormal(Duration):
    sigma: float
    name = "lognormal"

    @property
    def subexponential(self) -> bool:
        return True

    def _standard(self, x: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(_floats(x) / self.scale) / self.sigma

    def log_tail(self, x: ArrayLike) -> Floats:
        return special.log_ndtr(-self._standard(x))

    def inverse_tail(self, u: ArrayLike) -> Floats:
        return self.scale * np.exp(-self.sigma * special.ndtri(_floats(u)))

    def tail_integral(self, x: ArrayLike, power: int = 0) -> Floats:
        x = _floats(x)
        z = self._standard(x)

        def raw(m: int) -> Floats:
            spread = (m + 1) * self.sigma
            beyond = np.exp((m + 1) * math.log(self.scale) + spread**2 / 2 + special.log_ndtr(spread - z))
            return (beyond - x ** (m + 1) * special.ndtr(-z)) / (m + 1)

        return _shift_to(x, [raw(m) for m in range(power + 1)])


def unit_duration(name: str, shape: float | None = None) -> Duration:
    """The law of that name at scale 1. `shape` is its α, β or σ."""
    plain = {"deterministic": Deterministic, "uniform": Uniform}
    shaped: dict[str, Callable[[float, float], Duration]] = {
        "pareto": Pareto,
        "lomax": Lomax,
        "weibull": Weibull,
        "lognormal": Lognormal,
    }
    if shape is None:
        return Exponential(1.0) if name in ("geometric", "exponential") else plain[name](1.0)
    return shaped[name](1.0, shape)
