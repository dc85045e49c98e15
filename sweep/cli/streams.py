"""Standard output and error, on consoles and pipes of any encoding."""

import codecs
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sweep.common.errors import LossWarning
from sweep.common.names import GREEK

_SPELLINGS = GREEK | {
    "λ": "lambda",
    "≤": "<=",
    "≥": ">=",
    "−": "-",
    "–": "-",
    "±": "+-",
    "×": "x",
    "÷": "/",
    "·": "*",
    "∞": "inf",
    "…": "...",
    "\u00a0": " ",
}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(letter) or ascii(letter)[1:-1] for letter in letters), error.end


codecs.register_error("sweep-spell-out", _spell_out)


@contextmanager
def for_people() -> Iterator[None]:
    """What a console cannot show is spelled out, and what a cube has lost is said once, in a plain line."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="sweep-spell-out")
    show_others, said = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *rest: Any, **options: Any) -> None:
        if category is not LossWarning:
            show_others(message, category, *rest, **options)
        elif str(message) not in said:
            said.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=LossWarning):
        warnings.showwarning = show
        yield


def for_data() -> None:
    """CSV is UTF-8 on standard output as in a file, so that no character is lost."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
