"""Files as people save them: in any common encoding, with any line ending, and perhaps gzipped."""

import codecs
import gzip
import itertools
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from sweep.common.errors import SpecError
from sweep.common.names import expanded

LONGEST_LINE = 100_000
"""Bytes. The widest flow logs have lines of about 2,000."""
_BLOCK = 1 << 22
"""Bytes read at a time: enough to hide the cost of a call to pandas, and small beside the memory."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
STRAY_BYTE = re.compile("[\udc80-\udcff]")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\xfd7zXZ": "compressed by xz",
    b"BZh9": "compressed by bzip2",
    b"\x28\xb5\x2f\xfd": "compressed by zstd",
    b"PAR1": "a Parquet file",
    b"\x0c\xa5": "nfcapd's binary file",
}


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file that starts so is in one of them."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if abs(odd - even) > len(start[:200]) // 8:  # without a mark, the zero bytes of ASCII show the order
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    if encoding := wide_encoding(data):
        return data.decode(encoding, errors="replace")
    # Only a title, a path or a comment can depend on which code page it is, bar a spec's Greek keys.
    greek = re.search(rb'(?m)^[ \t]*"?(inner_)?[\xe1\xe2\xeb\xf1\xf3]"?[ \t]*=', data)
    return _mixed(data, "cp1253" if greek else "cp1252")


def _mixed(data: bytes, page: str = "cp1252") -> str:
    """Byte by byte, since two editors can leave one file in two encodings."""
    return STRAY_BYTE.sub(
        lambda stray: stray[0].encode(errors="surrogateescape").decode(page, errors="replace"),
        data.decode(errors="surrogateescape"),
    )


class File:
    """A file that is read once, from start to end, so that it may be a pipe."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        self.damage = ""
        """Why the reading stopped before the end, if it did."""
        self._rest = self._read()
        self.start = next(self._rest, b"")
        if not self.start:
            raise SpecError(f"{self.name} is {self.damage or 'empty'}. Give a file that holds rows.")

    def blocks(self) -> Iterator[bytes]:
        return itertools.chain([self.start], self._rest)

    def _read(self) -> Iterator[bytes]:
        block = bytearray()
        try:
            with ExitStack() as stack:
                file = stack.enter_context(expanded(self.name).open("rb"))
                packed = file.peek(2).startswith(b"\x1f\x8b")
                read = stack.enter_context(gzip.GzipFile(fileobj=file)).read1 if packed else file.read1
                while piece := read(_BLOCK):
                    block += piece
                    if len(block) >= _BLOCK:
                        yield bytes(block)
                        block.clear()
        except EOFError:
            self.damage = "cut short"
        except (zlib.error, gzip.BadGzipFile):  # which may show only after wrong bytes have come out
            raise SpecError(f"{self.name} is a damaged gzip file. Copy or export it again.") from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise SpecError(f"{self.name} cannot be read: {cause}. Give the path of a file.") from None
        if block:
            yield bytes(block)

    def lines(self) -> Iterator[bytes]:
        """Blocks of whole lines, in UTF-8, each line ending in a line feed."""
        for mark, kind in _OTHER_FORMATS.items():
            if self.start.startswith(mark):
                raise SpecError(f"{self.name} is {kind}. Unpack it, or export it as CSV, plain or gzipped.")
        blocks = self.blocks()
        if encoding := wide_encoding(self.start):
            blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, errors="replace"))
        rest = b""
        for block in blocks:
            data = rest + block
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1  # a last \r may be half of \r\n
            text, rest = _tidy(data[:end]), data[end:]
            ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
            if max(len(rest), np.diff(ends, prepend=-1).max(initial=0) - 1) > LONGEST_LINE:
                raise SpecError(
                    f"{self.name} has a line of more than {LONGEST_LINE:,} bytes. Give a text file with "
                    "one row on each line."
                )
            if text:
                yield text
        if rest and not self.damage:
            yield _tidy(rest.rstrip(b"\r\x1a") + b"\n")


def _tidy(lines: bytes) -> bytes:
    if b"\r" in lines:
        lines = lines.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if lines.isascii():
        return lines
    text = _mixed(lines).replace("\ufeff", "").replace("\u200b", "")
    return text.replace("\xa0", " ").replace("\u202f", " ").encode()
