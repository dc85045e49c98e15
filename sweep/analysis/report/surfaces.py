"""The data behind the report's surfaces. All judging is done here; the page's script only draws."""

import base64
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from sweep.analysis import colours, cubes, summary, wording
from sweep.analysis.ranking import Survey
from sweep.analysis.sheet import (
    LOOK_NAMES,
    Sheet,
    default_axes,
    directions,
    has_scale,
    in_turn,
    spans_decades,
)
from sweep.numerics.floats import Array

MOST_NUMBERS = 300_000
"""Estimates and reference limits in one page, at about 13 bytes each."""
_LONGEST_AXIS = 120
"""It leaves each cell a few pixels on a phone."""
_REFERENCE_FIELDS = ("value", "low", "high")
_TICKS = 5
"""As many numbers as fit along a scatter on a phone."""


def payload(surveys: Sequence[Survey]) -> dict[str, Any]:
    ranked = [survey for survey in surveys if survey.overall.standings]
    boxes = {key: x for laws in summary.by_metric(surveys) for key, x in _boxes(laws).items()}
    surfaces, room = {}, MOST_NUMBERS
    for done, at in enumerate(sorted(range(len(ranked)), key=lambda at: ranked[at].cells)):
        survey = ranked[at]  # the small ones first, which leave what they do not need to the large
        names = [standing.estimator for standing in survey.overall.standings]
        per_cell = len(names) + len(_REFERENCE_FIELDS)
        sheet = Sheet.of(survey.comparison, names, room // (len(ranked) - done) // per_cell, _LONGEST_AXIS)
        room -= per_cell * sheet.reference.size
        surfaces[at] = _surface(sheet, survey) | {"boxes": boxes[id(survey)]}
    return {
        "surfaces": [surfaces[at] for at in sorted(surfaces)],
        "diverging": colours.DIVERGING,
        "ticks": colours.TICKS,
        "fills": {
            "noValue": colours.NO_VALUE,
            "broken": colours.BROKEN,
            "unconverged": colours.UNCONVERGED,
            "hatch": colours.HATCH,
        },
        "looks": LOOK_NAMES,
    }


def _boxes(laws: Sequence[Survey]) -> dict[int, list[dict[str, Any]]]:
    """By each survey's identity. They are numbered through the laws, as in the table."""
    numbers = itertools.count(1)
    return {
        id(survey): [
            {"number": next(numbers), "use": summary.named(box), "words": box.box} for box in survey.advice
        ]
        for survey in laws
    }


def _box_of_each_cell(sheet: Sheet, survey: Survey) -> Array:
    """Its place in the advice, or −1 where the queue is unstable."""
    part, found = sheet.comparison, np.full(sheet.reference.shape, -1)
    for at, box in enumerate(survey.advice):
        inside = part.stable()
        for axis, values in box.where.items():
            inside = inside & part.data[axis].isin(values)
        found[inside.values] = at
    return found


def _surface(sheet: Sheet, survey: Survey) -> dict[str, Any]:
    part, tolerance = sheet.comparison, survey.tolerance
    free = default_axes(part)
    start = sheet.fullest_slice(free)
    known, paired = directions(part), cubes.paired(part.data)
    axes = [
        {
            "name": name,
            "title": f"{part.data[name].attrs.get('long_name', '')} {wording.symbol(name)}".strip(),
            "labels": [wording.short_value(x) for x in sheet.coordinate(name)],
            "along": part.axes.index(axis),
            "paired": name in paired,
            "start": start.get(axis, part.sizes[axis] // 2),
            "stride": math.prod(list(part.sizes.values())[part.axes.index(axis) + 1 :]) * (name == axis),
            "full": sheet.thinned.get(name),
        }
        | (_scale(sheet.coordinate(name), name in paired) if paired else {})
        for name, axis in known.items()
    ]
    shades = np.nan_to_num(colours.shade(sheet.value, sheet.reference))
    return {
        "title": ", ".join(filter(None, [part.metric, part.law])),
        "metric": part.metric,
        "axes": axes,
        "free": [list(known).index(name) for name in free],
        "telling": [list(known).index(name) for name in _telling(sheet, survey, free)],
        "estimators": sheet.contenders,
        "colours": [colours.of(name) for name in sheet.contenders],
        "dashes": [colours.dashes(name) for name in sheet.contenders],
        "law": part.law,
        "sources": part.candidates,
        "tolerance": wording.tolerance(tolerance),
        "floats": {key: _packed(part.reference[key].values, "<f8") for key in _REFERENCE_FIELDS}
        | {"estimate": _packed(sheet.value, "<f8")},
        "bytes": {
            "shade": _packed(np.rint(100 * shades), "i1"),
            "look": _packed(sheet.look, "i1"),
            "unresolved": _packed(sheet.unresolved, "i1"),
            "within": _packed(sheet.within(tolerance), "i1"),
            "served": _packed(sheet.served(tolerance), "i1"),
        },
        "shorts": {
            "box": _packed(_box_of_each_cell(sheet, survey), "<i2"),
            "winner": _packed(sheet.winner, "<i2"),
            "source": _packed(part.reference["source"].values, "<i2"),
        },
    }


def _telling(sheet: Sheet, survey: Survey, free: list[str]) -> list[str]:
    """The directions that limit the most boxes. In a scatter, only those that spread the judged dots out."""
    part = sheet.comparison
    names = list(directions(part))
    if paired := cubes.paired(part.data):
        judged = part.reference["value"].notnull().any(set(part.axes) - {cubes.POINT}).values
        names = [x for x in paired if len(set(sheet.coordinate(x)[judged].tolist())) > 2 * _TICKS]
    limits = Counter(name for box in survey.advice for name in box.keys if name in names)
    order = list(dict.fromkeys([*free, *limits]))
    return sorted(sorted(order, key=lambda name: -limits[name])[: len(free)], key=order.index)


def _scale(values: Array, paired: bool) -> dict[str, Any]:
    """For a scatter: the place of each value, from 0 to 1, and the places and words of a few ticks."""
    if paired and has_scale(values) and values.min() < values.max():
        marks = np.asarray(MaxNLocator(_TICKS).tick_values(values.min(), values.max()))
        places, ticks = values.astype(float), marks
        if values.min() > 0 and spans_decades(values):
            places = np.log10(values)
            ticks = np.arange(math.floor(places.min()), places.max(), math.ceil(np.ptp(places) / _TICKS))
            marks = 10.0**ticks
        words = [f"{x:g}" for x in marks]
    else:
        distinct, places = in_turn(values)
        ticks = np.arange(0, len(distinct), math.ceil(len(distinct) / _TICKS))
        words = [wording.short_value(distinct[at], 3) for at in ticks]
    places, ticks = ((x - places.min()) / (np.ptp(places) or 1) for x in (places, ticks))
    shown = [
        [at, text] for at, text in zip(ticks.round(3).tolist(), words, strict=True) if abs(at - 0.5) < 0.53
    ]
    return {"places": places.round(3).tolist(), "ticks": shown}


def _packed(array: Array, dtype: str) -> str:
    return base64.b64encode(np.asarray(array).astype(dtype).tobytes()).decode()
