"""A CSV file of paired points. Unlike a trace, it may not lose a row or a digit."""

import logging
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from sweep.common.decoding import File
from sweep.common.delimited import MISSING, Delimited, decimal_marks, read_figure
from sweep.common.errors import SpecError
from sweep.numerics.floats import Array
from sweep.spec.mistakes import shown

_SAMPLE_ROWS = 2000
"""They show the decimal mark. A later figure that does not fit it is reported as no number."""


def read_point_file(path: Path, is_key: Callable[[str], bool]) -> list[tuple[str, Array]]:
    """Each column with its heading: numbers if all its fields are, and else text."""
    file = File(path)
    table = Delimited(file, missing=())
    if not table.has_header:
        raise SpecError(f"{path} has no header. Put a line of keys above its rows, such as rho,p.")
    every = range(len(table.names))
    frame = pd.concat(list(table.frames(every, every, ".")), ignore_index=True).fillna("")
    if file.damage:
        raise SpecError(f"{path} is {file.damage}. Copy or export it again.")
    _check_odd_lines(path, table, len(frame))
    columns = [(name, frame[i].to_numpy(object)) for i, name in enumerate(table.names)]
    figures = [text.strip() for name, texts in columns if is_key(name) for text in texts[:_SAMPLE_ROWS]]
    decimal, doubtful = decimal_marks(figures)
    if doubtful and not decimal and (table.delimiter in ";\t" or "," in doubtful):
        raise SpecError(
            f"In {path}, the mark in {shown(doubtful)} may be a decimal mark or a thousands separator. "
            "Remove the separators, or add a 0 to the decimals."
        )
    # A column with no heading holds the row numbers that pandas writes, or nothing.
    return [
        (name, _numbers(texts, decimal or ".", is_key(name)))
        for name, texts in columns
        if not name.isdecimal()
    ]


def _check_odd_lines(path: Path, table: Delimited, rows: int) -> None:
    """Below the rows, a line with a number for a field is likelier a damaged row than a summary."""
    for before, line in table.odd_examples:
        if before < rows or re.search(rf"(^|{re.escape(table.delimiter)}) *[-+.,]?\d", line):
            raise SpecError(
                f"Row {before + 1} of {path} does not have the header's {len(table.names)} fields: "
                f"{shown(line)}. Mend it, or remove it."
            )
    if table.odd_examples:
        logging.getLogger("sweep").warning(
            "%s: the lines from %s on are taken as a summary.", path, shown(table.odd_examples[0][1])
        )


def _numbers(texts: Array, decimal: str, is_key: bool) -> Array:
    """Python's `float` gives the nearest number, which pandas' reader may miss by a bit."""
    if is_key and decimal == ".":
        try:
            return texts.astype(float)
        except ValueError:
            pass
    codes, kinds = pd.factorize(texts)
    words = [text.strip() for text in kinds]
    figures = np.array([read_figure(text, decimal) for text in words])
    if is_key:
        mixed = ["" if t in MISSING else t if np.isnan(x) else x for t, x in zip(words, figures, strict=True)]
        return (np.array(mixed, dtype=object) if np.isnan(figures).any() else figures)[codes]
    # A label such as 007 or 1.10 is a name, and would change as a number.
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,14}", text) for text in words)
    return (figures.astype(np.int64) if whole else np.array(words, dtype=object))[codes]
