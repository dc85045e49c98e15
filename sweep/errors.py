"""The errors that a user can mend. The command line prints them without a traceback, and exits with 2."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from itertools import groupby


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


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the near one if there is one, else the whole list."""
    names = list(known)
    near = get_close_matches(word.lower(), names, n=1, cutoff=0.65)
    return f"Did you mean `{near[0]}`?" if near else f"Choose from {', '.join(_abridged(names))}."


def _abridged(names: list[str]) -> Iterator[str]:
    """A long run such as taylor_1, taylor_2, … shows only its ends."""
    for _, group in groupby(names, key=lambda name: name.rstrip("0123456789")):
        run = list(group)
        yield from [f"{run[0]} … {run[-1]}"] if len(run) > 3 else run
