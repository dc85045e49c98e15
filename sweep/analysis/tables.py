"""Surveys as text for a terminal, as CSV and as JSON."""

import csv
import io
import json
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from sweep.analysis import findings, ranking, wording
from sweep.analysis.findings import Table
from sweep.analysis.ranking import Survey


def as_text(surveys: Sequence[Survey], width: int, every_regime: bool) -> str:
    """With `every_regime`, each regime gets its whole ranking and not one line."""
    paragraphs = [text for survey in surveys for text in _paragraphs(survey, width, every_regime)]
    if any(survey.overall.standings for survey in surveys):
        legend = (_wrap(f"{key:<9} {text}", width, 10) for key, text in findings.LEGEND.items())
        paragraphs.append("\n".join(legend))
    if len((summary := findings.summary_table(surveys)).rows) > 1:  # last, where a terminal leaves it in view
        paragraphs.append(f"In short\n========\n{layout(summary, width)}")
    return "\n".join(map(wording.printable, "\n\n".join(paragraphs).split("\n")))


def _paragraphs(survey: Survey, width: int, every_regime: bool) -> Iterator[str]:
    heading = findings.heading(survey)
    opening = [findings.basis(survey), *findings.verdict(survey)]
    yield "\n".join(
        [_wrap(heading, width), "=" * min(len(heading), width), *(_wrap(s, width) for s in opening)]
    )
    tables = [("", findings.ranking_table(survey.overall, survey.tolerance))]
    if every_regime:
        for regime in survey.by_regime:
            title = f"{regime.regime}: {wording.count(regime.cells, 'cell')}\n"
            tables.append((title, findings.ranking_table(regime, survey.tolerance)))
    else:
        tables += [("", findings.regime_table(survey)), ("", findings.region_table(survey))]
    yield from (title + layout(table, width) for title, table in tables if table.rows)


def _wrap(text: str, width: int, indent: int = 0) -> str:
    return textwrap.fill(text, width, subsequent_indent=" " * indent, break_on_hyphens=False)


def layout(table: Table, width: int) -> str:
    """Columns, two spaces apart. If they do not fit, the worst cases get a table of their own."""
    header, align, rows = table.header, table.align, table.rows
    if not any(row[-1] for row in rows):
        header, align, rows = header[:-1], align[:-1], [row[:-1] for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    if header[-1] == "worst at" and sum(widths) + 2 * (len(widths) - 1) > width:
        figures = Table(header[:-1], align[:-1], [row[:-1] for row in rows])
        columns = [header.index(name) for name in ("estimator", "worst", "worst at")]
        places = Table(["estimator", "worst", "at"], "<><", [[row[at] for at in columns] for row in rows])
        return f"{layout(figures, width)}\n\n{layout(places, width)}"
    indent = sum(widths[:-1]) + 2 * (len(widths) - 1)
    if align[-1] == "<":
        widths[-1] = min(widths[-1], max(width - indent, 20))
    lines = []
    for row in (header, ["-" * size for size in widths], *rows):
        last = ("\n" + " " * indent).join(textwrap.wrap(row[-1], widths[-1]))
        cells = zip([*row[:-1], last], align, widths, strict=True)
        lines.append("  ".join(f"{cell:{side}{size}}" for cell, side, size in cells).rstrip())
    return "\n".join(lines)


def as_csv(surveys: Sequence[Survey]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(ranking.COLUMNS)
    writer.writerows([_csv_field(x) for x in row.values()] for row in ranking.records(surveys))
    return text.getvalue().removesuffix("\n")


def _csv_field(x: Any) -> Any:
    if isinstance(x, dict):
        x = " ".join(f"{name}={wording.value(value)}" for name, value in x.items())
    if isinstance(x, str):
        return wording.inert(x)
    return "" if math.isnan(x) else x


def as_json(surveys: Sequence[Survey]) -> str:
    """JSON has neither NaN nor infinity, so they become null and "Infinity"."""
    rows = [{key: _json_field(x) for key, x in row.items()} for row in ranking.records(surveys)]
    return json.dumps(rows, indent=2, allow_nan=False)


def _json_field(x: Any) -> Any:
    if isinstance(x, dict):
        return {key: _json_field(value) for key, value in x.items()}
    if isinstance(x, float) and not math.isfinite(x):
        return None if math.isnan(x) else "Infinity"
    return x
