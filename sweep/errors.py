"""The errors that a user can mend. The command line prints them without a traceback, and exits with 2."""

from collections.abc import Iterable
from difflib import get_close_matches


class SweepError(Exception):
    """Bad input of any kind. The message names the cause and the remedy."""


class SpecError(SweepError, ValueError):
    """A spec, or an argument, has mistakes. The message lists them all."""


class StoreError(SweepError):
    """A store is missing, damaged, foreign, in use, or holds results that do not belong with the spec."""


class ClusterError(SweepError):
    """A cluster cannot be reached, started or used."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the near one if there is one, else the whole list."""
    names = list(known)
    near = get_close_matches(word.lower(), names, n=1, cutoff=0.65)
    return f"Did you mean `{near[0]}`?" if near else f"Choose from {', '.join(names)}."
