"""Reads TOML as people really save it: any common encoding and line ending, Greek keys, pasted quotes."""

import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from sweep.common.decoding import STRAY_BYTE, decode, wide_encoding
from sweep.common.errors import SpecError
from sweep.spec.mistakes import UNREADABLE, Mistakes
from sweep.spec.spec import MAX_SPEC_BYTES

DECIMAL_COMMA = "If a comma here is a decimal mark, write a point instead, as in 0.5."

_STRING_OR_COMMENT = re.compile(
    r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)'''
)
_PASTED = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-", "\xa0": " ", "\u202f": " "}
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
_ASSIGNMENT = re.compile(r"\s*([\w.\"'-]+)\s*=(.*)")
_LIST_OF_DIGITS = re.compile(r"(?m)^[ \t]*[\w.\"'-]+[ \t]*=[ \t]*\[([\d,\s]+)\]")
_CODE_FENCE = re.compile(r"(?m)^```\w*[ \t]*$")


def read_toml(path: Path, mistakes: Mistakes) -> dict[str, Any]:
    """Parse the file. A line that cannot be read is added to `mistakes`, and its value is `UNREADABLE`."""
    data = _read_bytes(path)
    text = _tidy(decode(data))
    _warn_of_code_page(path, data)
    lines = text.split("\n")
    for match in _LIST_OF_DIGITS.finditer(text):
        if _has_decimal_commas(match[1]):
            line_number, written = text.count("\n", 0, match.start()) + 1, " ".join(match[0].split())
            mistakes.add(f"line {line_number}, `{written[:100]}`", f"is ambiguous. {DECIMAL_COMMA}")
    seen: set[int] = set()
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            at = re.search(r"line (\d+)", str(error))
            number = int(at[1]) - 1 if at else max(i for i, line in enumerate(lines) if line.strip())
            if number in seen or len(seen) > 20:
                mistakes.raise_if_any()
            seen.add(number)
            line, repeated = lines[number], "overwrite" in str(error) or "twice" in str(error)
            mistakes.add(f"line {number + 1}, `{line.strip()[:100]}`", _remedy(line, error, repeated))
            found = _ASSIGNMENT.match(line)
            if found is None:
                mistakes.raise_if_any()
            else:
                lines[number] = "" if repeated else f'{found[1]} = "\\u0000{UNREADABLE[1:]}"'
        except (ValueError, RecursionError):
            raise SpecError(f"{path} has a number too long or a list too deep to read. Mend it.") from None


def _has_decimal_commas(inside: str) -> bool:
    """[0,5, 1,5] and [0,5, 1, 1,5] are valid TOML, and never mean 0, 5, 1, 5. [1,2, 5] is only untidy."""
    items = re.split(r",\s+", inside.strip().removesuffix(","))
    if len(items) < 2 or not all(re.fullmatch(r"\d+(,\d+)?", item) for item in items):
        return False
    if all("," in item for item in items):
        return True
    as_decimals = [float(item.replace(",", ".")) for item in items]
    as_written = [float(part) for item in items for part in item.split(",")]
    return (
        as_decimals == sorted(as_decimals)
        and as_written != sorted(set(as_written))
        and as_decimals != as_written
    )


def _remedy(line: str, error: tomllib.TOMLDecodeError, repeated: bool) -> str:
    if repeated:
        return "is given twice. Keep one."
    if re.search(r"=\s*\d{1,3}([, ]000)+\s*(#|$)", line):
        return "is not valid TOML. Write a large number without separators, as in 1e6."
    if re.search(r"\d,\d", line):
        return f"is not valid TOML. {DECIMAL_COMMA} A list goes in brackets, as in [1, 2]."
    if re.search(r"=\s*[A-Za-z]|\[\s*[A-Za-z]\w*\s*,", line):
        return 'is not valid TOML. Put words in quotes, as in duration = "pareto".'
    if "\\" in line:
        return "is not valid TOML. Write a path with / or put it in single quotes."
    cause = str(error).split(" (at ")[0]
    return f"is not valid TOML ({cause}). Write `key = value`, as in rho = 0.5 or b = [1, 10]."


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise SpecError(f"{path} cannot be read: {cause}. Give the path of a TOML file.") from None
    if len(data) > MAX_SPEC_BYTES:
        raise SpecError(f"{path} is larger than {MAX_SPEC_BYTES:,} bytes. Write long axes as ranges.")
    return data


def _warn_of_code_page(path: Path, data: bytes) -> None:
    """Western text has single accents. A value with many in a row is in some other script."""
    text = "" if wide_encoding(data) else data.decode(errors="surrogateescape")
    values = (part for part in _STRING_OR_COMMENT.findall(text) if not part.startswith("#"))
    if any(STRAY_BYTE.search(value) and re.search(r"[^\0-\x7f]{3}", value) for value in values):
        logging.getLogger("sweep").warning(
            "%s is in a code page that cannot be told, so its text may be garbled. Save it as UTF-8.", path
        )


def _tidy(text: str) -> str:
    """Mend what is harmless, outside strings and comments."""
    text = _CODE_FENCE.sub("", re.sub(r"\r+\n?", "\n", text))
    for mend in (lambda code: code.translate(_PASTED), _mend_syntax):
        parts = _STRING_OR_COMMENT.split(text)
        parts[::2] = [mend(code) for code in parts[::2]]
        text = "".join(parts)
    return text


def _mend_syntax(code: str) -> str:
    code = re.sub(r"(?<![\w.])(\w*[^\W\x00-\x7f]\w*)(?=\s*=)", r'"\1"', code)  # ρ = … needs quotes in TOML
    code = re.sub(r"(?i)(?<=[=\[,\s])(true|false|nan|inf)\b(?!\s*=)", lambda word: word[0].lower(), code)
    return re.sub(r"(?<=[=\[,\s])\.(?=\d)", "0.", code)
