"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SpecArgument = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML file; `sweep init` writes one.")]
Out = Annotated[
    str | None,
    typer.Option(metavar="STORE", help="A folder or an s3:// address.  [default: outputs/NAME.zarr]"),
]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="A folder or an s3:// address.")]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="WHERE",
        help="local, none (this process), a scheduler's address, or a profile.  [default: local]",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="The most workers to start.  [default: one for each core, or the profile's]"
    ),
]
TlsCaFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="For a tls:// address: the authority's certificate.")
]
TlsCert = Annotated[Path | None, typer.Option(metavar="FILE", help="For a tls:// address: your certificate.")]
TlsKey = Annotated[Path | None, typer.Option(metavar="FILE", help="For a tls:// address: your private key.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the cube that the store holds.")]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Compute the failed cells again.")]


def store_for(spec: Path, out: str | None) -> str:
    return str(Path("outputs", f"{spec.stem}.zarr")) if out is None else out
