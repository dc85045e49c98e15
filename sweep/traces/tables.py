"""Each kind of input as a table: delimited text, JSON lines, a capture, or a DataFrame."""

import itertools
import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sweep.common.decoding import File
from sweep.common.delimited import Delimited
from sweep.common.errors import SpecError
from sweep.traces.captures import Capture, is_capture

_FRAME_ROWS = 200_000
"""About as many as a block of text holds."""
_JSON_SAMPLE, _MOST_KEYS = 10_000, 1000
"""They bound the sample's memory, should each object have keys of its own."""
_AWS_NAMES = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end "
    "action log-status"
)
_NFDUMP_NAME = re.compile(
    r"Date \w+ \w+|(?:Src|Dst) (?:IP Addr|\w+)|(?:In|Out) (?:Pkt|Byte)|\S+", re.IGNORECASE
)


@dataclass
class Table:
    """Columns are numbered from 0, since names may repeat."""

    names: list[str]
    sample: pd.DataFrame
    """The first rows."""
    frames: Callable[[Sequence[int], Sequence[int], str, Sequence[int]], Iterator[pd.DataFrame]]
    """All rows, given the columns, those that are text, the decimal mark, and those that may be bytes."""
    skipped: Callable[[], dict[str, int]] = dict
    """What `frames` has left out, by the reason."""
    file: File | None = None
    kind: str = ""
    delimiter: str = ""

    @property
    def name(self) -> str:
        return self.file.name if self.file else "The DataFrame"


def open_table(source: Any) -> Table:
    if isinstance(source, pd.DataFrame):
        return _of_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise SpecError(f"The trace is a file's path or a DataFrame, not {type(source).__name__}.")
    file = File(source)
    if is_capture(file.start):
        return _of_capture(file)
    blocks = file.lines()
    first = next(blocks, b"")
    blocks = itertools.chain([first], blocks)
    return (_of_json if re.search(rb'(?m)^\s*\{\s*"', first[:5000]) else _of_text)(file, blocks)


def _of_frame(frame: pd.DataFrame) -> Table:
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) or any(frame.index.names):
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    unnamed = isinstance(frame.columns, pd.RangeIndex)
    names = [str(name + 1 if unnamed else name) for name in frame.columns]
    frame = frame.set_axis(range(len(names)), axis=1)
    pieces = range(0, len(frame), _FRAME_ROWS)
    return Table(names, frame[:_FRAME_ROWS], lambda *_: (frame[i : i + _FRAME_ROWS] for i in pieces))


def _of_text(file: File, blocks: Iterator[bytes]) -> Table:
    text = Delimited(file, blocks)
    names, sample = text.names, text.sample()
    if not text.has_header:
        spaced = _NFDUMP_NAME.findall(text.above[-1].strip(f'"{text.delimiter}')) if text.above else []
        if spaced and 0 <= len(names) - len(spaced) <= 1 and spaced[0].lower().startswith("date "):
            names = spaced + names[len(spaced) :]  # nfdump -o fmt:
        elif len(names) in (14, 15) and sample[len(names) - 12].str.lower().str.startswith("eni-").any():
            names = names[:-14] + _AWS_NAMES.split()  # CloudWatch's export puts a time of its own first
    reason = "with too few or too many fields, as in a title or a summary"
    return Table(names, sample, text.frames, lambda: {reason: text.odd_lines}, file, "", text.delimiter)


def _of_json(file: File, blocks: Iterator[bytes]) -> Table:
    odd_lines = 0

    def records(block: bytes) -> list[dict[str, Any]]:
        nonlocal odd_lines
        lines = block.strip().split(b"\n")
        found = _decoded(b"[%b]" % b",".join(lines))  # several times as fast as line by line
        if not (isinstance(found, list) and len(found) == len(lines)):
            found = [_decoded(line.rstrip(b", ")) for line in lines if line.strip()]
        objects = [record for record in found if type(record) is dict]
        odd_lines += len(found) - len(objects)
        return objects

    first = records(b"".join(itertools.islice(blocks, 2)))
    names = list(dict.fromkeys(name for record in first for name in record))[:_MOST_KEYS]
    if not names:
        raise SpecError(f"{file.name} is not one JSON object on each line. Save it so, or as CSV.")

    def frame(rows: list[dict[str, Any]], columns: Sequence[int]) -> pd.DataFrame:
        return pd.DataFrame({i: _plain([row.get(names[i]) for row in rows]) for i in columns})

    def frames(columns: Sequence[int], *_: object) -> Iterator[pd.DataFrame]:
        yield frame(first, columns)
        yield from (frame(records(block), columns) for block in blocks)

    sample = frame(first[:_JSON_SAMPLE], range(len(names)))
    return Table(names, sample, frames, lambda: {"that are not JSON objects": odd_lines}, file)


def _decoded(text: bytes) -> Any:
    try:
        return json.loads(text, parse_int=float)  # a whole number may be too long for an array
    except (ValueError, RecursionError):
        return None


def _plain(values: list[Any]) -> np.ndarray:
    """A list, an object or a truth value is of use only as text."""
    if set(map(type, values)) <= {float, type(None)}:
        return np.array(values, float)
    return np.array([x if x is None or type(x) is float else str(x) for x in values], object)


def _of_capture(file: File) -> Table:
    capture = Capture(file)
    packets = capture.packets()

    def frame() -> pd.DataFrame:
        pieces, rows = [np.empty((0, 3))], 0
        while rows < _FRAME_ROWS and (piece := next(packets, None)) is not None:
            pieces.append(piece)
            rows += len(piece)
        return pd.DataFrame(np.concatenate(pieces))

    def frames(*_: object) -> Iterator[pd.DataFrame]:
        rows = first
        while len(rows):
            yield rows
            rows = frame()

    first = frame()
    names = ["time (us)", "original length", "interface"]
    return Table(names, first, frames, lambda: {"with no time": capture.timeless}, file, "a packet capture")
