"""The arguments that the commands which take a spec share."""

from pathlib import Path
from typing import Annotated

import typer

SpecArgument = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML file; `sweep init` writes one.")]
Out = Annotated[
    str | None,
    typer.Option(metavar="STORE", help="A folder or an s3:// address.  [default: outputs/NAME.zarr]"),
]
Cluster = Annotated[
    str,
    typer.Option(metavar="WHERE", help="local, none (this process), a scheduler's address, or a profile."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="How many workers to start.  [default: one for each core]")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the cube that the store holds.")]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Compute the failed cells again.")]


def store_for(spec: Path, out: str | None) -> str:
    return str(Path("outputs", f"{spec.stem}.zarr")) if out is None else out
