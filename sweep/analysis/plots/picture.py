"""From a cube and a few choices to a figure, and from that to a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from sweep.analysis import cubes, measures, output, ranking, wording
from sweep.analysis.comparison import Comparison, Names
from sweep.analysis.plots import curves, maps, style
from sweep.analysis.sheet import Sheet, default_axes, directions
from sweep.common.errors import SpecError, suggest
from sweep.common.status import Status

KINDS = ("heatmap", "curves", "winner")
SUFFIXES = (".png", ".svg", ".pdf")
_SEARCHED_CELLS = 50_000
"""For the slice to draw. So many take a fraction of a second."""
_LONGEST_AXIS = 400
"""About a panel's pixels."""
_OWN_FIGURE = style.Canvas()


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
    canvas: style.Canvas = _OWN_FIGURE,
) -> Picture:
    """It draws the first law that has the axes, the `selected` parameters and something to show."""
    if kind not in (None, *KINDS):
        raise SpecError(f"There is no kind of picture `{kind}`. {suggest(str(kind), KINDS)}")
    measures.check_kind(error)
    measures.check_tolerance(tolerance)
    parts = ranking.comparisons(cube, metric or cubes.all_metrics(cube)[0], reference, estimators)
    fits = [(len({x, y} & set(directions(p))), len(set(selected) & set(p.data.coords))) for p in parts]
    refusals = []
    for part in (part for part, fit in zip(parts, fits, strict=True) if fit == max(fits)):
        form, axes, held, sheet = _slice(part, kind, x, y, part.contenders(estimators), canvas)
        drawn = sheet.comparison.estimates["value"].notnull() if form == "curves" else sheet.judged
        if drawn.any():
            break
        refusals.append(_why_empty(sheet))
    else:
        raise SpecError(f"There is nothing to draw. {refusals[0]}")
    with matplotlib.rc_context(style.SETTINGS):
        name = part.long_name
        if form == "curves":
            figure, subject = curves.curves(sheet, axes, canvas), name[:1].upper() + name[1:]
        elif form == "winner":
            figure, subject = maps.winner(sheet, axes, tolerance, canvas), f"Closest to the {name}"
        else:
            figure, subject = maps.heatmap(sheet, axes, error, tolerance, canvas), f"Error in the {name}"
        canvas.add_titles(figure, title, subject, _note(sheet, axes))
    return Picture(figure, part.metric, ({"duration": part.law} if len(parts) > 1 else {}) | held)


def _slice(
    part: Comparison,
    kind: str | None,
    x: str | None,
    y: str | None,
    contenders: list[str],
    canvas: style.Canvas,
) -> tuple[str, list[str], dict[str, object], Sheet]:
    """The kind of picture, its axes, the values at which the others are held, and its cells."""
    if not part.data["value"].size:
        raise SpecError("The selection holds no cell, so there is nothing to draw.")
    axes, paired = default_axes(part, x, y), cubes.paired(part.data)
    kind = kind or (
        "curves" if axes and (len(axes) == 1 or not contenders or not part.candidates) else "heatmap"
    )
    if kind == "curves":
        if not axes:
            raise SpecError(f"Curves need an axis, and {part.metric} has none here. Select fewer values.")
        axes = axes if y else axes[:1]
        if y in paired:
            raise SpecError(f"Curves cannot have a panel for each `{y}`, which is paired. Give it as `x`.")
    elif not contenders:
        raise SpecError("The cube has no approximation to judge. Draw curves instead.")
    if canvas.clim is not None and kind != "heatmap":
        raise SpecError(f"`clim` limits the colours of a heatmap, and this picture is `{kind}`.")
    for at, (name, limits) in enumerate(
        [("xlim", canvas.xlim), ("ylim", canvas.ylim)][: 1 + (kind != "curves")]
    ):
        if limits is not None:
            part = _cropped(part, axes[at : at + 1], name, limits)
    held = _hold_other_axes(part, contenders or part.candidates, axes)
    part = part.isel({axis: list(part.data[axis].values).index(value) for axis, value in held.items()})
    return kind, axes, held, Sheet.of(part, contenders, _LONGEST_AXIS**2, _LONGEST_AXIS)


def _cropped(part: Comparison, axis: list[str], name: str, limits: style.Range) -> Comparison:
    if not axis or (values := part.data[axis[0]].values).dtype.kind not in "iuf":
        raise SpecError(f"`{name}` needs an axis of numbers, and the picture has none there.")
    low, high = np.array(limits, dtype=float)
    kept = np.flatnonzero(~(values < low) & ~(values > high))
    if not kept.size:
        ends = " to ".join(map(wording.short_value, (values.min(), values.max())))
        raise SpecError(f"`{name}` leaves nothing to draw: {axis[0]} runs from {ends}.")
    return part.isel({directions(part)[axis[0]]: kept})


def _why_empty(sheet: Sheet) -> str:
    part = sheet.comparison
    if not part.stable().any():
        return "The queue is unstable in every cell, or all are masked. Select other cells."
    if np.isnan(part.estimates["value"].values).all():
        names, why = list(part.roles), "No estimator has a value here"
    elif not part.candidates:
        return "There is no reference. Add an exact or sampled estimator, or draw curves."
    elif not measures.measurable(sheet.reference).any():
        names, why = part.candidates, "No cell has a reference other than zero, so only curves can be drawn"
    else:
        names, why = sheet.contenders, "No approximation has a value in a cell that has a reference"
    whole = part.data["status"].sel(estimator=names)
    states = [
        f"{name} is {' or '.join(x.name.lower() for x in Status if (row == x).any()) or 'masked'}"
        for name, row in zip(names, whole.values, strict=True)
    ]
    return f"{why}: {wording.listing(states)}. `sweep show` prints the reasons."


def _hold_other_axes(part: Comparison, contenders: list[str], axes: list[str]) -> dict[str, object]:
    if {directions(part)[name] for name in axes} == set(part.axes):
        return {}
    sheet = Sheet.of(part, contenders, _SEARCHED_CELLS, _LONGEST_AXIS)
    return {axis: sheet.coordinate(axis)[at] for axis, at in sheet.fullest_slice(axes).items()}


def _note(sheet: Sheet, axes: list[str]) -> str:
    part = sheet.comparison
    used = [part.candidates[at] for at in np.unique(part.reference["source"]) if at >= 0]
    sentences = [style.setting(part), f"Reference:\u00a0{', '.join(used) or 'none'}"]
    if others := [x for x in cubes.paired(part.data) if x not in axes and len(set(sheet.coordinate(x))) > 1]:
        sentences.append(f"The points also differ in {wording.listing(list(map(wording.symbol, others)))}")
    sentences += [
        f"{part.sizes[a]} of the {size:,} values of {a} are drawn" for a, size in sheet.thinned.items()
    ]
    return ". ".join(filter(None, sentences)) + "."


def save(figure: Figure, path: str | Path) -> None:
    form = output.suffix_of(path, SUFFIXES)[1:]
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)  # the same cube, the same file
    with output.replacing(path) as scratch:
        figure.savefig(scratch, format=form, dpi=200, metadata=undated)
