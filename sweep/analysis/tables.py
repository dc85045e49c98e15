"""Surveys as text for a terminal, as Markdown, as CSV and as JSON."""

import csv
import io
import itertools
import json
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from sweep.analysis import findings, ranking, summary, wording
from sweep.analysis.advice import EVERYWHERE
from sweep.analysis.findings import Table
from sweep.analysis.ranking import Survey

_SCREEN_LINES, _SCREEN_COLUMNS = 45, 100
"""A terminal's window on a laptop."""
_NARROWEST_COLUMN = 20
"""Words that are wrapped more narrowly are hard to read."""
_MORE = "--full adds the rankings. `sweep show` prints values; `sweep report` draws maps."


def as_advice(surveys: Sequence[Survey], width: int, every_metric: bool) -> str:
    """Unless `every_metric`, those that do not fit on a screen are only named."""
    metrics = summary.by_metric(surveys)

    def text(count: int, dense: bool, width: int) -> str:
        ending = list(summary.LEGEND) if any(survey.overall.standings for survey in surveys) else []
        if left := [laws[0].comparison.metric for laws in metrics[count:]]:
            ending.append(f"Not shown: {wording.listing(left)}. Choose with --metric.")
        closing = "\n".join(wrap(line, width, 2) for line in [*ending, _MORE])
        return joined([*(_advice(laws, width, dense) for laws in metrics[:count]), closing])

    if every_metric:
        return text(len(metrics), False, width)
    ways = itertools.product(range(len(metrics), 0, -1), (False, True))
    fitting = (way for way in ways if text(*way, _SCREEN_COLUMNS).count("\n") < _SCREEN_LINES)
    return text(*next(fitting, (1, True)), width)


def as_text(surveys: Sequence[Survey], width: int, every_regime: bool) -> str:
    """The advice and the rankings. With `every_regime`, each regime gets a whole ranking and not one line."""
    paragraphs = [_advice(laws, width) for laws in summary.by_metric(surveys)]
    if ranked := [survey for survey in surveys if survey.overall.standings]:
        paragraphs.append("\n".join(wrap(line, width, 2) for line in summary.LEGEND))
        paragraphs += [text for survey in ranked for text in _rankings(survey, width, every_regime)]
        legend = (wrap(f"{key:<9} {text}", width, 10) for key, text in findings.LEGEND.items())
        paragraphs.append("\n".join(legend))
    return joined(paragraphs)


def joined(paragraphs: Sequence[str]) -> str:
    return "\n".join(map(wording.printable, "\n\n".join(paragraphs).split("\n")))


def _advice(laws: Sequence[Survey], width: int, dense: bool = False) -> str:
    """If `dense`, the notes run on."""
    notes = summary.notes(laws)
    lines = [wrap(summary.heading(laws), width)]
    if any(survey.overall.standings for survey in laws):
        lines += _boxes(summary.table(laws), width)
    return "\n".join([*lines, *(wrap(note, width, 2) for note in ([" ".join(notes)] if dense else notes))])


def _boxes(table: Table, width: int) -> Iterator[str]:
    """Each law heads its boxes. Where the lines are short, the cautious choice goes under the other."""
    rows: list[list[str]] = [table.header[1:]]
    for at, (law, where, *rest) in enumerate(table.rows):
        title = f"{law} sessions" if law else ""
        if title and where != EVERYWHERE and (not at or table.rows[at - 1][0] != law):
            rows.append([title, *[""] * len(rest)])
        rows.append([(title or where) if where == EVERYWHERE else "  " * bool(title) + where, *rest])
    longest, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    align, apart, under = list(table.align[1:]), table.header[1:].index("cautious"), [""] * len(rows)
    if width - sum(widths) - 2 * len(widths) < min(longest, _NARROWEST_COLUMN):
        under = [row.pop(apart) for row in rows]
        under[0] = ""
        del align[apart], widths[apart - 1]
    first = min(longest, max(width - sum(widths) - 2 * len(widths), len("where")))
    for (where, *rest), cautious in zip(rows, under, strict=True):
        words = _wrapped(where, first, 4)
        if not any(rest) or max(map(len, words)) > first:
            yield from _wrapped(where, width, 4)
            words = [""]
        if any(rest):
            cells = zip([words[0], *rest], align, [first, *widths], strict=True)
            yield "  ".join(f"{cell:{side}{size}}" for cell, side, size in cells).rstrip()
        below = [f"  cautious: {cautious}"] if cautious else []
        for left, right in itertools.zip_longest(words[1:], below, fillvalue=""):
            yield f"{left:<{first}}  {right}".rstrip()


