"""The errors that a user can mend. The command line prints them without a traceback, and exits with 2."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from itertools import groupby

DONE, SOME_FAILED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 0, 1, 2, 130, 141
"""Exit statuses. The last two are as a shell reports them of any other command."""


class SweepError(Exception):
    """Bad input of any kind. The message names the cause and the remedy."""


class SpecError(SweepError, ValueError):
    """A spec, or an argument, has mistakes. The message lists them all."""


class StoreError(SweepError):
    """A store is missing, damaged, foreign, in use, or holds results that do not belong with the spec."""


class ClusterError(SweepError):
    """A cluster cannot be reached, started or used."""


class LossWarning(UserWarning):
    """A cube that was changed has lost something that a result depends on."""


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known name of which `word` is likely a misspelling."""
    return next(iter(get_close_matches(word.lower(), list(known), n=1, cutoff=0.65)), None)


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the near one if there is one, else the whole list."""
    names = list(known)
    near = nearest(word, names)
    return f"Did you mean `{near}`?" if near else f"Choose from {', '.join(_abridged(names))}."


def _abridged(names: list[str]) -> Iterator[str]:
    """A long series such as taylor_1, taylor_2, … shows only its ends."""
    for _, group in groupby(names, key=lambda name: name.rstrip("0123456789")):
        series = list(group)
        yield from [f"{series[0]} … {series[-1]}"] if len(series) > 3 else series
