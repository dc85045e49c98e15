"""Puts the report together: advice, surfaces, and folded away the findings, rankings and provenance."""

import base64
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from sweep._version import __version__
from sweep.analysis import colours, cubes, findings, summary, wording
from sweep.analysis.findings import Table
from sweep.analysis.ranking import Survey
from sweep.analysis.report import surfaces

_SCRIPTS = ("drawing.js", "explorer.js", "advice.js")
_LONGEST_SPEC = 20_000
"""In characters. A longer one lists an axis, which the page shows anyway."""
_MOST_LISTED = 12
"""Values of an axis that fit on a line."""


class Markup(str):
    """A string that is HTML already."""


def render(cube: cubes.Cube, surveys: Sequence[Survey], source: str, choices: dict[str, str]) -> str:
    """`source` names the store, and `choices` are the options that shaped the report."""
    title = str(cube.attrs.get("title") or source)
    style = _asset("page.css")
    script = "\n".join(map(_asset, _SCRIPTS))
    # In a script element only `<` can end the text, and JSON can spell it otherwise.
    data = json.dumps(surfaces.payload(surveys), allow_nan=False).replace("<", "\\u003c")
    policy = f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}"
    head = Markup(
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
    )
    first, *others = summary.by_metric(surveys)
    explorer = tag("div", tag("noscript", "The maps need JavaScript."), id="explorer")
    folded = {
        "Findings": map(_findings, surveys),
        "Rankings": _rankings(surveys),
        "Provenance": _provenance(cube, surveys, source, choices),
    }
    sections = (
        tag(
            "section",
            tag("h2", "Which approximation to use"),
            _advice(first),
            (
                tag("details", tag("summary", f"For {laws[0].comparison.metric}"), _advice(laws))
                for laws in others
            ),
            id="advice",
        ),
        tag("section", tag("h2", "Surfaces"), explorer, id="surfaces"),
        *(tag("details", tag("summary", tag("h2", name)), x, id=name.lower()) for name, x in folded.items()),
    )
    header = tag("header", tag("h1", title))
    scripts = tag("script", Markup(data), type="application/json", id="data"), tag("script", Markup(script))
    body = tag("body", header, tag("main", sections), scripts)
    return "<!DOCTYPE html>\n" + tag(
        "html", tag("head", head, tag("title", title), tag("style", Markup(style))), body, lang="en"
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _advice(laws: Sequence[Survey]) -> Iterator[Markup]:
    """The script draws the map, and gives its boxes the table's numbers and colours."""
    yield tag("p", summary.heading(laws))
    if ranked := any(survey.overall.standings for survey in laws):
        content, boxes = summary.table(laws), [box for survey in laws for box in survey.advice]
        kinds = ("where", "use", "error", "within", "cautious", "judged")
        rows = [tag("tr", tag("th"), (tag("th", x) for x in content.header[1:]), class_="head")]
        for at, (box, (law, *cells)) in enumerate(zip(boxes, content.rows, strict=True)):
            if law and (not at or content.rows[at - 1][0] != law):
                rows.append(
                    tag("tr", tag("th", f"{law} sessions", colspan=str(len(kinds) + 1)), class_="law")
                )
            limits = (tag("span", limit) for limit in re.split("(?<=,) ", cells[0]))
            labelled = zip([Markup(" ".join(limits)), *cells[1:]], kinds, content.header[1:], strict=True)
            fields = (tag("td", x, class_=kind, **{"data-label": label}) for x, kind, label in labelled)
            rows.append(tag("tr", tag("td", _chip(at + 1, summary.named(box)), class_="chip"), fields))
        map_ = tag("div", class_="map", **{"data-metric": laws[0].comparison.metric})
        yield tag("div", map_, tag("div", tag("table", rows), class_="scroll"), class_="advice")
    yield tag("ul", (tag("li", note) for note in summary.notes(laws)))
    yield from (tag("p", line, class_="quiet") for line in summary.LEGEND if ranked)


def _chip(number: int, estimator: str) -> Markup:
    fill = colours.of(estimator) if estimator else colours.NO_VALUE
    text = tag("text", str(number), x="11", y="13", fill=colours.ink_on(fill))
    return tag("svg", tag("rect", width="22", height="18", rx="3", fill=fill), text, viewBox="0 0 22 18")


def _findings(survey: Survey) -> Markup:
    lead, *rest = findings.verdict(survey)
    return tag(
        "article",
        tag("h3", findings.heading(survey)),
        tag("p", lead, class_="lead"),
        tag("ul", (tag("li", sentence) for sentence in (*rest, *findings.details(survey)))),
        tag("p", findings.basis(survey), class_="warning" if survey.pending or survey.absent else "quiet"),
        (tag("p", loss, class_="warning") for loss in survey.comparison.losses),
    )


def _rankings(surveys: Sequence[Survey]) -> Iterator[Markup]:
    ranked = [survey for survey in surveys if survey.overall.standings]
    for survey in ranked:
        yield tag("h3", findings.heading(survey))
        yield table(findings.ranking_table(survey.overall, survey.tolerance))
        yield table(findings.regime_table(survey))
        yield table(findings.region_table(survey))
        if survey.by_regime:
            parts = (
                part
                for regime in survey.by_regime
                for part in (
                    tag("h4", findings.regime_heading(regime)),
                    table(findings.ranking_table(regime, survey.tolerance)),
                )
            )
            yield tag("details", tag("summary", "The whole ranking of each regime"), parts)
    yield tag("aside", definitions(findings.LEGEND)) if ranked else tag("p", "There is nothing to rank.")


def _provenance(
    cube: cubes.Cube, surveys: Sequence[Survey], source: str, choices: dict[str, str]
) -> Iterator[Markup]:
    laws = cubes.laws(cube)
    versions = cubes.json_attribute(cube, "versions")
    facts = {
        "store": source,
        **{key: str(cube.attrs.get(key, "")) for key in ("model", "seed")},
        "cube format": str(cube.attrs.get("sweep_format_version", "")),
        "computed with": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "report by": f"sweep {__version__}",
        **choices,
    }
    yield definitions({key: text for key, text in facts.items() if text})
    yield tag(
        "p",
        "These facts and the spec are those of the last run. In a cube that was combined from several, "
        "they may describe only the first.",
        class_="quiet",
    )
    entries = {
        name: entry
        for data in laws.values()
        for name, entry in cubes.json_attribute(data, "estimators").items()
    }
    roles = {name: role for survey in surveys for name, role in survey.comparison.roles.items()}
    rows = [
        [name, role, str(entries.get(name, {}).get("version", "unknown"))[:16]]
        for name, role in roles.items()
    ]
    yield tag("h3", "Estimators")
    yield table(Table(["estimator", "role", "version"], "<<<", rows))
    for law, data in laws.items():
        parameters = [
            (str(name), x) for name, x in data.coords.items() if name not in ("estimator", "duration")
        ]
        parameters.sort(key=lambda item: (-item[1].ndim, item[0]))
        rows = [[name, str(x.attrs.get("long_name", "")), _values(name, x)] for name, x in parameters]
        yield tag("h3", f"Grid of {law} sessions" if law else "Grid")
        yield table(Table(["parameter", "meaning", "values"], "<<<", rows))
    if spec := cubes.json_attribute(cube, "spec"):
        lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in _flat(spec)]
        text = "\n".join(line if len(line) < 1000 else f"{line[:1000]} …" for line in lines)
        yield tag("details", tag("summary", "The spec"), tag("pre", text[:_LONGEST_SPEC]))


