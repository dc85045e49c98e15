"""Each estimator's values along one axis, with interval bands, and the errors underneath."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.analysis import colours, cubes, measures, wording
from sweep.analysis.comparison import Comparison
from sweep.analysis.plots import style
from sweep.analysis.sheet import Sheet
from sweep.common.errors import SpecError
from sweep.common.status import Status
from sweep.numerics.floats import Bools, Floats

_MOST_PANELS = 4
"""More would not be legible at a page's width."""
_GREY = "#555555"
_MOST_MARKERS = 40
"""More would hide their line."""
_BAND: dict[str, Any] = {"alpha": 0.22, "linewidth": 0}


@dataclass(frozen=True)
class _Frame:
    """The limits of the axis of values."""

    low: float = -np.inf
    high: float = np.inf
    is_log: bool = False

    def beyond(self, value: Floats) -> list[tuple[str, Bools, float, dict[str, Any]]]:
        """Each way to be unseen: its words, where it holds, the edge to mark, and the mark."""
        sunk = (value <= 0) & self.is_log
        return [
            ("zero or negative", sunk, self.low, {"marker": "x"}),
            ("cut off below", (value < self.low) & ~sunk, self.low, {"marker": "v"}),
            ("cut off above", value > self.high, self.high, {"marker": "^"}),
        ]


def curves(sheet: Sheet, axes: list[str], canvas: style.Canvas) -> Figure:
    """Along the first axis, with a column of panels for each value of the second. One Axes gets no errors."""
    whole, x = sheet.comparison, axes[0]
    parts = _panels(whole, axes[1]) if axes[1:] else [whole]
    ratios = [2.2, 1.6] if sheet.judged.any() and canvas.ax is None else [3]
    size = (max(2.3 * len(parts), 4.6) + 2.2, 1.2 * sum(ratios) + 0.2)
    grid = canvas.panels(size, len(ratios), len(parts), sharex=True, sharey="row", height_ratios=ratios)
    figure = grid[0, 0].get_figure(root=True)
    pens = _pens(whole, joined=x not in (cubes.POINT, *cubes.paired(whole.data)))
    where = style.set_scale(grid[0, 0], "x", sheet.coordinate(x))
    frame = _set_y(grid[0, 0], whole, canvas.ylim)
    for column, part in zip(grid.T, parts, strict=True):
        _draw_values(column[0], part, where, pens, frame)
        if len(column) > 1:
            _draw_errors(column[1], part, where, {k: pen for k, pen in pens.items() if k in sheet.contenders})
        if axes[1:]:
            value = wording.short_value(part.data[axes[1]].values.tolist())
            column[0].set_title(style.literal(f"{wording.symbol(axes[1])} = {value}"))
        column[-1].set_xlabel(style.axis_lines(column[-1], style.axis_label(whole, x)), size=8)
    for panel in grid.ravel():
        panel.grid(color="#e6e6e6", linewidth=0.5)
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=8, width=0.6)
        panel.spines[["top", "right"]].set_visible(False)
    grid[0, 0].set_ylabel(style.literal(style.with_units(whole.metric, whole.units)), size=8)
    if len(grid) > 1:
        grid[1, 0].set_ylim(-1.08, 1.08)
        labels = [f"≤ {colours.TICKS[0]}", *colours.TICKS[1:-1], f"≥ {colours.TICKS[-1]}"]
        style.set_error_ticks(grid[1, 0].yaxis, labels)
        grid[1, 0].set_ylabel("error", size=8)
        figure.align_ylabels()
    if canvas.xlim is not None and np.array_equal(where, sheet.coordinate(x)):
        low, high = canvas.xlim
        if grid[0, 0].get_xscale() == "log" and low is not None and low <= 0:
            grid[0, 0].set_xscale("linear")
        grid[0, 0].set_xlim(low, high)
    canvas.legend(figure, _keys(parts, pens, frame), "right", handlelength=3)
    return figure


def _panels(comparison: Comparison, axis: str) -> list[Comparison]:
    """A few values of the axis, evenly spread among those that have anything to show."""
    parts = [comparison.isel({axis: at}) for at in range(comparison.sizes[axis])]
    parts = [part for part in parts if part.data["value"].notnull().any()] or parts[:1]
    return [parts[round(at)] for at in np.linspace(0, len(parts) - 1, min(len(parts), _MOST_PANELS))]


def _pens(comparison: Comparison, joined: bool) -> dict[str, dict[str, Any]]:
    """References are black and grey. Approximations differ in both colour and dash.

    Paired points are not `joined`, since other keys change from one to the next.
    """
    values = comparison.estimates["value"]
    present = [name for name in comparison.roles if values.sel(estimator=name).notnull().any()]
    trusted = [name for name in present if comparison.roles[name] != "approximation"]
    pens: dict[str, dict[str, Any]] = {}
    for at, name in enumerate(trusted):
        pens[name] = {
            "color": colours.of(name),
            "linewidth": 0.9,
            "marker": "os^"[at % 3],
            "markersize": 3,
            "zorder": 3,
        }
    for name in (name for name in present if name not in trusted):
        pens[name] = {
            "color": colours.of(name),
            "linewidth": 1.5,
            "linestyle": (0, dashes) if (dashes := colours.dashes(name)) else "-",
        }
    dots = {"linestyle": "", "marker": "o", "markersize": 2.5, "markeredgewidth": 0}
    return pens if joined else {name: pen | dots for name, pen in pens.items()}


