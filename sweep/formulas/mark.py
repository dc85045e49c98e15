"""The decorators that mark a user's own approximation, or simulator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, overload


@dataclass(frozen=True, repr=False)
class MarkedFormula:
    """A decorated function. It can still be called as it was written."""

    function: Callable[..., Any]
    metric: str
    applies: Callable[..., Any] | None
    seconds: float | None
    samples: bool = False
    """Whether it makes one replication from a generator, and is no formula."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "")
        return f"<{'sampler' if self.samples else 'formula'} {name} for {self.metric}>"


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
    """Mark a function as an approximation, for a spec's `formulas`: by itself, or in a file.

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


def sampler(
    metric: str, *, applies: Callable[..., Any] | None = None, seconds: float | None = None
) -> Callable[[Callable[..., Any]], MarkedFormula]:
    """Mark a function that makes one replication of a simulation, for a spec's `formulas`.

    Its first argument is a `numpy.random.Generator`, which must be its only source of randomness. The others
    are filled by name, as for `formula`, with one point's plain numbers and an array of all the levels. It
    returns a value for each level, or one value for a metric that has no level. Their mean over the
    replications is stored, with a 95% interval. A table with the function's name takes `budget`, in
    replications, and `precision`.

    Parameters
    ----------
    metric : str
        What the mean estimates.
    applies : callable, optional
        Says at which points the simulation holds, as for `formula`.
    seconds : float, optional
        The rough time of one replication, by which the work is spread over the workers.

    Returns
    -------
    callable
        The decorator. A marked function can still be called as it was written.

    Examples
    --------
    >>> import sweep
    >>> @sweep.sampler("overflow")
    ... def mine(rng, rho, b):
    ...     return (rng.geometric(1 - rho, (1000, 1)) - 1 > b).mean(axis=0)
    >>> spec = {"model": "slotted", "formulas": [mine], "estimators": ["mine"], "mine": {"budget": 200}}
    >>> spec["grid"] = {"duration": "geometric", "p": 0, "rho": 0.5, "b": [0, 1]}
    >>> sweep.run(spec, cluster="none", progress=False).overflow.values.round(2)
    array([[0.5 , 0.25]])
    """
    if callable(metric):
        return MarkedFormula(metric, "overflow", applies, seconds, samples=True)
    return lambda function: MarkedFormula(function, metric, applies, seconds, samples=True)