def _rankings(survey: Survey, width: int, every_regime: bool) -> Iterator[str]:
    heading = findings.heading(survey)
    opening = [findings.basis(survey), *findings.verdict(survey)]
    yield "\n".join(
        [wrap(heading, width), "=" * min(len(heading), width), *(wrap(s, width) for s in opening)]
    )
    tables = [("", findings.ranking_table(survey.overall, survey.tolerance))]
    if every_regime:
        for regime in survey.by_regime:
            tables.append((findings.regime_heading(regime), findings.ranking_table(regime, survey.tolerance)))
    else:
        tables += [("", findings.regime_table(survey)), ("", findings.region_table(survey))]
    for title, table in tables:
        if lines := [wrap(title, width)] * bool(title) + ([layout(table, width)] if table.rows else []):
            yield "\n".join(lines)


def _wrapped(text: str, width: int, indent: int = 0) -> list[str]:
    """Neither a word nor a limit such as `b ≤ 10` is broken."""
    glued = re.sub(" ([≤≥]) ", "\0\\1\0", text.replace("\0", " "))
    glued = re.sub(r" = (?=\d)", "\0=\0", glued)
    options: dict[str, Any] = {"break_on_hyphens": False, "break_long_words": False}
    lead = glued[: len(glued) - len(glued.lstrip())]  # textwrap would drop it before a word that is too long
    lines = textwrap.wrap(
        glued.lstrip(), width, initial_indent=lead, subsequent_indent=" " * indent, **options
    )
    return [line.replace("\0", " ") for line in lines]


def wrap(text: str, width: int, indent: int = 0) -> str:
    return "\n".join(_wrapped(text, width, indent))


def layout(table: Table, width: int) -> str:
    """Columns, two spaces apart. If they do not fit, the worst cases get a table of their own."""
    header, align, rows = table.header, table.align, table.rows
    if not any(row[-1] for row in rows):
        header, align, rows = header[:-1], align[:-1], [row[:-1] for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    if {"#", "lowest"} <= set(header) and sum(widths) + 2 * (len(widths) - 1) > width:
        cut = header.index("lowest")
        figures = Table(header[:cut], align[:cut], [row[:cut] for row in rows])
        extremes = Table(
            [header[1], *header[cut:]], "<" + align[cut:], [[row[1], *row[cut:]] for row in rows]
        )
        return f"{layout(figures, width)}\n\n{layout(extremes, width)}"
    indent = sum(widths[:-1]) + 2 * (len(widths) - 1)
    if align[-1] == "<":
        widths[-1] = min(widths[-1], max(width - indent, _NARROWEST_COLUMN))
    lines = []
    for row in (header, ["-" * size for size in widths], *rows):
        last = ("\n" + " " * indent).join(_wrapped(row[-1], widths[-1]))
        cells = zip([*row[:-1], last], align, widths, strict=True)
        lines.append("  ".join(f"{cell:{side}{size}}" for cell, side, size in cells).rstrip())
    return "\n".join(lines)


def as_markdown(surveys: Sequence[Survey]) -> str:
    """The advice, for a page."""
    paragraphs = []
    for laws in summary.by_metric(surveys):
        table = summary.table(laws)
        rule = "|" + "|".join("---:" if side == ">" else "---" for side in table.align) + "|"
        head, *body = (f"| {' | '.join(map(_escaped, row))} |" for row in (table.header, *table.rows))
        notes = "\n".join(f"- {_escaped(note)}" for note in summary.notes(laws))
        paragraphs += [_escaped(summary.heading(laws)), "\n".join([head, rule, *body]), notes]
    return joined(paragraphs)


def _escaped(text: str) -> str:
    """An underscore inside a word, or a bracket that starts no link, means nothing in Markdown."""
    return re.sub(r"[\\|*<~&$]|\](?=[(\[])|\b_|_\b", r"\\\g<0>", wording.printable(text))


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
        return None if math.isnan(x) else "Infinity" if x > 0 else "-Infinity"
    return x
