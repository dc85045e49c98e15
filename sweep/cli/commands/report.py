"""`sweep report`"""

import sys
from pathlib import PurePath
from typing import Annotated

import typer

from sweep.cli import analysis_options as options


def command(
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
    surveys = ranking.survey_cube(
        cube,
        selection.names(metric),
        by=selection.regimes(by),
        tolerance=selection.tolerance(tolerance),
        reference=selection.names(reference),
        estimators=selection.names(estimator),
    )
    choices = {"selection": sel, "regimes": by, "estimators": estimator, "reference": reference}
    # Reports get passed around, so the store's folder or address stays out.
    page = render(cube, surveys, PurePath(store).name, {key: "; ".join(x) for key, x in choices.items() if x})
    with output.replacing(out) as scratch:
        scratch.write_text(page, encoding="utf-8", newline="\n")
    print(f"Wrote {out}.", file=sys.stderr)
