"""The shape function at large buffers, I(b) ~ δ·h(b), and the offset η that makes that a bound."""

import numpy as np

from sweep.laws.duration import Duration
from sweep.models.slotted.many_sources.shape import ShapeFunction
from sweep.models.slotted.many_sources.windows import Source
from sweep.numerics.floats import Floats
from sweep.numerics.search import around, dips, narrow

_SMALL_LEVELS = np.concatenate([[0], 4.0 ** np.arange(-6, -1), np.arange(1, 9) / 8])
_WHOLE_LEVELS = np.concatenate([[1, 2, 3], 2.0 ** np.arange(2, 6), 4.0 ** np.r_[3:11, 12:25:2, 25, 26]])
"""They end above every level that a spec can give. From a million on the gap bends slowly, and costs most."""
_SMOOTH_FROM = 1e5
"""Beyond this level, the kinks of h are below the tolerance."""
# As shares of I(0).
_TOLERANCE = 1e-11
_ROUGH_TOLERANCE = 1e-2
"""Enough to tell which dips to narrow down."""


def slope(law: Duration, q: Floats | float, spare: Floats | float) -> Floats | float:
    """δ of Duffield (3.3), where `spare` is c·(1 − ρ)."""
    index = law.hazard_index
    return (index * q) ** -index * (spare / q / (1 - index)) ** (1 - index)


def _asymptote(source: Source, levels: Floats) -> Floats:
    return slope(source.duration.law, source.detail.q, source.spare) * source.duration.excess_hazard(levels)


def offset(source: Source) -> tuple[float, bool]:
    """η = inf over b of I(b) − δ·h(b) (Duffield, Theorem 5), and whether it was found.

    If the difference still falls at the highest level, the result is a bound for every level below.
    """
    gap = _Gap(source)
    # h has a kink at each whole level, so those come first, and then the stretches beside the best one.
    rough = gap(_WHOLE_LEVELS, _ROUGH_TOLERANCE)
    lowest, whole = gap.lowest(_WHOLE_LEVELS, rough, step=1)
    below, at = _asymptote(source, np.array([whole - 1, whole]))
    nearby = _SMALL_LEVELS
    if lowest <= gap.bufferless + at - below and whole < _SMOOTH_FROM:
        nearby = np.union1d(nearby, whole + np.arange(-8, 9) / 8)
    lowest, level = min((lowest, whole), gap.lowest(nearby, gap(nearby, _ROUGH_TOLERANCE), step=2.0**-20))
    margin = _TOLERANCE * (gap.bufferless + float(_asymptote(source, np.array([level]))[0]))
    before_last, last = rough[-2:]
    if last < before_last + _ROUGH_TOLERANCE * gap.bufferless:
        before_last, last = gap(_WHOLE_LEVELS[-2:])
    return lowest - 3 * margin, gap.converged and bool(last >= before_last)


class _Gap:
    """I(b) − δ·h(b)."""

    def __init__(self, source: Source) -> None:
        self.source, self.shape = source, ShapeFunction(source)
        self.bufferless = float(self.shape(np.zeros(1)).decay_rate[0])
        self.converged = True

    def __call__(self, levels: Floats, tolerance: float = _TOLERANCE) -> Floats:
        shape = self.shape(levels, tolerance * self.bufferless)
        self.converged &= bool(shape.converged.all())
        return np.where(shape.converged, shape.decay_rate - _asymptote(self.source, levels), np.inf)

    def lowest(self, levels: Floats, values: Floats, step: float) -> tuple[float, float]:
        """The least value on a lattice of that step, and its level, from rough values on a coarse grid."""
        if not self.converged:
            return float(values.min()), float(levels[values.argmin()])
        _, columns = dips(values[None], np.full(1, np.inf))
        brackets = around(columns, levels.size)
        # A dip is no deeper than its sides are high.
        brackets = brackets[2 * values[columns] - values[brackets].max(axis=1) <= values.min()]
        exact = self(levels[brackets].ravel()).reshape(brackets.shape)
        found, heights = narrow(
            lambda _, trials: self(trials), levels[brackets], exact, step, _TOLERANCE * self.bufferless
        )
        return float(heights[:, 1].min()), float(found[heights[:, 1].argmin(), 1])
