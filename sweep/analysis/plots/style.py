"""What all pictures share."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Locator

from sweep.analysis import cubes, sheet, wording
from sweep.analysis.comparison import Comparison
from sweep.common.errors import SpecError
from sweep.numerics.floats import Array, Floats

SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "axes.edgecolor": "#444444",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "hatch.linewidth": 0.5,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "sweep",
}

_LETTERS_PER_INCH = 13
"""Of the default font, at the size of the notes."""
_LINE_POINTS, _LETTER_POINTS = 9.5, 5.3
"""The room that a tick's label takes up an axis, and that each of its letters takes across."""
_MOST_LABELS = 12
"""As many as fit along one panel."""

Range = tuple[float | None, float | None]


class SweepFigure(Figure):
    """It shows itself in a notebook without pyplot, and keeps its text as text however it is saved."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class _Fitting(Locator):
    """Every k-th place, counted from the `anchor`. Only the layout settles how many labels have room."""

    def __init__(self, places: Floats, points: float, anchor: int) -> None:
        self._places, self._points, self._anchor = places, points, anchor

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        box = axis.axes.bbox
        length = 72 * (box.width if axis.axis_name == "x" else box.height) / axis.axes.figure.dpi
        step = math.ceil(self._places.size * self._points / max(length, 1))
        return list(self._places[self._anchor % step :: step])


def set_ticks(side: Any, places: Floats, labels: Sequence[str], anchor: int = 0, words: bool = False) -> None:
    """Those of the labels that fit along an axis, evenly spaced, among them the one at `anchor`.

    A reader cannot guess the `words` that are left out, so those are tilted to make room.
    """
    points = _LINE_POINTS if side.axis_name == "y" else _LETTER_POINTS * (max(map(len, labels)) + 1)
    if words and side.axis_name == "x" and points * places.size > 72 * inches_across(side.axes):
        side.set_tick_params(labelrotation=45)
        points = _LINE_POINTS * math.sqrt(2)
    side.set_major_locator(_Fitting(places, points, anchor))
    side.set_major_formatter(partial(_label, dict(zip(places.tolist(), labels, strict=True))))


def inches_across(panel: Any) -> float:
    """Before the layout, which gives about a fifth of a panel to labels and keys."""
    return float(0.8 * panel.bbox.width / panel.figure.dpi)


def axis_lines(panel: Axes, label: str) -> str:
    """Wrapped to the width of its panel, so that it does not run into its neighbour's."""
    room = max(int(inches_across(panel) * 72 / _LETTER_POINTS * 1.2), 12)
    return textwrap.fill(label, room, break_long_words=False)


def _label(labels: dict[float, str], place: float, _: int) -> str:
    return labels.get(place, "")


def set_error_ticks(side: Any, labels: Sequence[str]) -> None:
    """Of the scale from −1 to 1. No error, in the middle, always has its tick."""
    set_ticks(side, np.linspace(-1, 1, len(labels)), labels, len(labels) // 2)


@dataclass(frozen=True)
class Canvas:
    """Where a picture goes, and the limits that the user has set."""

    ax: Axes | None = None
    size: tuple[float, float] | None = None
    xlim: Range | None = None
    ylim: Range | None = None
    clim: Range | None = None

    def __post_init__(self) -> None:
        if self.ax is not None and not isinstance(self.ax, Axes):
            raise SpecError("`ax` must be one matplotlib Axes, as from `plt.subplots()`.")
        if self.ax is not None and self.size is not None:
            raise SpecError("Give `ax` or `size`, not both: an Axes has the size of its own figure.")
        for name, rule, holds in (
            (
                "size",
                "a width and a height from 1 to 100 inches",
                lambda a, b: 1 <= a <= 100 and 1 <= b <= 100,
            ),
            ("xlim", "a lower and a higher number", lambda a, b: not a >= b),
            ("ylim", "a lower and a higher number", lambda a, b: not a >= b),
            ("clim", "an error below 0 and one above 0", lambda a, b: a < 0 < b),
        ):
            if (given := getattr(self, name)) is not None:
                try:
                    ends = np.array(given, dtype=float)  # an open end becomes NaN
                    fine = ends.shape == (2,) and not np.isinf(ends).any() and holds(*ends)
                except (TypeError, ValueError):
                    fine = False
                if not fine:
                    raise SpecError(f"`{name}` is {given!r}. Give {rule}.")

    def panels(self, size: tuple[float, float], rows: int = 1, columns: int = 1, **options: Any) -> Any:
        """A grid of Axes. `size` is the picture's own choice."""
        if self.ax is None:
            figure = SweepFigure(figsize=self.size or size, layout="constrained")
            return figure.subplots(rows, columns, squeeze=False, **options)
        if rows * columns > 1:
            raise SpecError(
                "`ax` holds one panel, and this picture has several. For a heatmap name one estimator with "
                "`estimators`; for curves leave out `y`."
            )
        return np.array([[self.ax]])

    def legend(self, figure: Figure, keys: list[Any], place: str, **options: Any) -> None:
        if keys and self.ax is None:
            options["loc"] = f"outside {place} center"
            figure.legend(handles=keys, **options)
        elif keys and self.ax is not None:
            below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 2}
            self.ax.legend(handles=keys, **(options | below))

    def add_titles(self, figure: Figure, title: str | None, subject: str, note: str) -> None:
        """On the user's Axes, a title of their own replaces the note too."""
        if title == "":  # a paper has its own caption
            return
        if self.ax is None:
            _add_titles(figure, subject if title is None else title, note, grow=self.size is None)
        elif title is None:
            room = max(int(self.ax.bbox.width / figure.dpi * _LETTERS_PER_INCH), 20)
            lines = [literal(line, 500) for text in (subject, note) for line in textwrap.wrap(text, room)]
            self.ax.set_title("\n".join(filter(None, [*lines, self.ax.get_title()])), size=8)
        else:
            self.ax.set_title(literal(title, 500))


