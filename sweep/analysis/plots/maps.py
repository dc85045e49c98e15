"""Pictures with a rectangle or a dot for each cell: the error heatmap, and the map of the winner."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, SymLogNorm, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import PercentFormatter

from sweep.analysis import colours, cubes, measures, wording
from sweep.analysis.plots import style
from sweep.analysis.sheet import LOOK_NAMES, Look, Sheet
from sweep.numerics.floats import Array, Bools, Floats

_DIVERGING = LinearSegmentedColormap.from_list("error", colours.DIVERGING, N=255)
_HATCHED: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": colours.HATCH,
    "hatch": "//////",
    "linewidth": 0,
}
_FILLS = {Look.NO_VALUE: colours.NO_VALUE, Look.BROKEN: colours.BROKEN, Look.UNCONVERGED: colours.UNCONVERGED}
_OUTLINE: dict[str, Any] = {"color": "black", "linewidth": 1.1}
_MOST_VECTOR_CELLS = 2500
"""More make a PDF or SVG slow to open."""
_MOST_LETTERED = 32
"""Cells along an axis. With more, a letter does not fit in one."""


class _Plane:
    """Lays a sheet's arrays out with one axis across and the other up. Each cell gets the same size."""

    def __init__(self, sheet: Sheet, axes: list[str]) -> None:
        self.sheet, self.axes = sheet, axes
        self.shape = tuple(reversed([*(sheet.coordinate(axis).size for axis in axes), 1, 1][:2]))
        self.lettered = max(self.shape) <= _MOST_LETTERED

    def __call__(self, array: Array) -> Array:
        order = [self.sheet.comparison.axes.index(axis) for axis in reversed(self.axes)]
        return np.transpose(array, order).reshape(self.shape)

    def prepare(self, panel: Axes) -> None:
        panel.add_patch(Rectangle((0, 0), 1, 1, transform=panel.transAxes, zorder=0, **_HATCHED))
        panel.set(xlim=(0, self.shape[1]), ylim=(0, self.shape[0]), xticks=[], yticks=[])
        for axis, side in zip(self.axes, (panel.xaxis, panel.yaxis), strict=False):
            labels = [style.literal(wording.short_value(x, 4), 18) for x in self.sheet.coordinate(axis)]
            style.set_ticks(
                side,
                np.arange(0.5, len(labels), dtype=float),
                labels,
                words=self.sheet.coordinate(axis).dtype.kind not in "iuf",
            )
        panel.tick_params(length=2, width=0.6, labelsize=8)

    def key(self, look: Look, label: str = "") -> Any:
        fill = _HATCHED if look is Look.NO_REFERENCE else {"facecolor": _FILLS[look]}
        return Patch(label=label or LOOK_NAMES[look], **fill)

    def outline_key(self, label: str) -> Any:
        return Patch(fill=False, label=f"edge of the cells {label}", **_OUTLINE)

    def fill(self, panel: Axes, values: Array, shown: Bools, **options: Any) -> Any:
        cells = np.ma.masked_array(self(values), ~self(shown))
        return panel.pcolormesh(cells, rasterized=cells.size > _MOST_VECTOR_CELLS, **options)

    def paint(self, panel: Axes, where: Bools, colour: str) -> None:
        if where.any():
            self.fill(panel, np.zeros(where.shape), where, cmap=ListedColormap([colour]))

    def outline(self, panel: Axes, where: Bools) -> None:
        inside = np.pad(self(where), 1)
        edges = [[(x, y), (x, y + 1)] for y, x in np.argwhere(np.diff(inside[1:-1], axis=1))]
        edges += [[(x, y), (x + 1, y)] for y, x in np.argwhere(np.diff(inside[:, 1:-1], axis=0))]
        lines = LineCollection(edges, capstyle="projecting", clip_on=False, zorder=3, **_OUTLINE)
        lines.set_in_layout(False)
        panel.add_collection(lines, autolim=False)

    def mark(self, panel: Axes, where: Bools, points: float, **options: Any) -> None:
        rows, columns = np.nonzero(self(where))
        size = min(points, 90 / max(self.shape)) ** 2
        panel.scatter(columns + 0.5, rows + 0.5, size, rasterized=rows.size > _MOST_VECTOR_CELLS, **options)


