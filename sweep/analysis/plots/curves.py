"""Each estimator's values along one axis, with interval bands, and the errors underneath."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.analysis import colours, measures, wording
from sweep.analysis.comparison import Comparison
from sweep.analysis.plots import style
from sweep.analysis.sheet import Sheet
from sweep.common.status import Status
from sweep.numerics.floats import Array, Floats

_MOST_PANELS = 4
"""More would not be legible at a page's width."""
_DASHES: tuple[Any, ...] = ("-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.2, 1.2, 1.2)), (0, (2.5, 2.5)))
_INKS = ("#000000", "#555555", "#777777")
_MOST_MARKERS = 40
"""More would hide their line."""
_MOST_LABELS = 12
"""As many as a legend holds beside one panel."""
_BAND: dict[str, Any] = {"alpha": 0.22, "linewidth": 0}


def curves(sheet: Sheet, axes: list[str]) -> Figure:
    """Along the first axis, with a column of panels for each value of the second."""
    whole, x = sheet.comparison, axes[0]
    parts = _panels(whole, axes[1]) if axes[1:] else [whole]
    ratios = [2.2, 1.6] if sheet.judged.any() else [3]
    size = (max(2.3 * len(parts), 4.6) + 2.2, 1.2 * sum(ratios) + 0.2)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(
        len(ratios), len(parts), sharex=True, sharey="row", squeeze=False, height_ratios=ratios
    )
    pens = _pens(whole)
    where = _set_x(grid[0, 0], sheet.coordinate(x))
    floor = _set_y(grid[0, 0], whole)
    for column, part in zip(grid.T, parts, strict=True):
        _draw_values(column[0], part, where, pens, floor)
        if len(column) > 1:
            _draw_errors(column[1], part, where, {k: pen for k, pen in pens.items() if k in sheet.contenders})
        if axes[1:]:
            value = wording.short_value(part.data[axes[1]].values.tolist())
            column[0].set_title(style.literal(f"{wording.symbol(axes[1])} = {value}"))
        column[-1].set_xlabel(style.axis_label(whole, x), size=8)
    for panel in grid.ravel():
        panel.grid(color="#e6e6e6", linewidth=0.5)
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=8, width=0.6)
        panel.spines[["top", "right"]].set_visible(False)
    grid[0, 0].set_ylabel(style.literal(style.with_units(whole.metric, whole.units)), size=8)
    if len(grid) > 1:
        grid[1, 0].set_ylim(-1.08, 1.08)
        labels = [f"≤ {colours.TICKS[0]}", *colours.TICKS[1:-1], f"≥ {colours.TICKS[-1]}"]
        grid[1, 0].set_yticks(np.linspace(-1, 1, len(labels)), labels)
        grid[1, 0].set_ylabel("error", size=8)
    figure.align_ylabels()
    figure.legend(handles=_keys(whole, pens, floor), loc="outside right center", handlelength=3)
    return figure


def _panels(comparison: Comparison, axis: str) -> list[Comparison]:
    """A few values of the axis, evenly spread among those that have anything to show."""
    parts = [comparison.isel({axis: at}) for at in range(comparison.sizes[axis])]
    parts = [part for part in parts if part.data["value"].notnull().any()] or parts[:1]
    return [parts[round(at)] for at in np.linspace(0, len(parts) - 1, min(len(parts), _MOST_PANELS))]


def _pens(comparison: Comparison) -> dict[str, dict[str, Any]]:
    """References are black and grey. Approximations differ in both colour and dash."""
    values = comparison.estimates["value"]
    present = [name for name in comparison.roles if values.sel(estimator=name).notnull().any()]
    trusted = [name for name in present if comparison.roles[name] != "approximation"]
    pens: dict[str, dict[str, Any]] = {}
    for at, name in enumerate(trusted):
        pens[name] = {
            "color": _INKS[at % 3],
            "linewidth": 0.9,
            "marker": "os^"[at % 3],
            "markersize": 3,
            "zorder": 3,
        }
    for at, name in enumerate(name for name in present if name not in trusted):
        pens[name] = {
            "color": colours.distinct(at),
            "linewidth": 1.5,
            "linestyle": _DASHES[at % len(_DASHES)],
        }
    return pens


