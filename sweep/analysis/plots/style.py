"""What all pictures share."""

import textwrap
from typing import Any

from matplotlib.figure import Figure

from sweep.analysis import wording
from sweep.analysis.comparison import Comparison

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


def setting(comparison: Comparison) -> str:
    """The law, and each parameter that is held fixed."""
    fixed = {str(name): x.values.tolist() for name, x in comparison.data.coords.items() if not x.ndim}
    words = [f"{fixed.pop('duration')} sessions"] if "duration" in fixed else []
    order = sorted(fixed, key=lambda name: (isinstance(fixed[name], str), name))
    return ", ".join(
        words + [f"{wording.symbol(name)}\u00a0=\u00a0{wording.short_value(fixed[name])}" for name in order]
    )


def add_titles(figure: Figure, title: str, note: str) -> None:
    """A title, and smaller lines under it. The figure grows to make room."""
    width, height = figure.get_size_inches()
    blocks = [
        textwrap.wrap(text, int(width * _LETTERS_PER_INCH * scale), max_lines=4, break_on_hyphens=False)
        for text, scale in ((title, 0.8), (note, 1.15))
    ]
    heights = 0.19 * len(blocks[0]) + 0.04, 0.14 * len(blocks[1]) + 0.04
    total = height + sum(heights) + 0.08
    figure.set_size_inches(width, total)
    engine: Any = figure.get_layout_engine()
    engine.set(rect=(0, 0, 1, height / total))
    texts = ["\n".join(literal(line, 500) for line in lines) for lines in blocks]
    figure.text(0.1 / width, 1 - 0.08 / total, texts[0], va="top", size=10.5, weight="bold")
    figure.text(0.1 / width, 1 - (0.08 + heights[0]) / total, texts[1], va="top", size=8, color="#444444")
