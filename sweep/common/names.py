"""Names and paths, however they were typed."""

import os
import unicodedata
from contextlib import suppress
from pathlib import Path

GREEK = {"ρ": "rho", "α": "alpha", "β": "beta", "σ": "sigma", "λ": "rate"}


def folded(text: str) -> str:
    """Letter case, padding, hyphens and the typeface of a pasted letter do not count."""
    return unicodedata.normalize("NFKC", text).strip().lower().replace("-", "_").replace(" ", "_")


def parameter_name(text: str) -> str:
    return "_".join(GREEK.get(part, part) for part in folded(text).split("_"))


def expanded(path: str | os.PathLike[str]) -> Path:
    """With ~ as the home folder. As in a shell, a ~name that is no user's stays as it is."""
    with suppress(RuntimeError, ValueError):
        return Path(path).expanduser()
    return Path(path)
