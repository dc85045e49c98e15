"""The files that `sweep init` writes: each model's starter spec, the workflows, and the cluster profiles."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def starters() -> dict[str, Path]:
    """By model."""
    return {path.parent.name: path for path in sorted(_PACKAGE.glob("models/*/starter.toml"))}


def workflows() -> dict[str, Path]:
    return _files("workflows")


def profiles() -> dict[str, Path]:
    return _files("cluster")


def description(path: Path) -> str:
    """Each file says what it is for in its first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("#").strip()


def _files(folder: str) -> dict[str, Path]:
    # A wheel has them inside the package, and a checkout beside it.
    home = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent
    return {path.stem: path for path in sorted((home / folder).glob("*.toml"))}