class _Scatter(_Plane):
    """For paired points, which fill no rectangle. A dot lies at its own values."""

    def __init__(self, sheet: Sheet, axes: list[str]) -> None:
        self.sheet, self.axes, self.lettered = sheet, axes, False
        self._diameter = float(np.clip(100 / math.sqrt(sheet.reference.size), 2.5, 8))
        self._places = np.zeros((2, *sheet.reference.shape))

    def prepare(self, panel: Axes) -> None:
        part = self.sheet.comparison
        for places, side, name in zip(self._places, "xy", self.axes, strict=False):
            spread = part.data[name].variable.set_dims(part.sizes).values
            places[...] = style.set_scale(panel, side, spread.ravel()).reshape(spread.shape)
        if len(self.axes) == 1:
            panel.set_yticks([])
        everywhere = np.ones(self.sheet.reference.shape, bool)
        self._dots(panel, everywhere, 0.7 * self._diameter, color=colours.HATCH, marker="+", linewidths=0.4)
        panel.tick_params(length=2, width=0.6, labelsize=8)

    def key(self, look: Look, label: str = "") -> Any:
        marker, colour = ("o", _FILLS[look]) if look in _FILLS else ("+", colours.HATCH)
        return Line2D([], [], marker=marker, color=colour, linestyle="", label=label or LOOK_NAMES[look])

    def outline_key(self, label: str) -> Any:
        return Line2D([], [], marker="o", mfc="none", mec="black", linestyle="", label=label)

    def _dots(self, panel: Axes, where: Bools, diameter: float, **options: Any) -> Any:
        x, y = self._places[:, where]
        return panel.scatter(x, y, diameter**2, rasterized=where.size > _MOST_VECTOR_CELLS, **options)

    def fill(self, panel: Axes, values: Array, shown: Bools, **options: Any) -> Any:
        rim = {"edgecolors": colours.NO_VALUE, "linewidths": 0.3}  # a small error is nearly white
        return self._dots(panel, shown, self._diameter, c=values[shown], **rim, **options)

    def outline(self, panel: Axes, where: Bools) -> None:
        self._dots(panel, where, self._diameter, facecolors="none", edgecolors="black", linewidths=0.6)

    def mark(self, panel: Axes, where: Bools, points: float, **options: Any) -> None:
        self._dots(panel, where, points * self._diameter / 9, **options)


def _plane(sheet: Sheet, axes: list[str]) -> _Plane:
    return (_Scatter if set(axes) & set(cubes.paired(sheet.comparison.data)) else _Plane)(sheet, axes)


def _scale(sheet: Sheet, error: str, limits: Any) -> tuple[Floats, Normalize]:
    if limits is not None:
        low, high = map(float, limits)
        errors = measures.KINDS[error](sheet.value, sheet.reference)
        return np.clip(errors, 2 * low, 2 * high), TwoSlopeNorm(0, low, high)
    if error == "relative":
        return colours.shade(sheet.value, sheet.reference), Normalize(-1, 1)
    errors = measures.KINDS[error](sheet.value, sheet.reference)
    sizes = np.abs(errors[np.isfinite(errors) & (sheet.look == Look.ERROR) & (errors != 0)])
    # A few wild cells must not wash out the rest.
    limit = float(np.clip(np.quantile(sizes, 0.95), 1e-290, 1e290)) if sizes.size else 1.0
    if error == "log10":
        return np.clip(errors, -2 * limit, 2 * limit), Normalize(-limit, limit)
    limit = 10.0 ** math.ceil(math.log10(limit))
    return np.clip(errors, -2 * limit, 2 * limit), SymLogNorm(limit / 1e4, vmin=-limit, vmax=limit)