def literal(text: str, most: int = 60) -> str:
    """Text that matplotlib will not read as mathematics."""
    text = wording.printable(text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def with_units(name: str, units: str) -> str:
    return name if units == "1" else f"{name} ({units})"


def axis_label(comparison: Comparison, axis: str) -> str:
    attrs = comparison.data[axis].attrs
    name = f"{attrs['long_name']} {wording.symbol(axis)}" if "long_name" in attrs else wording.symbol(axis)
    return literal(with_units(name, attrs.get("units", "1")))


def set_scale(panel: Axes, side: str, values: Array) -> Floats:
    """Where the values lie on the side "x" or "y"."""
    if not sheet.has_scale(values):
        distinct, places = sheet.in_turn(values)
        labelled = np.arange(len(distinct))[:: -math.ceil(len(distinct) / _MOST_LABELS)][::-1]
        words = [literal(wording.short_value(distinct[at]), 12) for at in labelled]
        getattr(panel, f"set_{side}ticks")(labelled, words)
        return places
    if sheet.spans_decades(values):
        least, scale = values[values > 0].min(), getattr(panel, f"set_{side}scale")
        if (values > 0).all():
            scale("log")
        else:
            scale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.4)
    return values.astype(float)


def setting(comparison: Comparison) -> str:
    """The law, and each parameter that is held fixed."""
    fixed = {str(name): x.values.tolist() for name, x in comparison.data.coords.items() if not x.ndim}
    paired = {name: set(comparison.data[name].values.tolist()) for name in cubes.paired(comparison.data)}
    fixed |= {name: min(values) for name, values in paired.items() if len(values) == 1}
    words = [f"{fixed.pop('duration')} sessions"] if "duration" in fixed else []
    order = sorted(fixed, key=lambda name: (isinstance(fixed[name], str), name))
    return ", ".join(
        words + [f"{wording.symbol(name)}\u00a0=\u00a0{wording.short_value(fixed[name])}" for name in order]
    )


def _add_titles(figure: Figure, title: str, note: str, grow: bool) -> None:
    """A title, and smaller lines under it. To make room the figure grows, or else its panels shrink."""
    width, height = figure.get_size_inches()
    blocks = [
        textwrap.wrap(text, int(width * _LETTERS_PER_INCH * scale), max_lines=4, break_on_hyphens=False)
        for text, scale in ((title, 0.8), (note, 1.15))
    ]
    heights = 0.19 * len(blocks[0]) + 0.04, 0.14 * len(blocks[1]) + 0.04
    total = height + (sum(heights) + 0.08) * grow
    figure.set_size_inches(width, total)
    engine: Any = figure.get_layout_engine()
    engine.set(rect=(0, 0, 1, max(1 - (sum(heights) + 0.08) / total, 0.2)))
    texts = ["\n".join(literal(line, 500) for line in lines) for lines in blocks]
    figure.text(0.1 / width, 1 - 0.08 / total, texts[0], va="top", size=10.5, weight="bold")
    figure.text(0.1 / width, 1 - (0.08 + heights[0]) / total, texts[1], va="top", size=8, color="#444444")
