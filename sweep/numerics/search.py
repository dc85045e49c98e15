"""Roots, and minima of many functions at once: find the dips on a coarse grid, then narrow each down."""

from collections.abc import Callable

import numpy as np

from sweep.numerics.floats import Floats, Ints

_MOST_DIPS = 3
"""The functions searched have one dip for short windows and one for long ones. One more is spare."""
_FRACTIONS = np.array([0.25, 0.5, 0.75])


def rising_root(rising: Callable[[float], float], most: float) -> float:
    """The zero between 0 and `most`, to full relative precision however small it is."""
    from scipy.optimize import brentq  # slow to import

    return float(brentq(rising, 0.0, most, xtol=1e-300, rtol=1e-15, maxiter=2000))


def dips(values: Floats, ceiling: Floats) -> tuple[Ints, Ints]:
    """The row and column of each row's lowest few local minima, if they are at most its ceiling."""
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    is_dip = (values < padded[:, :-2]) & (values <= padded[:, 2:]) & (values <= ceiling[:, None])
    columns = np.argsort(np.where(is_dip, values, np.inf), axis=1, kind="stable")[:, :_MOST_DIPS]
    rows, ranks = np.nonzero(np.take_along_axis(is_dip, columns, axis=1))
    return rows, columns[rows, ranks]


def around(columns: Ints, size: int) -> Ints:
    """Each column with its two neighbours, as far as there are any."""
    return np.clip(columns[:, None] + np.arange(-1, 2), 0, size - 1)


def narrow(
    function: Callable[[Ints, Floats], Floats],
    x: Floats,
    values: Floats,
    step: float,
    tolerance: float = 0.0,
) -> tuple[Floats, Floats]:
    """Shrink brackets, which are rows (left, best, right), with `function(brackets, x)` giving new values.

    Trials stay on the lattice best + step·i. A bracket is done when no lattice point is left in it,
    when it is too narrow for round-off to tell its points apart, or when it rises by `tolerance` at most.
    """
    x, values = x.copy(), values.copy()
    while True:
        wide = np.diff(x).max(axis=1) > np.maximum(1.5 * step, 2e-8 * x[:, 1])
        todo = np.flatnonzero(wide & (values.max(axis=1) - values[:, 1] >= tolerance))
        if not todo.size:
            return x, values
        left, best, right = np.split(x[todo], 3, axis=1)
        reaches = np.concatenate([(left - best) * _FRACTIONS[::-1], (right - best) * _FRACTIONS], axis=1)
        trials = np.insert(best + step * np.rint(reaches / step), [0, 3, 6], x[todo], axis=1)
        is_new = (np.diff(trials, prepend=np.nan) != 0) & (trials != best) & (trials != right)
        is_new[:, 0] = False
        heights = np.full(trials.shape, np.inf)
        heights[is_new] = function(todo[np.nonzero(is_new)[0]], trials[is_new])
        heights[:, [0, 4, 8]] = values[todo]
        rows = np.arange(todo.size)[:, None]
        lowest = np.where(np.nanmin(heights, axis=1) < heights[:, 4], np.nanargmin(heights, axis=1), 4)
        middle = trials[rows, lowest[:, None]]
        known = is_new | np.isin(np.arange(9), (0, 4, 8))
        before = np.where(known & (trials < middle), np.arange(9), 0).max(axis=1)
        after = np.where(known & (trials > middle), np.arange(9), 8).min(axis=1)
        chosen = np.column_stack([before, lowest, after])
        x[todo], values[todo] = trials[rows, chosen], heights[rows, chosen]