def _flat(spec: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in spec.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _values(name: str, coordinate: Any) -> str:
    if coordinate.dims not in ((), (name,), (cubes.POINT,)):
        return f"follows from {wording.listing(coordinate.dims)}"
    values = coordinate.values.ravel()
    values = np.unique(values) if values.dtype.kind in "iuf" else np.array([*dict.fromkeys(values.tolist())])
    if values.size <= _MOST_LISTED:
        return ", ".join(map(wording.short_value, values))
    return (
        f"{values.size:,} values from {wording.short_value(values[0])} to {wording.short_value(values[-1])}"
    )


def tag(name: str, *children: str | Iterable[str], **attributes: str) -> Markup:
    flat = (part for child in children for part in ([child] if isinstance(child, str) else child))
    inner = "".join(part if isinstance(part, Markup) else _text(part) for part in flat)
    pairs = "".join(f' {key.rstrip("_")}="{_text(value)}"' for key, value in attributes.items())
    return Markup(f"<{name}{pairs}>{inner}</{name}>")


def _text(text: str) -> str:
    return escape("\n".join(map(wording.printable, text.split("\n"))))


def table(content: Table) -> Markup:
    def row(kind: str, cells: list[str]) -> Markup:
        sides = ("number" if side == ">" else "words" for side in content.align)
        return tag("tr", (tag(kind, cell, class_=side) for cell, side in zip(cells, sides, strict=True)))

    if not content.rows:
        return Markup()
    body = tag("tbody", (row("td", cells) for cells in content.rows))
    return tag("div", tag("table", tag("thead", row("th", content.header)), body), class_="scroll")


def definitions(entries: dict[str, str]) -> Markup:
    return tag("dl", (item for term, text in entries.items() for item in (tag("dt", term), tag("dd", text))))
