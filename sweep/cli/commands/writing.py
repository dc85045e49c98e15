"""The commands that write a cube to a file: `sweep report` and `sweep export`."""

import sys
from pathlib import PurePath
from typing import Annotated

import typer

from sweep.cli import analysis_options as options
from sweep.cli import streams


def report(
    store: options.Store,
    out: Annotated[
        str | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="An .html file. By default it is named after STORE."
        ),
    ] = None,
    metric: options.Metrics = None,
    sel: options.Selections = None,
    by: options.Regimes = None,
    tolerance: options.Tolerance = "10%",
    estimator: options.Estimators = None,
    reference: options.Reference = None,
) -> None:
    """Write findings, rankings and surfaces as one offline page."""
    from sweep.analysis import output, ranking, selection
    from sweep.analysis.report.page import render
    from sweep.cube.read import open_cube

    out = out or output.named_after(store, ".html")
    output.suffix_of(out, (".html", ".htm"))
    cube = selection.select(open_cube(store), sel)
    chosen = selection.survey_options(metric, by, tolerance, estimator, reference)
    surveys = ranking.survey_cube(cube, progress=options.progress, **chosen)
    choices = {"selection": sel, "regimes": by, "estimators": estimator, "reference": reference}
    # Reports get passed around, so the store's folder or address stays out.
    page = render(cube, surveys, PurePath(store).name, {key: "; ".join(x) for key, x in choices.items() if x})
    with output.replacing(out) as scratch:
        scratch.write_text(page, encoding="utf-8", newline="\n")
    print(f"Wrote {out}.", file=sys.stderr)


def export(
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
    from sweep.analysis import output, selection
    from sweep.analysis.export import write_csv, write_netcdf
    from sweep.cube.read import open_cube

    cube = selection.select(open_cube(store), sel)
    wanted = selection.names(metric), selection.names(estimator)
    if out is None or out == "-":
        streams.for_data()
        write_csv(cube, sys.stdout, *wanted)
        return
    suffix = output.suffix_of(out, (".csv", ".nc"))
    with output.replacing(out) as scratch:
        if suffix == ".nc":
            write_netcdf(cube, scratch, *wanted)
        else:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                write_csv(cube, file, *wanted)
    print(f"Wrote {out}.", file=sys.stderr)
