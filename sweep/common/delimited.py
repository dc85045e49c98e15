"""Tables in delimited text, as people save them: any delimiter, a title above, a summary below.

The first lines show the layout. The rest is read a block at a time, so memory does not grow with the file.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.common.decoding import File
from sweep.common.errors import SpecError
from sweep.common.units import has_unit

MISSING = ("", "-", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "(empty)")
"""How logs and spreadsheets write that a field has no value."""
SHORT_BYTES = "S64"
"""Longer than any date that is read."""
_SAMPLE = 1 << 21
"""Bytes: thousands of rows of the widest log, read in a tenth of a second."""
_LAYOUT_LINES = 300
"""Far more than a title and a summary take, so that rows outvote them."""
_LONGEST_FIELD = 20
"""Lines. A quote that stays open for longer is a stray one."""
_FIGURE = re.compile(r"[-+]?[.,]?\d[\d.,:/' TZ+-]*(?:[eE][-+]?\d+)?")
_DATE_AND_TIME = re.compile(rb"(\d[-/.]\d\d?[-/.]\d{2,4}) +(?=\d\d?:)")
_FEED, _QUOTE, _SPACE, _MARK = b'\n" \x1f'


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    width: int
    rows: list[list[str]]
    """The lines that have this width and hold a figure."""


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(_DATE_AND_TIME.sub(rb"\1T", line.encode()).decode().split())
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _is_comment(line: str) -> bool:
    """A spreadsheet's error in a row's first field starts alike."""
    return line.startswith("#") and not re.match(r"#(N/A|NAME\?|[A-Z/0]+!)", line)


def _figures(fields: Sequence[str]) -> int:
    return sum(bool(_FIGURE.fullmatch(field)) for field in fields)


def _units(fields: Sequence[str], count: int) -> list[str]:
    """Each column's unit or "", if most of these fields are units or blanks, as in a row below the header."""
    fields = [field.strip("()[]") for field in fields]
    units = [field if has_unit(f"1 {field}") else "" for field in fields]
    blanks = sum(field in MISSING for field in fields)
    return units if len(fields) >= count and 2 * (blanks + sum(map(bool, units))) > len(fields) else []


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit and not name.endswith((")", "]")) else name


def _layout(lines: Sequence[str]) -> _Layout:
    """The first delimiter that cuts most lines alike. Commas come late, since they may be decimal marks."""
    found = []
    for delimiter in "\t;|, ":
        rows = [row for line in lines if len(row := _split(line, delimiter)) > 1 and _figures(row)]
        sizes = Counter(map(len, rows))
        # A row of a log is wider than the lines of its summary, which may be as many in a short file.
        width = max(sizes, key=lambda size: size * sizes[size], default=1)
        found.append(_Layout(delimiter, width, [row for row in rows if len(row) == width]))
    most = max(len(layout.rows) for layout in found)
    if not most:
        return _Layout(",", 1, [row for line in lines if _figures(row := _split(line, ",")) == len(row) == 1])
    spaced = found[-1]
    if all(
        _figures(row) == len(row) and not any(f.endswith(",") or f.count(",") > 1 for f in row)
        for row in spaced.rows
    ):
        found.insert(3, spaced)
    return next(layout for layout in found if 2 * len(layout.rows) >= most)


