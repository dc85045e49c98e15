"""The laws of a session's duration. A new one is a class here, and its place in `FAMILIES`."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sweep import laws
from sweep.laws.duration import Duration, Shape, TailClass
from sweep.numerics.elementary import power_sum
from sweep.numerics.floats import Floats, is_integer, snap

if TYPE_CHECKING:  # it loads numba, so it is left to `draws`, which alone calls what needs it
    import sweep.laws.random  # noqa: F401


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
    bounded = True

    def log_tail(self, x: ArrayLike) -> Floats:
        return np.where(_floats(x) < self.scale, 0.0, -np.inf)

    def inverse_tail(self, u: ArrayLike) -> Floats:
        return np.full(np.shape(u), self.scale, dtype=float)

    def tail_integral(self, x: ArrayLike, power: int = 0) -> Floats:
        return np.maximum(self.scale - _floats(x), 0.0) ** (power + 1) / (power + 1)

    @staticmethod
    def unit_inverse_tail(u: float, shape: float) -> float:
        return 1.0

    @staticmethod
    def draw_length_biased(rng: Any, shape: float) -> float:
        return 1.0

    def rounded_tail_sum(self, k: Floats, power: int) -> Floats:
        return power_sum(np.maximum(math.ceil(self.scale) - k, 0.0), power)

    def scale_for_rounded_mean(self, mean: float) -> float:
        return float(snap(mean))

    @classmethod
    def can_round_to(cls, mean: Floats) -> ArrayLike:
        return is_integer(mean)


@dataclass(frozen=True)
class Uniform(Duration):
    name = "uniform"
    bounded = True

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

    @staticmethod
    def unit_inverse_tail(u: float, shape: float) -> float:
        return 1 - u

    @staticmethod
    def draw_length_biased(rng: Any, shape: float) -> float:
        return math.sqrt(laws.random.uniform(rng))

    def rounded_tail_sum(self, k: Floats, power: int) -> Floats:
        count = np.maximum(math.ceil(self.scale) - k, 0.0)
        return ((self.scale - k) * power_sum(count, power) - power_sum(count, power + 1)) / self.scale

    @property
    def rounded_sums_interpolate(self) -> bool:
        return float(self.scale).is_integer()

    def scale_for_rounded_mean(self, mean: float) -> float:
        top = math.ceil(snap(2 * mean - 1))  # with M = ⌈scale⌉ the mean is M − M(M − 1)/(2·scale)
        return float(snap(top * (top - 1) / (2 * (top - mean)))) if top > 1 else 1.0

    def slot_hazard(self, k: Floats) -> Floats:
        return np.log1p(1 / np.maximum(self.scale - k, 0.0))


@dataclass(frozen=True)
class Exponential(Duration):
    """Geometric once rounded, with p = exp(−1/scale). A scale of 0 is p = 0: one slot, always."""

    name = "exponential"
    rounded_name = "geometric"
    memoryless = True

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

    @staticmethod
    def unit_inverse_tail(u: float, shape: float) -> float:
        return -math.log(u)

    @staticmethod
    def draw_length_biased(rng: Any, shape: float) -> float:
        return laws.random.exponential(rng) + laws.random.exponential(rng)

    def rounded_tail_sum(self, k: Floats, power: int) -> Floats:
        p, one_minus_p = self.p, -math.expm1(-1 / self.scale) if self.scale > 0 else 1.0
        return self.tail(k) * (1, p, p * (1 + p))[power] / one_minus_p ** (power + 1)

    def scale_for_rounded_mean(self, mean: float) -> float:
        return -1 / math.log1p(-1 / mean) if mean > 1 else 0.0

    def slot_hazard(self, k: Floats) -> Floats:
        return np.full(k.shape, np.divide(1.0, self.scale))


@dataclass(frozen=True)
class PowerLaw(Duration):
    alpha: float
    shape = Shape("alpha", "tail index", {"above": 1, "at_most": 1000}, is_tail_index=True)
    tail_class = TailClass.POWER

    def _beta(self, power: int) -> float:
        """∫ v^power (1 + v)^−α dv over v > 0."""
        if self.alpha <= power + 1:
            return math.inf
        return math.factorial(power) / math.prod(self.alpha - m for m in range(1, power + 2))


@dataclass(frozen=True)
class Pareto(PowerLaw):
    name = "pareto"
    has_default_scale = True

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

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.scale,)

    @staticmethod
    def unit_inverse_tail(u: float, shape: float) -> float:
        return math.exp(-math.log(u) / shape)

    @staticmethod
    def draw_length_biased(rng: Any, shape: float) -> float:
        return math.exp(laws.random.exponential(rng) / (shape - 1))

    def slot_hazard(self, k: Floats) -> Floats:
        return np.where(k - 1 >= self.scale, self.alpha * np.log1p(1 / (k - 1)), super().slot_hazard(k))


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

    @staticmethod
    def unit_inverse_tail(u: float, shape: float) -> float:
        return math.expm1(-math.log(u) / shape)

    @staticmethod
    def draw_length_biased(rng: Any, shape: float) -> float:
        """1/(1 + R) is Beta(α − 1, 2), a product of two powers of uniforms."""
        return math.expm1(laws.random.exponential(rng) / (shape - 1) + laws.random.exponential(rng) / shape)

    def slot_hazard(self, k: Floats) -> Floats:
        return self.alpha * np.log1p(1 / (self.scale + (k - 1)))


@dataclass(frozen=True)
class Weibull(Duration):
    beta: float
    name = "weibull"
    shape = Shape("beta", "Weibull shape", {"at_least": 0.05, "at_most": 1000})

    @property
    def tail_class(self) -> TailClass:
        return TailClass.STRETCHED if self.beta < 1 else TailClass.LIGHT

    @property
    def hazard_index(self) -> float:
        return min(self.beta, 1.0)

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

    @staticmethod
    def unit_inverse_tail(u: float, shape: float) -> float:
        return (-math.log(u)) ** (1 / shape)

    @staticmethod
    def draw_length_biased(rng: Any, shape: float) -> float:
        return laws.random.gamma(rng, 1 + 1 / shape) ** (1 / shape)

    def slot_hazard(self, k: Floats) -> Floats:
        return self.log_tail(k) * np.expm1(self.beta * np.log1p(-1 / k))


@dataclass(frozen=True)
class Lognormal(Duration):
    sigma: float
    name = "lognormal"
    shape = Shape("sigma", "log standard deviation", {"above": 0, "at_most": 10})
    tail_class = TailClass.LOGNORMAL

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

    @staticmethod
    def unit_inverse_tail(u: float, shape: float) -> float:
        return math.exp(shape * laws.random.normal_above(u))

    @staticmethod
    def draw_length_biased(rng: Any, shape: float) -> float:
        return math.exp(shape * (shape + laws.random.normal(rng)))

    @staticmethod
    def draw(rng: Any, shape: float) -> float:
        return math.exp(shape * laws.random.normal(rng))

    def slot_hazard(self, k: Floats) -> Floats:
        """Over a narrow slot, by two-point Gauss on the normal law's hazard rate."""
        width = -np.log1p(-1 / k) / self.sigma
        middle = np.log(k / self.scale) / self.sigma - width / 2
        rates = sum(
            1 / special.erfcx((middle + side * width / math.sqrt(12)) / math.sqrt(2)) for side in (-1, 1)
        )
        return np.where(width < 1e-3, width * rates / math.sqrt(2 * math.pi), super().slot_hazard(k))


FAMILIES: tuple[type[Duration], ...] = (
    Deterministic,
    Uniform,
    Exponential,
    Pareto,
    Lomax,
    Weibull,
    Lognormal,
)
BY_NAME = {name: family for family in FAMILIES for name in (family.name, family.rounded_name) if name}
