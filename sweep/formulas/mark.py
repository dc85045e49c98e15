"""The decorator that marks a user's own approximation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, overload


@dataclass(frozen=True)
class MarkedFormula:
    """A decorated function. It can still be called as it was written."""

    function: Callable[..., Any]
    metric: str
    applies: Callable[..., Any] | None
    seconds: float | None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)


@overload
def formula(metric: Callable[..., Any]) -> MarkedFormula: ...
@overload
def formula(
    metric: str = ..., *, applies: Callable[..., Any] | None = ..., seconds: float | None = ...
) -> Callable[[Callable[..., Any]], MarkedFormula]: ...
def formula(
    metric: str | Callable[..., Any] = "overflow",
    *,
    applies: Callable[..., Any] | None = None,
    seconds: float | None = None,
) -> MarkedFormula | Callable[[Callable[..., Any]], MarkedFormula]:
    """Mark a function as an approximation, in a file that a spec names under `formulas`.

    The function's name is the estimator's. Its arguments are filled by name: grid keys, and the derived
    `rho`, `rate`, `mean_duration` and `mean_square_duration`. They are NumPy arrays that broadcast together,
    or plain numbers if the function cannot take arrays.

    Parameters
    ----------
    metric : str
        What the function approximates.
    applies : callable, optional
        Says at which points the formula holds. It takes its arguments in the same way.
    seconds : float, optional
        The rough time of one cell, so that a slow formula is spread over the workers.

    Returns
    -------
    callable
        The decorator. A marked function can still be called as it was written.

    Examples
    --------
    >>> import sweep
    >>> @sweep.formula("overflow", applies=lambda n: n == 1)
    ... def my_tail(rho, b):
    ...     return rho ** (b + 2)
    >>> my_tail(0.5, 1)
    0.125
    """
    if callable(metric):
        return MarkedFormula(metric, "overflow", applies, seconds)
    return lambda function: MarkedFormula(function, metric, applies, seconds)