class Delimited:
    """`names` is the header, or else "1", "2", …, and `above` the lines before the rows."""

    def __init__(
        self, file: File, blocks: Iterator[bytes] | None = None, missing: Sequence[str] = MISSING
    ) -> None:
        self._blocks, self._missing = blocks or file.lines(), missing
        # Two blocks, since a last line with no line feed is a block of its own.
        lines = b"".join(itertools.islice(self._blocks, 2)).decode().replace("\0", "?").split("\n")
        numbered = ((i, line) for i, line in enumerate(lines) if line.strip(' \t,;|"'))
        head = dict(itertools.islice(numbered, _LAYOUT_LINES))
        layout = _layout([line for line in head.values() if not _is_comment(line)])
        if not layout.rows:
            raise SpecError(f"{file.name} has no rows of numbers near its start. Give a table, such as CSV.")
        self.delimiter, self._width = layout.delimiter, layout.width
        usual = np.median([_figures(row) for row in layout.rows])
        first = next(
            i
            for i, line in head.items()
            if len(row := _split(line, self.delimiter)) == self._width
            and _figures(row) > usual / 2
            and not _is_comment(line)
        )
        self.above = [line for i, line in head.items() if i < first]
        body, names = self._header({i: line for i, line in head.items() if i < first})
        self.has_header = bool(names)
        self._width = max(self._width, len(names))
        self.names = [
            name or str(i + 1) for i, name in enumerate([*names, *[""] * (self._width - len(names))])
        ]
        # Some programs leave out the empty fields at the end of a row.
        self._least_width = min(max(i + 1 for i, field in enumerate(row) if field) for row in layout.rows)
        self._least_width = max(self._least_width, layout.width // 2 + 1)
        self._dated = self.delimiter == " " and any(_DATE_AND_TIME.search(x.encode()) for x in head.values())
        self._first = "\n".join(lines[body:]).encode()
        self.odd_lines = 0
        """Lines that are neither rows, blank nor comments, among those read so far."""
        self.odd_examples: list[tuple[int, str]] = []
        """The first of them, each with the number of rows above it."""

    def _header(self, above: dict[int, str]) -> tuple[int, list[str]]:
        """The line after the header, and its names."""
        best: tuple[int, list[str]] = (0, [])
        for i, line in above.items():
            names = _split(re.sub(r"^#(fields\W)? *", "", line), self.delimiter)
            while names and not names[-1]:
                names.pop()
            # An index column has no name, and a title that a spreadsheet has padded has only one.
            fits = max(min(self._width, 2), self._width - 2) <= sum(map(bool, names)) <= self._width + 2
            if self.delimiter == " ":
                fits = len(names) == self._width
            if best[0] == i and best[1] and (units := _units(_split(line, self.delimiter), len(best[1]))):
                best = (i + 1, list(map(_with_unit, best[1], units)))
            elif fits and not _figures(names):
                best = (i + 1, names)
                if line.startswith("#fields"):  # Zeek's, which a line of types follows
                    break
        return best

    def sample(self) -> pd.DataFrame:
        """The first rows, as text. Columns are numbered from 0."""
        lines, every = self._first[: self._first.rfind(b"\n", 0, _SAMPLE) + 1], range(self._width)
        return self._parse(self._rows(lines)[0], every, dict.fromkeys(every, "O"), ".")

    def frames(
        self, columns: Sequence[int], as_text: Sequence[int], decimal: str, as_bytes: Sequence[int] = ()
    ) -> Iterator[pd.DataFrame]:
        """All rows. A column that is not `as_text` is numeric in each frame in which all its fields are.

        `as_bytes` is three times as fast as text, for short fields that all differ, such as dates.
        """
        types = dict.fromkeys(as_text, "O") | dict.fromkeys(as_bytes, SHORT_BYTES)
        count = 0
        for block in itertools.chain([self._first], self._blocks):
            rows, odd = self._rows(block)
            self.odd_lines += len(odd)
            for above, line in odd[: _LAYOUT_LINES - len(self.odd_examples)]:
                self.odd_examples.append(
                    (count + above, line.decode().replace("\x1f", self.delimiter).strip())
                )
            count += len(frame := self._parse(rows, columns, types, decimal))
            yield frame.astype(dict.fromkeys(as_bytes, object))

    def _parse(
        self, rows: bytes, columns: Sequence[int], types: Mapping[int, str], decimal: str
    ) -> pd.DataFrame:
        header = "\x1f".join(map(str, range(self._width))).encode() + b"\n"
        frame = pd.read_csv(
            io.BytesIO(header + rows),
            sep="\x1f",
            quoting=csv.QUOTE_NONE,
            usecols=list(columns),
            dtype={str(column): kind for column, kind in types.items()},
            decimal=decimal,
            na_values=self._missing,
            keep_default_na=False,
            skipinitialspace=True,
            index_col=False,
            low_memory=False,
        )
        return frame.rename(columns=int)

    def _rows(self, block: bytes) -> tuple[bytes, list[tuple[int, bytes]]]:
        """The lines of the right width, cut by a mark that no field holds, and the other lines.

        pandas alone would let a stray quote swallow rows, and would read a row with a field too many.
        """
        if self._dated:
            block = _DATE_AND_TIME.sub(rb"\1T", block)
        data = np.frombuffer(block.replace(b"\0", b"?").replace(b"\x1f", b"?"), np.uint8).copy()
        if self.delimiter == " ":
            data = _single_spaced(data)
        if not data.size:
            return b"", []
        cuts = np.flatnonzero(data == ord(self.delimiter))
        if quoted := b'"' in block:
            self._close_quotes(data)
            cuts = cuts[~np.logical_xor.accumulate(data == _QUOTE)[cuts]]
        data[cuts] = _MARK
        ends = np.flatnonzero(data == _FEED)
        lengths, widths = np.diff(ends, prepend=-1), np.diff(np.searchsorted(cuts, ends), prepend=0) + 1
        starts = ends - lengths + 1
        silent = lengths == widths
        for i in np.flatnonzero(data[starts] == ord("#")):
            silent[i] = _is_comment(data[starts[i] : ends[i]].tobytes().decode())
        kept = (self._least_width <= widths) & (widths <= self._width) & ~silent
        others = np.flatnonzero(~kept & ~silent)
        lines = (data[starts[i] : ends[i]].tobytes() for i in others)
        placed = zip(np.cumsum(kept)[others].tolist(), lines, strict=True)
        odd = [(above, line) for above, line in placed if line.strip(b' \t"\x1f')]
        rows = (data if kept.all() else data[np.repeat(kept, lengths)]).tobytes()
        return rows.translate(None, b'"') if quoted else rows, odd

    def _close_quotes(self, data: NDArray[np.uint8]) -> None:
        """Join the lines of a field that has several, and take away the quotes of a line with a stray one."""
        ends = np.flatnonzero(data == _FEED)
        counts = np.diff(np.searchsorted(np.flatnonzero(data == _QUOTE), ends), prepend=0)
        starts, unclosed = np.append(0, ends[:-1] + 1), np.flatnonzero(counts % 2).tolist()[::-1]
        while unclosed:
            first = unclosed.pop()
            line = data[starts[first] : ends[first]]
            if unclosed and unclosed[-1] - first < _LONGEST_FIELD:
                joined = data[starts[first] : ends[unclosed[-1]]]
                outside = ~np.logical_xor.accumulate(joined == _QUOTE)
                cuts = joined == ord(self.delimiter)
                if (cuts & outside).sum() == self._width - 1 and cuts.sum() < 2 * (self._width - 1):
                    joined[joined == _FEED] = _SPACE
                    unclosed.pop()
                    continue
            line[line == _QUOTE] = ord("?")


def _single_spaced(data: NDArray[np.uint8]) -> NDArray[np.uint8]:
    data[data == ord("\t")] = _SPACE
    data = data[(data != _SPACE) | ~np.isin(np.roll(data, -1), (_SPACE, _FEED))]
    return data[(data != _SPACE) | (np.roll(data, 1) != _FEED)]


_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}' ’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?") for mark in ".,"}


def read_figure(text: str, decimal: str) -> float:
    """A number with this decimal mark, and perhaps with thousands separators. NaN if it is none."""
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-\d{decimal}]", "", text)
    return float(text.replace(",", ".")) if _PLAIN[decimal].fullmatch(text) else np.nan


def decimal_marks(texts: Sequence[str]) -> tuple[str, str]:
    """The decimal mark that most figures show, if any, and one such as 1,234 that has two readings."""
    votes, doubtful = Counter[str](), ""
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark in ".," if not np.isnan(read_figure(text, mark))]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks:
                doubtful = doubtful or text
    return max(votes, key=votes.__getitem__, default=""), doubtful
