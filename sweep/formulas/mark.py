"""The decorator that marks a user's own approximation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class MarkedFormula:
    """A decorated function. It can still be called as it was written."""

    function: Callable[..., Any]
    metric: str
    applies: Callable[..., Any] | None
    seconds: float | None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)


def formula(
    metric: str | Callable[..., Any] = "overflow",
    *,
    applies: Callable[..., Any] | None = None,
    seconds: float | None = None,
) -> Any:
    """Mark a function as an approximation of `metric`, in a file that a spec names under `formulas`.

    The function's name is the estimator's. Its arguments are filled by name: grid keys, and the derived
    `rho`, `rate`, `mean_duration` and `mean_square_duration`. They are NumPy arrays that broadcast together,
    or plain numbers if the function cannot take arrays. `applies` takes arguments in the same way, and says
    at which points the formula holds. A slow formula gives its rough `seconds` for one cell, so that its
    cells are spread over the workers.

        @sweep.formula("overflow", applies=lambda n: n == 1)
        def my_tail(rho, mean_duration, b):
            return rho**2 * np.exp(-(1 - rho) * b / mean_duration)
    """
    if callable(metric):
        return MarkedFormula(metric, "overflow", applies, seconds)
    return lambda function: MarkedFormula(function, metric, applies, seconds)
