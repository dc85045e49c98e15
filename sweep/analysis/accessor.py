"""`cube.sweep`: the analysis of a cube, as methods of its Dataset or DataTree."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from sweep.analysis import advice, cubes, ranking, regimes
from sweep.analysis.comparison import Comparison, Names
from sweep.analysis.measures import DEFAULT_TOLERANCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Arrays = xr.DataArray | xr.DataTree
Datasets = xr.Dataset | xr.DataTree
_ERROR_NAMES = {"relative": "relative error", "absolute": "absolute error", "log10": "log10 ratio"}


class SweepAccessor:
    """How far each estimator is from the truth.

    Arrays are lazy if the cube is. A DataTree of several laws gives a DataTree with the same groups.
    Every `reference` argument is an estimator's name, or several in order of preference. By default a cell's
    reference is `exact` where that is `ok`, else its tightest trustworthy sample, else there is none.

    Examples
    --------
    The methods' examples use this cube.

    >>> import sweep
    >>> grid = {"duration": "exponential", "mean_duration": 20, "rho": [0.1, 0.9, 1.1]}
    >>> spec = {"model": "packet", "estimators": ["exact", "light_traffic", "heavy_traffic"], "grid": grid}
    >>> cube = sweep.run(spec, progress=False)
    """

    def __init__(self, cube: cubes.Cube) -> None:
        self._cube = cube

    def __repr__(self) -> str:
        methods = ", ".join(name for name in vars(SweepAccessor) if not name.startswith("_"))
        return f"<sweep accessor: {methods}>"

    def advice(
        self,
        metric: str | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        *,
        reference: Names = None,
        estimators: Names = None,
    ) -> pd.DataFrame:
        """Which approximation to use where: at most ten boxes that split the grid, with no overlap or gap.

        Parameters
        ----------
        metric : str, optional
            One of the cube's metrics. It may be left out if there is only one.
        tolerance : float
            The largest relative error that counts as close.
        reference : str or list of str, optional
            Estimators to compare with, in order of preference.
        estimators : str or list of str, optional
            Those to judge. By default, the approximations.

        Returns
        -------
        pandas.DataFrame
            A row for each box, under the index `duration` if there are several laws. `where` is the box, as
            a dict for `sel`, and `box` says it in words. `use` has the smallest worst error of those that
            are `ok` in all its judged cells, and `lowest` and `highest` are its estimate/reference. `within`
            says whether those meet the tolerance, and `tied` names any that are as close. `cautious` is the
            closest that is never on the unsafe side. `judged` of the box's stable `cells` have a reference:
            do not rely on a row in which most have none.

        Examples
        --------
        >>> cube.sweep.advice("wait_mean")[["box", "use", "within"]]
               box            use  within
        0  ρ = 0.1  light_traffic   False
        1  ρ ≥ 0.9  heavy_traffic    True
        """
        options: dict[str, Any] = {"tolerance": tolerance, "reference": reference, "estimators": estimators}
        surveys = ranking.survey_cube(self._cube, self._metric(metric), by=[], ranked=False, **options)
        boxes = {(s.comparison.law, at): vars(box) for s in surveys for at, box in enumerate(s.advice)}
        table = pd.DataFrame(list(boxes.values()), columns=advice.COLUMNS)
        if self._has_groups:
            table.index = pd.MultiIndex.from_tuples(list(boxes), names=["duration", None])
        return table

    def reference(self, metric: str | None = None, *, reference: Names = None) -> Datasets:
        """Each cell's reference.

        Parameters
        ----------
        metric : str, optional
            One of the cube's metrics. It may be left out if there is only one.
        reference : str or list of str, optional
            Estimators to compare with, in order of preference.

        Returns
        -------
        xarray.Dataset or xarray.DataTree
            Its `value`, `low` and `high`, and its `source`, which is "" where there is none.

        Examples
        --------
        >>> cube.sweep.reference("wait_mean").source.values.tolist()
        ['exact', 'exact', '']
        """

        def of(part: Comparison) -> xr.Dataset:
            words = {"value": "reference", "low": "lower limit", "high": "upper limit"}
            fields = {k: _label(part.reference[k], part, what, part.units) for k, what in words.items()}
            return xr.Dataset(fields | {"source": _label(part.source(), part, "source of the reference")})

        return self._each(metric, reference, of)

    def error(self, metric: str | None = None, kind: str = "relative", *, reference: Names = None) -> Arrays:
        """The signed error of each estimator.

        Parameters
        ----------
        metric : str, optional
            One of the cube's metrics. It may be left out if there is only one.
        kind : {"relative", "absolute", "log10"}
            estimate/reference − 1, their difference, or the log10 of their ratio.
        reference : str or list of str, optional
            Estimators to compare with, in order of preference.

        Returns
        -------
        xarray.DataArray or xarray.DataTree
            Over `estimator` and the axes. NaN where an estimate or a reference is missing.

        Examples
        --------
        >>> cube.sweep.error("wait_mean").sel(estimator="heavy_traffic").values.round(2).tolist()
        [8.04, 0.09, nan]
        """
        return self._each(metric, reference, lambda part: _error_label(part.error(kind), part, kind))

    def uncertainty(
        self, metric: str | None = None, kind: str = "relative", *, reference: Names = None
    ) -> Datasets:
        """The error, with the limits that the intervals leave it.

        Parameters
        ----------
        metric : str, optional
            One of the cube's metrics. It may be left out if there is only one.
        kind : {"relative", "absolute", "log10"}
            estimate/reference − 1, their difference, or the log10 of their ratio.
        reference : str or list of str, optional
            Estimators to compare with, in order of preference.

        Returns
        -------
        xarray.Dataset or xarray.DataTree
            The `error`, its `low` and `high`, and `unresolved` where it is within the noise.

        Examples
        --------
        >>> cube.sweep.uncertainty("wait_mean").unresolved.sel(estimator="heavy_traffic", rho=0.9).item()
        False
        """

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

    def within(
        self, metric: str | None = None, tolerance: float = DEFAULT_TOLERANCE, *, reference: Names = None
    ) -> Arrays:
        """Where each estimator is close to the reference.

        Parameters
        ----------
        metric : str, optional
            One of the cube's metrics. It may be left out if there is only one.
        tolerance : float
            The largest relative error that counts as close.
        reference : str or list of str, optional
            Estimators to compare with, in order of preference.

        Returns
        -------
        xarray.DataArray or xarray.DataTree
            True where the result is `ok`, the reference is not zero, and
            the relative error is at most `tolerance` in size.

        Examples
        --------
        >>> cube.sweep.within("wait_mean").sel(estimator="heavy_traffic").values.tolist()
        [False, True, False]
        """
        return self._each(metric, reference, lambda part: _label(part.within(tolerance), part, "closeness"))

    def best(self, metric: str | None = None, *, reference: Names = None, estimators: Names = None) -> Arrays:
        """The approximation that is the least factor from each cell's reference.

        Parameters
        ----------
        metric : str, optional
            One of the cube's metrics. It may be left out if there is only one.
        reference : str or list of str, optional
            Estimators to compare with, in order of preference.
        estimators : str or list of str, optional
            Those to judge. By default, the approximations.

        Returns
        -------
        xarray.DataArray or xarray.DataTree
            Its name, or "".

        Examples
        --------
        >>> cube.sweep.best("wait_mean").values.tolist()
        ['light_traffic', 'heavy_traffic', '']
        """

        def of(part: Comparison) -> xr.DataArray:
            return _label(part.best(part.contenders(estimators)), part, "best approximation")

        return self._each(metric, reference, of, estimators)

    def reason(self, metric: str | None = None) -> Arrays:
        """Why each result has its status.

        Parameters
        ----------
        metric : str, optional
            One of the cube's metrics. It may be left out if there is only one.

        Returns
        -------
        xarray.DataArray or xarray.DataTree
            The reason in words: "" if there is none, and "unknown: …" if the cube has lost it.

        Examples
        --------
        >>> cube.sweep.reason("wait_mean").sel(estimator="exact", rho=1.1).item()
        'the load is 1 or more'
        """

        def of(part: Comparison) -> xr.DataArray:
            reason = _label(part.reason(), part, "reason for the status")
            return (
                reason if cubes.laws(self._cube)[part.law]["estimator"].ndim else reason.squeeze("estimator")
            )

        # It needs no reference, so naming them all keeps a selection of approximations from being refused.
        return self._each(metric, cubes.all_estimators(self._cube), of)

    def rank(
        self,
        metric: str | None = None,
        by: regimes.By = None,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        reference: Names = None,
        estimators: Names = None,
    ) -> pd.DataFrame:
        """The approximations, best first. Each pair is compared on the cells that both cover.

        Parameters
        ----------
        metric : str, optional
            One of the cube's metrics. It may be left out if there is only one.
        by : str, dict or list, optional
            Adds a ranking for each regime: "load", "dependence", "buffer", "sessions", a parameter's name,
            edges such as {"rho": [0.5, 0.9]}, or a list of these to cross.
        tolerance : float
            The largest relative error that counts as close.
        reference : str or list of str, optional
            Estimators to compare with, in order of preference.
        estimators : str or list of str, optional
            Those to judge. By default, the approximations.

        Returns
        -------
        pandas.DataFrame
            Its index is `estimator`, after `regime` if there is `by`, after `duration` for several laws.

        Examples
        --------
        >>> cube.sweep.rank("wait_mean").loc["heavy_traffic", "within"].item()
        0.5
        """
        options: dict[str, Any] = {"tolerance": tolerance, "reference": reference, "estimators": estimators}
        surveys = ranking.survey_cube(self._cube, self._metric(metric), by=by or [], advise=False, **options)
        table = pd.DataFrame(ranking.records(surveys), columns=ranking.COLUMNS)
        index = ["duration"] * self._has_groups + ["regime"] * bool(by) + ["estimator"]
        unused = [column for column in ("metric", "duration", "regime") if column not in index]
        return table.drop(columns=unused).set_index(index)

    def plot(
        self,
        metric: str | None = None,
        kind: str | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        error: str = "relative",
        tolerance: float = DEFAULT_TOLERANCE,
        reference: Names = None,
        estimators: Names = None,
        title: str | None = None,
        ax: "Axes | None" = None,
        size: tuple[float, float] | None = None,
        xlim: tuple[float | None, float | None] | None = None,
        ylim: tuple[float | None, float | None] | None = None,
        clim: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw the errors, as `sweep plot` does.

        Parameters
        ----------
        metric : str, optional
            One of the cube's metrics. It may be left out if there is only one.
        kind : {"heatmap", "curves", "winner"}, optional
            Errors as colours, values with their intervals, or a map of the closest approximation.
            Paired points are drawn as dots.
        x, y : str, optional
            The axes to draw along. Others are held where the most can be judged, and the figure says where.
        error : {"relative", "absolute", "log10"}
            The kind of error to show.
        tolerance : float
            The largest relative error that counts as close.
        reference : str or list of str, optional
            Estimators to compare with, in order of preference.
        estimators : str or list of str, optional
            Those to judge. By default, the approximations.
        title : str, optional
            In place of the metric's name. With "" there is neither a title nor a note.
        ax : matplotlib.axes.Axes, optional
            Where to draw a picture of one panel: one estimator's heatmap, the winner, or values alone.
        size : pair of float, optional
            The figure's width and height, in inches.
        xlim, ylim : pair of float, optional
            Limits of the axes, in their own units. None leaves an end open.
        clim : pair of float, optional
            The errors at the two ends of a heatmap's colours, such as (-0.2, 0.2).

        Returns
        -------
        matplotlib.figure.Figure
            The picture.

        Examples
        --------
        >>> cube.sweep.plot("wait_mean", "curves", x="rho").savefig("waits.png")
        """
        from sweep.analysis.plots.picture import draw
        from sweep.analysis.plots.style import Canvas

        choices: dict[str, Any] = {"tolerance": tolerance, "reference": reference, "estimators": estimators}
        choices["canvas"] = Canvas(ax, size, xlim, ylim, clim)
        return draw(
            self._cube, self._metric(metric), kind, x=x, y=y, error=error, title=title, **choices
        ).figure

    def _metric(self, metric: str | None) -> str:
        return cubes.only_metric(self._cube) if metric is None else metric

    @property
    def _has_groups(self) -> bool:
        return isinstance(self._cube, xr.DataTree) and bool(self._cube.children)

    def _each(
        self, metric: str | None, reference: Names, of: Callable[[Comparison], Any], estimators: Names = None
    ) -> Any:
        parts = ranking.comparisons(self._cube, self._metric(metric), reference, estimators, ordered=False)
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
