"""Output files, which are either whole or not there."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep.common.errors import SpecError
from sweep.common.names import expanded


def named_after(store: str, suffix: str) -> str:
    """A file in the current folder."""
    return (Path(store).stem or "cube") + suffix


def suffix_of(path: str | Path, allowed: Sequence[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise SpecError(f"Cannot tell the format of {path}. End its name with one of {', '.join(allowed)}.")
    return suffix


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A scratch file beside `path`, which takes its place only if all goes well."""
    target = Path(os.path.realpath(expanded(path)))
    scratch = target.parent / f".sweep-{os.getpid()}.partial"
    try:
        if target.exists() and not target.is_file():
            raise SpecError(f"Cannot write {path}, which is not an ordinary file. Give a file's name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise SpecError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
