"""The decorator that marks a user's own approximation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class MarkedFormula:
    """A decorated function. It can still be called as it was written."""

    function: Callable[..., Any]
    metrics: tuple[str, ...]
    applies: Callable[..., Any] | None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)


def formula(
    metric: str | Sequence[str] | Callable[..., Any] = "overflow",
    *,
    applies: Callable[..., Any] | None = None,
) -> Any:
    """Mark a function as an approximation of `metric`, in a file that a spec names under `formulas`.

    The function's name is the estimator's. Its arguments are filled by name with NumPy arrays that
    broadcast together: grid keys, and derived values such as `rate` and `mean_duration`. `applies` takes
    arguments in the same way, and says at which points the formula holds.

        @sweep.formula("overflow", applies=lambda n: n == 1)
        def my_tail(rho, mean_duration, b):
            return rho**2 * np.exp(-(1 - rho) * b / mean_duration)
    """
    if callable(metric):
        return MarkedFormula(metric, ("overflow",), applies)
    metrics = (metric,) if isinstance(metric, str) else tuple(metric)
    return lambda function: MarkedFormula(function, metrics, applies)
