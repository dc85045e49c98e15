"""`cube.sweep`: the analysis of a cube, as methods of its Dataset or DataTree."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from sweep.analysis import cubes, ranking, regimes
from sweep.analysis.comparison import Comparison, Names
from sweep.analysis.measures import DEFAULT_TOLERANCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ERROR_NAMES = {"relative": "relative error", "absolute": "absolute error", "log10": "log10 ratio"}


class SweepAccessor:
    """How far each estimator is from the truth.

    Arrays are lazy if the cube is. A DataTree of several laws gives a DataTree with the same groups.
    Every `reference` argument is an estimator's name, or several in order of preference. By default a cell's
    reference is `exact` where that is `ok`, else its tightest trustworthy sample, else there is none.
    """

    def __init__(self, cube: cubes.Cube) -> None:
        self._cube = cube

    def reference(self, metric: str, *, reference: Names = None) -> Any:
        """Each cell's reference: its `value`, `low` and `high`, and its `source` ("" where there is none)."""

        def of(part: Comparison) -> xr.Dataset:
            words = {"value": "reference", "low": "lower limit", "high": "upper limit"}
            fields = {k: _label(part.reference[k], part, what, part.units) for k, what in words.items()}
            return xr.Dataset(fields | {"source": _label(part.source(), part, "source of the reference")})

        return self._each(metric, reference, of)

    def error(self, metric: str, kind: str = "relative", *, reference: Names = None) -> Any:
        """The signed error over `estimator` and the axes; NaN where an estimate or a reference is missing.

        `kind` is "relative" (estimate/reference − 1), "absolute" (the difference) or "log10" (of the ratio).
        """
        return self._each(metric, reference, lambda part: _error_label(part.error(kind), part, kind))

    def uncertainty(self, metric: str, kind: str = "relative", *, reference: Names = None) -> Any:
        """The `error` with its `low` and `high` limits, and `unresolved` where it is within the noise."""

        def of(part: Comparison) -> xr.Dataset:
            low, high = part.error_limits(kind)
            fields = {
                "error": _error_label(part.error(kind), part, kind),
                "low": _error_label(low, part, kind, "lower limit of the "),
                "high": _error_label(high, part, kind, "upper limit of the "),
                "unresolved": _label(part.unresolved(), part, "whether noise hides the error"),
            }
            return xr.Dataset(fields)

        return self._each(metric, reference, of)

    def within(self, metric: str, tolerance: float = DEFAULT_TOLERANCE, *, reference: Names = None) -> Any:
        """True where the reference is not zero, and the relative error is at most `tolerance` in size."""
        return self._each(metric, reference, lambda part: _label(part.within(tolerance), part, "closeness"))

    def best(self, metric: str, *, reference: Names = None, estimators: Names = None) -> Any:
        """The name of the approximation that is the least factor from each cell's reference, or ""."""

        def of(part: Comparison) -> xr.DataArray:
            return _label(part.best(part.contenders(estimators)), part, "best approximation")

        return self._each(metric, reference, of, estimators)

    def reason(self, metric: str) -> Any:
        """Why each cell has its status, in words; "" if there is none, "unknown: …" if it was lost."""

        def of(part: Comparison) -> xr.DataArray:
            reason = _label(part.reason(), part, "reason for the status")
            return (
                reason if cubes.laws(self._cube)[part.law]["estimator"].ndim else reason.squeeze("estimator")
            )

        # It needs no reference, so naming them all keeps a selection of approximations from being refused.
        return self._each(metric, cubes.all_estimators(self._cube), of)

    def rank(
        self,
        metric: str,
        by: regimes.By = None,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        reference: Names = None,
        estimators: Names = None,
    ) -> pd.DataFrame:
        """The approximations, best first. Each pair is compared on the cells that both cover.

        `by` adds a ranking for each regime: "load", "dependence", "buffer", "sessions", a parameter's name,
        edges such as {"rho": [0.5, 0.9]}, or a list of these to cross. The index is `estimator`, after
        `regime` if there is `by`, after `duration` if the cube has several laws.
        """
        by = by or []
        options: dict[str, Any] = {"tolerance": tolerance, "reference": reference, "estimators": estimators}
        surveys = ranking.survey_cube(self._cube, metric, by=by, **options)
        table = pd.DataFrame(ranking.records(surveys), columns=ranking.COLUMNS)
        index = ["duration"] * self._has_groups + ["regime"] * bool(by) + ["estimator"]
        unused = [column for column in ("metric", "duration", "regime") if column not in index]
        return table.drop(columns=unused).set_index(index)

    def plot(
        self,
        metric: str,
        kind: str | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        error: str = "relative",
        tolerance: float = DEFAULT_TOLERANCE,
        reference: Names = None,
        estimators: Names = None,
        title: str | None = None,
    ) -> "Figure":
        """A "heatmap" of errors, "curves" with intervals, or a map of the "winner", as `sweep plot` draws.

        Axes other than `x` and `y` are held where the most can be judged, and the figure says where.
        """
        from sweep.analysis.plots.picture import draw

        choices: dict[str, Any] = {"tolerance": tolerance, "reference": reference, "estimators": estimators}
        return draw(self._cube, metric, kind, x=x, y=y, error=error, title=title, **choices).figure

    @property
    def _has_groups(self) -> bool:
        return isinstance(self._cube, xr.DataTree) and bool(self._cube.children)

    def _each(
        self, metric: str, reference: Names, of: Callable[[Comparison], Any], estimators: Names = None
    ) -> Any:
        parts = ranking.comparisons(self._cube, metric, reference, estimators, ordered=False)
        results = {part.law: of(part) for part in parts}
        if not self._has_groups:
            return next(iter(results.values()))
        return xr.DataTree.from_dict(
            {law: x.to_dataset() if isinstance(x, xr.DataArray) else x for law, x in results.items()}
        )


def _label(array: xr.DataArray, part: Comparison, what: str, units: str | None = None) -> xr.DataArray:
    array = array.copy(deep=False).rename(part.metric)
    array.attrs = {"long_name": f"{what} of the {part.long_name}"} | ({"units": units} if units else {})
    array.encoding = {}
    return array


def _error_label(array: xr.DataArray, part: Comparison, kind: str, prefix: str = "") -> xr.DataArray:
    return _label(array, part, prefix + _ERROR_NAMES[kind], part.units if kind == "absolute" else "1")
