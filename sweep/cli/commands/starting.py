"""The commands that help to write a spec: `sweep init` and `sweep list`."""

import shlex
import shutil
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated

import typer

from sweep.common import shipped
from sweep.common.errors import SpecError, suggest
from sweep.common.names import expanded, folded


def init(
    name: Annotated[
        str | None,
        typer.Argument(help="A shipped workflow or profile, or any other name for a starter spec."),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option("--model", metavar="MODEL", help="Write this model's starter.  [default: slotted]"),
    ] = None,
) -> None:
    """Write a starter spec, a workflow or a cluster profile.

    The file is NAME.toml. Without a name, list what is shipped. An existing file is never replaced.
    """
    if name is None:
        _print_shipped()
        return
    if not name.strip(". ") or name.endswith(("/", "\\")):
        raise SpecError(f"`{name}` is no name for a file. Give one, as in `sweep init study`.")
    target = expanded(name if name.lower().endswith(".toml") else f"{name}.toml")
    known, key = shipped.workflows() | shipped.profiles(), folded(target.stem)
    is_shipped = key in known and model is None
    _write(target, known[key] if is_shipped else _starter(model or key, strict=model is not None))
    path = shlex.quote(str(target))
    if is_shipped and key in shipped.profiles():
        print(f"Wrote the cluster profile {target}. Edit it, then: sweep run SPEC --cluster {path}")
        return
    print(f"Wrote {'the workflow' if is_shipped else 'a starter spec to'} {target}. Next: sweep run {path}")
    if not is_shipped and model is None and (near := get_close_matches(key, known, n=1, cutoff=0.75)):
        print(f"If you meant the shipped `{near[0]}`: sweep init {near[0]}")


def _starter(model: str, strict: bool) -> Path:
    starters = shipped.starters()
    if strict and model.lower() not in starters:
        raise SpecError(f"--model {model} is unknown. {suggest(model, starters)}")
    return starters.get(model.lower(), starters["slotted"])


def _write(target: Path, source: Path) -> None:
    try:
        if target.exists():
            raise SpecError(f"{target} exists, and is left as it is. Move it away, or choose another name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            try:
                file.write(source.read_bytes())
                file.flush()
            except OSError:
                target.unlink()  # half a file would block the next try
                raise
    except OSError as error:
        raise SpecError(f"{target} cannot be written: {error.strerror}. Choose another place.") from None


def _print_shipped() -> None:
    for heading, files in (("Workflows", shipped.workflows()), ("Cluster profiles", shipped.profiles())):
        print(heading)
        width = max(map(len, files), default=0)
        for name, path in files.items():
            print(f"  {name:{width}}  {shipped.description(path)}")
        print()
    print(f"Any other name gives a starter spec; --model is one of {', '.join(shipped.starters())}.")


def list_models(
    model: Annotated[str | None, typer.Argument(help="One model's name.  [default: all models]")] = None,
) -> None:
    """Show the models, with their grid keys, metrics and estimators."""
    from sweep.models import get_model, model_names
    from sweep.models.description import describe

    names = model_names()
    if model is not None and model.lower() not in names:
        raise SpecError(f"There is no model `{model}`. {suggest(model, names)}")
    width = min(max(shutil.get_terminal_size((110, 24)).columns, 70), 120)
    print(
        "\n\n".join(describe(get_model(name), width) for name in ([model.lower()] if model else names[::-1]))
    )