def _set_x(panel: Axes, values: Array) -> Floats:
    if values.dtype.kind not in "iuf" or np.isinf(values).any():  # no scale has a place for these
        labelled = np.arange(values.size)[:: -math.ceil(values.size / _MOST_LABELS)][::-1]
        words = [wording.short_value(value) for value in values[labelled].tolist()]
        panel.set_xticks(labelled, [style.literal(word, 12) for word in words])
        return np.arange(values.size, dtype=float)
    positive = values[values > 0]
    if (
        positive.size > 2
        and positive.max() >= 20 * positive.min()
        and np.median(positive) < positive.max() / 4
    ):
        if positive.size == values.size:
            panel.set_xscale("log")
        else:
            panel.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())), linscale=0.4)
    return values.astype(float)


def _set_y(panel: Axes, comparison: Comparison) -> float:
    """Frame the reference, which a wild approximation would flatten. Return a log scale's floor, or −∞."""
    everything = comparison.estimates["value"].values
    everything = everything[np.abs(everything) < 1e290]
    focus = comparison.reference["value"].values
    focus = focus[np.abs(focus) < 1e290]
    focus = focus if (focus > 0).any() else everything
    positive = focus[focus > 1e-290]
    if positive.size and positive.max() > 20 * positive.min():
        low = max(everything[everything > 0].min(), positive.min() / 100) / 2
        panel.set(yscale="log", ylim=(low, 2 * min(everything.max(), positive.max() * 100)))
        return float(low)
    if focus.size and (reach := 2 * np.abs(focus).max()):
        low, high = (
            max(everything.min(), -reach / 4 + min(focus.min(), 0)),
            min(everything.max(), 1.5 * reach),
        )
        margin = 0.05 * (high - low) or 0.05 * reach
        panel.set_ylim(low - margin, high + margin)
    return -np.inf


def _line(panel: Axes, x: Floats, y: Floats, pen: dict[str, Any]) -> None:
    y = np.where(np.abs(y) < 1e290, y, np.nan)
    panel.plot(x, y, markevery=max(x.size // _MOST_MARKERS, 1), **pen)
    known = np.pad(~np.isnan(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line cannot show these
    panel.plot(
        x[alone], y[alone], linestyle="", marker=pen.get("marker", "D"), markersize=3, color=pen["color"]
    )


def _draw_values(panel: Axes, part: Comparison, x: Floats, pens: dict[str, Any], floor: float) -> None:
    for name, pen in pens.items():
        value, low, high = (
            part.estimates[key].sel(estimator=name).values for key in ("value", "low", "high")
        )
        doubtful = part.data["status"].sel(estimator=name).values == Status.UNCONVERGED
        sunk = (value <= 0) & (floor > 0)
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
        panel.plot(x[sunk], np.full(sunk.sum(), floor), "v", **edge)
        if (high > low).any():
            low, high = (np.clip(end, max(floor / 10, -1e290), 1e290) for end in (low, high))
            panel.fill_between(x, low, high, where=~doubtful, color=pen["color"], **_BAND)


def _draw_errors(panel: Axes, part: Comparison, x: Floats, pens: dict[str, Any]) -> None:
    reference = part.reference["value"].values
    reference = np.where(measures.measurable(reference), reference, np.nan)
    low, high = (colours.shade(part.reference[key].values, reference) for key in ("low", "high"))
    panel.fill_between(x, low, high, color=_INKS[1], **_BAND)
    panel.axhline(0, color="black", linewidth=0.6)
    for name, pen in pens.items():
        _line(panel, x, colours.shade(part.estimates["value"].sel(estimator=name).values, reference), pen)


def _keys(comparison: Comparison, pens: dict[str, Any], floor: float) -> list[Any]:
    estimates = comparison.estimates
    keys: list[Any] = [
        Line2D([], [], label=f" {style.literal(name, 30)}", **pen) for name, pen in pens.items()
    ]
    if any(comparison.roles[name] == "sampled" for name in pens):
        keys.append(Patch(color=_INKS[1], label=" 95% interval", **_BAND))
    mark: dict[str, Any] = {"linestyle": "", "markersize": 4, "color": _INKS[1]}
    if ((comparison.data["status"] == Status.UNCONVERGED) & (estimates["value"] > min(floor, 0))).any():
        keys.append(Line2D([], [], marker="o", mfc="white", mew=0.7, label=" unconverged", **mark))
    if floor > 0 and (estimates["value"] <= 0).any():
        keys.append(Line2D([], [], marker="v", label=" zero or negative", **mark))
    return keys
