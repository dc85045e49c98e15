"""`sweep export`"""

import sys
from typing import Annotated

import typer

from sweep.cli import analysis_options as options
from sweep.cli import streams


def command(
    store: options.Store,
    out: Annotated[
        str | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="A .csv or .nc file. [default: CSV on standard output]"
        ),
    ] = None,
    metric: options.Metrics = None,
    sel: options.Selections = None,
    estimator: options.Estimators = None,
) -> None:
    """Write a cube as tidy CSV, or as netCDF."""
    from sweep.analysis import export, output, selection
    from sweep.cube.read import open_cube

    cube = selection.select(open_cube(store), sel)
    wanted = selection.names(metric), selection.names(estimator)
    if out is None or out == "-":
        streams.for_data()
        export.write_csv(cube, sys.stdout, *wanted)
        return
    suffix = output.suffix_of(out, (".csv", ".nc"))
    with output.replacing(out) as scratch:
        if suffix == ".nc":
            export.write_netcdf(cube, scratch, *wanted)
        else:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                export.write_csv(cube, file, *wanted)
    print(f"Wrote {out}.", file=sys.stderr)
