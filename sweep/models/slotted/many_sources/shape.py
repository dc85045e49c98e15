"""The shape function I(b) = min over t of I_t(b), Duffield (2.29), and the t that attains it.

I_t(b) is the Chernoff exponent for a window of t slots to bring c·t + b packets.
"""

from dataclasses import dataclass

import numpy as np

from sweep.models.slotted.many_sources.windows import Chernoff, Source, chernoff
from sweep.numerics.floats import Bools, Floats, Ints
from sweep.numerics.search import around, dips, narrow

_NODES_PER_DOUBLING = 3
"""With so many, `_DIP_DEPTH` holds."""
_NODES_AT_ONCE = 30
"""Ten doublings, which is all that most levels need."""
_OVERFLOWING_WINDOW = 1e100
"""Its cube is still a float."""
_LEVELS_AT_ONCE = 512
"""Times the nodes, they take a few megabytes."""
# A dip's true bottom lies this little below the nearest node, as a share of its height above I(0).
_DIP_DEPTH = 0.04
# I is a difference of terms that are 1/(1 − ρ) times as large.
_LEAST_IDLE = 0.99e-9


@dataclass(frozen=True)
class ShapeValues:
    """For each level."""

    decay_rate: Floats
    time_scale: Floats
    converged: Bools


class ShapeFunction:
    """Call it with levels b. What it learns about the source is kept for later calls."""

    def __init__(self, source: Source) -> None:
        self.source = source
        stride = source.detail.stride
        self._grids = [WindowGrid(source, first, stride) for first in range(1, stride + 1)]

    def __call__(self, levels: Floats, tolerance: float = 0.0) -> ShapeValues:
        """With a `tolerance`, I(b) may be too high by that much, and the time scale is rough."""
        parts = np.array_split(levels, -(-levels.size // _LEVELS_AT_ONCE))
        found = np.array(
            [np.hstack([grid.minimum(part, tolerance) for part in parts]) for grid in self._grids]
        )
        decay_rate, time_scale, _ = found[found[:, 0].argmin(axis=0), :, np.arange(levels.size)].T
        converged = found[:, 2].all(axis=0) & np.isfinite(decay_rate) & (1 - self.source.rho >= _LEAST_IDLE)
        return ShapeValues(np.where(np.isfinite(decay_rate), decay_rate, np.nan), time_scale, converged)


class WindowGrid:
    """Windows first + stride·i in geometric steps, climbed as far as the levels need.

    Each node has two tangents to the convex I_t(b), which rule most nodes out without solving them.
    """

    def __init__(self, source: Source, first: int, stride: int) -> None:
        self.source, self.first, self.stride = source, first, stride
        self.t = np.empty(0)
        self.slopes, self.intercepts = np.empty((2, 0)), np.empty((2, 0))
        self._steps = 0
        self._climb()

    def _solve(self, t: Floats, levels: Floats, guess: Floats | None = None) -> Chernoff:
        return chernoff(self.source, t, self.source.spare * t + levels, guess)

    def _climb(self) -> None:
        powers = np.arange(self._steps, self._steps + _NODES_AT_ONCE) / _NODES_PER_DOUBLING
        self._steps += _NODES_AT_ONCE
        t = np.unique(self.first + self.stride * (np.rint(2**powers) - 1))
        levels = np.outer([0, 8], self.source.spare * t)
        bounds = self._solve(np.tile(t, 2), levels.ravel(), self._extrapolated_slopes(t))
        slopes = bounds.theta.reshape(2, -1)
        intercepts = bounds.exponent.reshape(2, -1) - slopes * levels
        self.t = np.append(self.t, t)
        self.slopes = np.hstack([self.slopes, np.nan_to_num(slopes)])
        self.intercepts = np.hstack([self.intercepts, np.nan_to_num(intercepts)])

    def _extrapolated_slopes(self, t: Floats) -> Floats | None:
        if not self.t.size:
            return None
        with np.errstate(all="ignore"):
            power = np.log(self.slopes[:, -1:] / self.slopes[:, -2:-1]) / np.log(self.t[-1] / self.t[-2])
            return (self.slopes[:, -1:] * (t / self.t[-1]) ** np.clip(power, -1, 0)).ravel()

    def _floors(self, levels: Floats) -> Floats:
        return (self.intercepts[:, None] + self.slopes[:, None] * levels[:, None]).max(axis=0)

    def minimum(self, levels: Floats, tolerance: float) -> Floats:
        """Rows of I(b), the time scale, and whether the search came to its end."""
        # By Hölder's inequality no multiple of a window has a smaller I_t(0). So the first window is the
        # best at b = 0, and for any b the climb may stop once I_t(0) has passed the best value so far.
        found = np.repeat([[self.intercepts[0, 0] or np.inf], [self.first], [1.0]], levels.size, axis=1)
        if (levels > 0).any():
            found[:, levels > 0] = self._search(levels[levels > 0], tolerance)
        return found

    def _search(self, levels: Floats, tolerance: float) -> Floats:
        values, thetas, ended = self._scan(levels)
        rows, columns = dips(values, self._ceiling(values.min(axis=1)))
        brackets = around(columns, self.t.size)
        last_t, last_theta = self.t[columns], thetas[rows, columns]

        def exponent(which: Ints, t: Floats) -> Floats:
            bounds = self._solve(t, levels[rows[which]], last_theta[which] * np.minimum(last_t[which] / t, 1))
            last_t[which], last_theta[which] = t, bounds.theta
            return bounds.exponent

        t, heights = narrow(
            exponent, self.t[brackets], values[rows[:, None], brackets], self.stride, tolerance
        )
        found = np.array([np.full(levels.size, np.inf), np.full(levels.size, np.nan), ended])
        lowest_last = np.argsort(-heights[:, 1], kind="stable")
        found[:2, rows[lowest_last]] = heights[lowest_last, 1], t[lowest_last, 1]
        return found

    def _ceiling(self, best: Floats) -> Floats:
        return best * (1 + 1e-13) + _DIP_DEPTH * np.abs(best - self.intercepts[0, 0])

    def _scan(self, levels: Floats) -> tuple[Floats, Floats, Bools]:
        """I_t(b) and its θ for each level and node (infinity where ruled out), and where the climb ended."""
        while True:
            floors = self._floors(levels)
            stuck = self.t[-1] > _OVERFLOWING_WINDOW
            if stuck or self.intercepts[0, -1] >= floors.min(axis=1).max() * (1 - 1e-13):
                likeliest = floors.argmin(axis=1)
                first_try = self._solve(self.t[likeliest], levels, self.slopes[0, likeliest]).exponent
                ceiling = self._ceiling(np.where(np.isnan(first_try), np.inf, first_try))
                rows, columns = np.nonzero(floors <= ceiling[:, None])
                bounds = self._solve(self.t[columns], levels[rows], self.slopes[0, columns])
                values, thetas = np.full(floors.shape, np.inf), np.zeros(floors.shape)
                values[rows, columns], thetas[rows, columns] = bounds.exponent, bounds.theta
                overflowed = np.isnan(values)
                values[overflowed] = np.inf
                ended = self.intercepts[0, -1] >= values.min(axis=1) * (1 - 1e-13)
                if stuck or (ended | overflowed.any(axis=1)).all():
                    return values, thetas, ended & ~overflowed.any(axis=1)
            self._climb()
