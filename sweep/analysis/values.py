"""A slice of a cube's results as a table of text, with intervals, statuses and errors."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sweep.analysis import cubes, findings, measures, ranking, tables, wording
from sweep.analysis.comparison import Comparison, Names
from sweep.analysis.findings import Table
from sweep.common.errors import SpecError
from sweep.common.status import Status

_MOST_ROWS = 5000
"""A terminal's scrollback. More are for a program, and `sweep export` writes those."""
_STATUSES = {int(status): status.name.lower() for status in Status}
_LEGEND = "interval: 95% for a sampled value, and the numerical error of an exact one."


def as_text(cube: cubes.Cube, metrics: Names, estimators: Sequence[str], reference: Names, width: int) -> str:
    parts = ranking.comparisons(cube, metrics, reference, estimators)
    wanted = [[name for name in part.roles if name in estimators or not estimators] for part in parts]
    rows = sum(math.prod(part.sizes.values()) * len(names) for part, names in zip(parts, wanted, strict=True))
    if rows > _MOST_ROWS:
        axes = dict.fromkeys(axis for part in parts for axis in part.axes)
        raise SpecError(
            f"That is {rows:,} results, and a table holds {_MOST_ROWS:,}. Choose fewer with --metric, "
            f"--estimator or --sel (on {', '.join(axes)}), or write them all with `sweep export`."
        )
    slices = (
        _lines(part.load(names, whole=True), names, width) for part, names in zip(parts, wanted, strict=True)
    )
    return tables.joined([*("\n".join(lines) for lines in slices), tables.wrap(_LEGEND, width, 2)])


def _lines(part: Comparison, names: list[str], width: int) -> Iterator[str]:
    coordinates = {str(name): x for name, x in part.data.coords.items() if "estimator" not in x.dims}
    fixed = {name: x.values.tolist() for name, x in coordinates.items() if not x.ndim and name != "duration"}
    varying = [*part.axes, *(name for name, x in coordinates.items() if x.ndim and name not in part.axes)]
    places = [coordinates[name].variable.set_dims(part.sizes).values.ravel() for name in varying]
    fields = {key: part.estimates[key] for key in ("value", "low", "high")}
    fields |= {"status": part.data["status"], "reason": part.reason(), "own": part.is_reference(names)}
    flat = {key: x.sel(estimator=names).values.reshape(len(names), -1) for key, x in fields.items()}
    idle: dict[str, list[str]] = {}  # by reason; a row in each cell would bury the values
    for name, statuses, texts in zip(names, flat["status"], flat["reason"], strict=True):
        if (statuses == Status.NOT_APPLICABLE).all() and len(set(texts)) == 1:
            idle.setdefault(texts[0], []).append(name)
    shown = [(row, name) for row, name in enumerate(names) if not any(name in x for x in idle.values())]
    reasons: dict[str, int] = {}
    rows = []
    for cell, truth in enumerate(part.reference["value"].values.ravel().tolist()):
        for row, name in shown:
            value, low, high, status, reason, own = (x[row, cell] for x in flat.values())
            judged = measures.measurable(truth) and not np.isnan(value)
            note = f" [{reasons.setdefault(reason, len(reasons) + 1)}]" if reason else ""
            rows.append(
                [
                    *(wording.short_value(x[cell]) for x in places),
                    name,
                    "" if np.isnan(value) else f"{value:.6g}",
                    _interval(float(value), float(low), float(high)),
                    "reference" if own else wording.signed(float(value), truth) if judged else "",
                    _STATUSES.get(status, "masked") + note,
                ]
            )
    yield tables.wrap(findings.subject(part) + (f", at {wording.place(fixed)}" if fixed else ""), width, 2)
    if rows:
        header = [*varying, "estimator", "value", "interval", "error", "status"]
        yield tables.layout(Table(header, ">" * len(varying) + "<>>><", rows), width)
    yield from (tables.wrap(f"[{number}] {text}", width, 4) for text, number in reasons.items())
    for why, those in idle.items():
        yield tables.wrap(f"not_applicable{f' ({why})' if why else ''}: {', '.join(those)}", width, 4)


def _interval(value: float, low: float, high: float) -> str:
    if not low < high:
        return ""
    if high - low < 1e-3 * abs(value):  # its ends would read alike
        return f"±{max(high - value, value - low):.2g}"
    return f"{low:.4g} to {high:.4g}"