def heatmap(sheet: Sheet, axes: list[str], error: str, tolerance: float, canvas: style.Canvas) -> Figure:
    """A panel for each contender that can be judged somewhere, all on one scale that is centred on zero."""
    plane = _plane(sheet, axes)
    shown = [row for row, judged in enumerate(sheet.judged) if judged.any()]
    columns = min(len(shown), 2 if len(shown) == 4 else 3 if len(shown) < 10 else 4)
    rows = math.ceil(len(shown) / columns)
    width, height = (3.6, 2.8) if columns == 1 else (2.7, 2.3) if columns == 2 else (2.2, 1.95)
    size = columns * width + 1.5, max(rows * height + 0.8, 3.1)
    panels = list(canvas.panels(size, rows, columns).ravel())
    figure, within = panels[0].get_figure(root=True), sheet.within(tolerance)
    while len(panels) > len(shown):
        panels.pop().remove()
    shades, norm = _scale(sheet, error, canvas.clim)
    for at, (panel, row) in enumerate(zip(panels, shown, strict=True)):
        plane.prepare(panel)
        mesh = plane.fill(panel, shades[row], sheet.look[row] == Look.ERROR, cmap=_DIVERGING, norm=norm)
        for look, colour in _FILLS.items():
            plane.paint(panel, sheet.look[row] == look, colour)
        plane.outline(panel, within[row])
        plane.mark(panel, sheet.unresolved[row], 3, color="#222222", edgecolors="white", linewidths=0.25)
        panel.set_title(style.literal(sheet.contenders[row], 30))
        panel.tick_params(labelleft=at % columns == 0)
    _label_axes(panels, columns, sheet, axes)
    bar = figure.colorbar(mesh, ax=panels, extend="both", aspect=24, pad=0.02, shrink=min(1, 1.6 / rows))
    labels = {"relative": "too low  ←  error  →  too high", "log10": "log₁₀(estimate/reference)"}
    labels |= {"relative": "error"} if _is_low(panels[0]) else {}
    difference = style.literal(style.with_units("estimate − reference", sheet.comparison.units))
    bar.set_label(labels.get(error, difference), size=8)
    bar.ax.tick_params(labelsize=8)
    if error == "relative" and canvas.clim is not None:
        bar.formatter = PercentFormatter(1)
    elif error == "relative":
        style.set_error_ticks(bar.ax.yaxis, colours.TICKS)
    keys: list[Any] = [plane.key(look) for look in LOOK_NAMES if (sheet.look[shown] == look).any()]
    if within.any():
        keys.insert(0, plane.outline_key(f"within {wording.tolerance(tolerance)}"))
    if sheet.unresolved[shown].any():
        keys.append(
            Line2D(
                [], [], color="#222222", marker="o", markersize=2.5, linestyle="", label="within the noise"
            )
        )
    canvas.legend(figure, keys, "lower", ncols=4 if columns > 1 and canvas.size is None else 2)
    return figure


def _is_low(panel: Axes) -> bool:
    """Whether a long label up its side would leave the figure. No picture is so low unless the user asks."""
    return bool(panel.figure.bbox.height < 3 * panel.figure.dpi)


def _label_axes(panels: list[Axes], columns: int, sheet: Sheet, axes: list[str]) -> None:
    across, up, *_ = [*(style.axis_label(sheet.comparison, axis) for axis in axes), "", ""]
    across = style.axis_lines(panels[0], across) if columns > 1 else textwrap.fill(across, 45)
    up = textwrap.fill(up, 18 if _is_low(panels[0]) else 28 if len(panels) > 1 else 45)
    for at, panel in enumerate(panels):
        panel.set_xlabel(across if at + columns >= len(panels) else "", size=8)
        panel.set_ylabel("" if at % columns else up, size=8)


def winner(sheet: Sheet, axes: list[str], tolerance: float, canvas: style.Canvas) -> Figure:
    """Colour and letter say who is closest. A cross says that even that one misses the tolerance."""
    plane, served = _plane(sheet, axes), sheet.served(tolerance)
    panel = canvas.panels((7, 3.7))[0, 0]
    figure = panel.get_figure(root=True)
    plane.prepare(panel)
    nobody = (sheet.winner < 0) & measures.measurable(sheet.reference)
    plane.paint(panel, nobody, colours.NO_VALUE)
    rows, counts = np.unique(sheet.winner[sheet.winner >= 0], return_counts=True)
    keys: list[Any] = []
    for at, row in enumerate(rows[np.argsort(-counts, kind="stable")]):
        colour, letter, won = colours.of(sheet.contenders[row]), chr(ord("A") + at % 26), sheet.winner == row
        plane.paint(panel, won, colour)
        if plane.lettered:
            ink = colours.ink_on(colour)
            for y, x in np.argwhere(plane(won & served)):
                size = min(8, 190 / max(plane.shape))
                panel.text(x + 0.5, y + 0.5, letter, color=ink, size=size, ha="center", va="center_baseline")
        name = style.literal(sheet.contenders[row], 30)
        keys.append(Patch(facecolor=colour, label=f"{letter}  {name}" if plane.lettered else f" {name}"))
    if (missed := (sheet.winner >= 0) & ~served).any():
        plane.mark(panel, missed, 5.5, color="white", marker="X", edgecolors="#222222", linewidths=0.3)
        label = f"closest, but off by\nmore than {wording.tolerance(tolerance)}"
        keys.append(
            Line2D([], [], marker="X", mfc="white", mec="#222222", mew=0.5, linestyle="", label=label)
        )
    keys += [plane.key(Look.NO_VALUE, "no usable approximation")] * bool(nobody.any())
    keys += [plane.key(Look.NO_REFERENCE)] * (not measures.measurable(sheet.reference).all())
    _label_axes([panel], 1, sheet, axes)
    canvas.legend(figure, keys, "right")
    return figure
