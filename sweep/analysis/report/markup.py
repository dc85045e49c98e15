"""HTML in which every string is text unless it was made here."""

from collections.abc import Iterable
from html import escape

from sweep.analysis import wording
from sweep.analysis.findings import Table


class Markup(str):
    """A string that is HTML already."""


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