def _band(panel: Axes, x: Floats, low: Floats, high: Floats, colour: str, pen: dict[str, Any]) -> None:
    if pen.get("linestyle") == "":
        panel.vlines(x, low, high, color=colour, alpha=_BAND["alpha"])
    else:
        panel.fill_between(x, low, high, color=colour, **_BAND)


def _set_y(panel: Axes, comparison: Comparison, limits: style.Range | None) -> _Frame:
    frame, (low, high) = _frame(comparison), limits or (None, None)
    low, high = frame.low if low is None else low, frame.high if high is None else high
    if low >= high:
        raise SpecError(f"`ylim` leaves no room: the values run from {frame.low:.3g} to {frame.high:.3g}.")
    frame = _Frame(low, high, frame.is_log and low > 0)
    panel.set_yscale("log" if frame.is_log else "linear")
    if np.isfinite([low, high]).any():
        panel.set_ylim(*(end if np.isfinite(end) else None for end in (low, high)))
    return frame


def _frame(comparison: Comparison) -> _Frame:
    """Around the reference, which a wild approximation would flatten."""
    everything = comparison.estimates["value"].values
    everything = everything[np.abs(everything) < 1e290]
    focus = comparison.reference["value"].values
    focus = focus[np.abs(focus) < 1e290]
    focus = focus if (focus > 0).any() else everything
    positive = focus[focus > 1e-290]
    if positive.size and positive.max() > 20 * positive.min():
        low = max(everything[everything > 0].min(), positive.min() / 100) / 2
        return _Frame(low, 2 * min(everything.max(), positive.max() * 100), is_log=True)
    if focus.size and (reach := 2 * np.abs(focus).max()):
        low, high = (
            max(everything.min(), -reach / 4 + min(focus.min(), 0)),
            min(everything.max(), 1.5 * reach),
        )
        margin = 0.05 * (high - low) or 0.05 * reach
        return _Frame(low - margin, high + margin)
    return _Frame()


def _line(panel: Axes, x: Floats, y: Floats, pen: dict[str, Any]) -> None:
    y = np.where(np.abs(y) < 1e290, y, np.nan)
    if pen.get("linestyle") == "":
        panel.plot(x, y, **pen)
        return
    panel.plot(x, y, markevery=max(x.size // _MOST_MARKERS, 1), **pen)
    known = np.pad(~np.isnan(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line cannot show these
    panel.plot(
        x[alone], y[alone], linestyle="", marker=pen.get("marker", "D"), markersize=3, color=pen["color"]
    )


def _draw_values(panel: Axes, part: Comparison, x: Floats, pens: dict[str, Any], frame: _Frame) -> None:
    for name, pen in pens.items():
        value, low, high = (
            part.estimates[key].sel(estimator=name).values for key in ("value", "low", "high")
        )
        doubtful = part.data["status"].sel(estimator=name).values == Status.UNCONVERGED
        sunk = (value <= 0) & frame.is_log
        _line(panel, x, np.where(sunk | doubtful, np.nan, value), pen)
        panel.plot(
            x[doubtful & ~sunk],
            value[doubtful & ~sunk],
            "o",
            markersize=3.5,
            mfc="white",
            mew=0.7,
            mec=pen["color"],
        )
        edge: dict[str, Any] = {"markersize": 4, "color": pen["color"], "clip_on": False, "in_layout": False}
        for _, hidden, level, mark in frame.beyond(value):
            if count := int(hidden.sum()):
                every = max(count // _MOST_MARKERS, 1)
                panel.plot(x[hidden], np.full(count, level), linestyle="", markevery=every, **mark, **edge)
        if (high > low).any():
            low, high = (
                np.clip(end, frame.low / 10 if frame.is_log else -1e290, 1e290) for end in (low, high)
            )
            _band(panel, x, np.where(doubtful, np.nan, low), high, pen["color"], pen)


def _draw_errors(panel: Axes, part: Comparison, x: Floats, pens: dict[str, Any]) -> None:
    reference = part.reference["value"].values
    reference = np.where(measures.measurable(reference), reference, np.nan)
    low, high = (colours.shade(part.reference[key].values, reference) for key in ("low", "high"))
    _band(panel, x, low, high, _GREY, next(iter(pens.values()), {}))
    panel.axhline(0, color="black", linewidth=0.6)
    for name, pen in pens.items():
        value = part.estimates["value"].where(part.data["status"] == Status.OK).sel(estimator=name).values
        _line(panel, x, colours.shade(value, reference), pen)


def _keys(parts: list[Comparison], pens: dict[str, Any], frame: _Frame) -> list[Any]:
    values = np.array([part.estimates["value"].values for part in parts])
    doubtful = np.array([part.data["status"].values for part in parts]) == Status.UNCONVERGED
    keys: list[Any] = [
        Line2D([], [], label=f" {style.literal(name, 30)}", **pen) for name, pen in pens.items()
    ]
    if any(parts[0].roles[name] == "sampled" for name in pens):
        keys.append(Patch(color=_GREY, label=" 95% interval", **_BAND))
    mark: dict[str, Any] = {"linestyle": "", "markersize": 4, "color": _GREY}
    if (doubtful & (values > (0 if frame.is_log else -np.inf))).any():
        keys.append(Line2D([], [], marker="o", mfc="white", mew=0.7, label=" unconverged", **mark))
    for words, hidden, _, marker in frame.beyond(values):
        keys += [Line2D([], [], label=f" {words}", **marker, **mark)] * bool(hidden.any())
    return keys
