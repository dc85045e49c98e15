"""From a cube and a few choices to a figure, and from that to a file."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from sweep.analysis import cubes, measures, output, ranking
from sweep.analysis.comparison import Comparison, Names
from sweep.analysis.plots import curves, maps, style
from sweep.analysis.sheet import Sheet, default_axes
from sweep.common.errors import SpecError, suggest

KINDS = ("heatmap", "curves", "winner")
SUFFIXES = (".png", ".svg", ".pdf")
_SEARCHED_CELLS = 50_000
"""For the slice to draw. So many take a fraction of a second."""
_LONGEST_AXIS = 400
"""About a panel's pixels."""


@dataclass(frozen=True)
class Picture:
    figure: Figure
    metric: str
    held: dict[str, object]
    """What the user left open, and was chosen for them."""


def draw(
    cube: cubes.Cube,
    metric: str | None = None,
    kind: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    error: str = "relative",
    tolerance: float = measures.DEFAULT_TOLERANCE,
    reference: Names = None,
    estimators: Names = None,
    title: str | None = None,
    selected: Sequence[str] = (),
) -> Picture:
    """Of several laws it draws the first that has the axes, and the most of the `selected` parameters."""
    if kind not in (None, *KINDS):
        raise SpecError(f"There is no kind of picture `{kind}`. {suggest(str(kind), KINDS)}")
    measures.check_kind(error)
    measures.check_tolerance(tolerance)
    parts = ranking.comparisons(cube, metric or cubes.all_metrics(cube)[0], reference, estimators)
    part = max(parts, key=lambda p: (len({x, y} & set(p.axes)), len(set(selected) & set(p.data.coords))))
    if not part.data["value"].size:
        raise SpecError("The selection holds no cell, so there is nothing to draw.")
    axes, contenders = default_axes(part, x, y), part.contenders(estimators)
    kind = kind or (
        "curves" if axes and (len(axes) == 1 or not contenders or not part.candidates) else "heatmap"
    )
    if kind == "curves":
        if not axes:
            raise SpecError(f"Curves need an axis, and {part.metric} has none here. Select fewer values.")
        axes = axes if y else axes[:1]
    elif not contenders:
        raise SpecError("The cube has no approximation to judge. Draw curves instead.")

    held = _hold_other_axes(part, contenders or part.candidates, axes)
    part = part.isel({axis: list(part.data[axis].values).index(value) for axis, value in held.items()})
    sheet = Sheet.of(part, contenders, _LONGEST_AXIS**2, _LONGEST_AXIS)
    with matplotlib.rc_context(style.SETTINGS):
        if kind == "curves":
            figure, subject = curves.curves(sheet, axes), part.long_name[:1].upper() + part.long_name[1:]
        elif kind == "winner":
            figure, subject = maps.winner(sheet, axes, tolerance), f"Closest to the {part.long_name}"
        else:
            figure, subject = maps.heatmap(sheet, axes, error), f"Error in the {part.long_name}"
        style.add_titles(figure, subject if title is None else title, _note(sheet))
    return Picture(figure, part.metric, ({"duration": part.law} if len(parts) > 1 else {}) | held)


def _hold_other_axes(part: Comparison, contenders: list[str], axes: list[str]) -> dict[str, object]:
    if set(axes) == set(part.axes):
        return {}
    sheet = Sheet.of(part, contenders, _SEARCHED_CELLS, _LONGEST_AXIS)
    return {axis: sheet.coordinate(axis)[at] for axis, at in sheet.fullest_slice(axes).items()}


def _note(sheet: Sheet) -> str:
    part = sheet.comparison
    used = [part.candidates[at] for at in np.unique(part.reference["source"]) if at >= 0]
    sentences = [style.setting(part), f"Reference:\u00a0{', '.join(used) or 'none'}"]
    sentences += [
        f"{part.sizes[a]} of the {size:,} values of {a} are drawn" for a, size in sheet.thinned.items()
    ]
    return ". ".join(filter(None, sentences)) + "."


def save(figure: Figure, path: str | Path) -> None:
    form = output.suffix_of(path, SUFFIXES)[1:]
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)  # the same cube, the same file
    with output.replacing(path) as scratch, matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(scratch, format=form, dpi=200, metadata=undated)
