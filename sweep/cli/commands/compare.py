"""The commands that print what a cube holds: `sweep compare` and `sweep show`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from sweep.cli import analysis_options as options
from sweep.cli import streams


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    MARKDOWN = "markdown"


def compare(
    store: options.Store,
    metric: options.Metrics = None,
    sel: options.Selections = None,
    by: options.Regimes = None,
    tolerance: options.Tolerance = "10%",
    estimator: options.Estimators = None,
    reference: options.Reference = None,
    form: Annotated[
        Format,
        typer.Option(
            "--format",
            "-f",
            case_sensitive=False,
            help="csv and json: the rankings. markdown: the advice.",
        ),
    ] = Format.TABLE,
    full: Annotated[
        bool, typer.Option("--full", help="Add the rankings, overall and by regime. --by does so too.")
    ] = False,
) -> None:
    """Say which approximation to use where, and how far off it can be."""
    from sweep.analysis import findings, ranking, selection, tables
    from sweep.cube.read import open_cube

    chosen = selection.survey_options(metric, by, tolerance, estimator, reference)
    advise = form in (Format.TABLE, Format.MARKDOWN)
    chosen |= {"advise": advise, "ranked": bool(full or by or not advise), "progress": options.progress}
    surveys = ranking.survey_cube(selection.select(open_cube(store), sel), **chosen)
    if form is Format.TABLE:
        if full or by:
            print(tables.as_text(surveys, options.width(), every_regime=bool(by)))
        else:
            print(tables.as_advice(surveys, options.width(), every_metric=bool(metric)))
        return
    streams.for_data()
    if form is Format.MARKDOWN:
        print(tables.as_markdown(surveys))
        return
    print(tables.as_csv(surveys) if form is Format.CSV else tables.as_json(surveys))
    for survey in surveys:  # rows alone cannot say that they are partial, or why there are none
        if survey.pending or survey.absent or not survey.overall.standings:
            why = "" if survey.overall.standings else f" {findings.obstacle(survey)}"
            print(f"{findings.heading(survey)}. {findings.basis(survey)}{why}", file=sys.stderr)


def show(
    store: options.Store,
    metric: options.Metrics = None,
    sel: options.Selections = None,
    estimator: options.Estimators = None,
    reference: options.Reference = None,
) -> None:
    """Print a slice of values, with intervals, errors and statuses."""
    from sweep.analysis import selection, values
    from sweep.cube.read import open_cube

    metrics, estimators, references = map(selection.names, (metric, estimator, reference))
    cube = selection.select(open_cube(store), sel)
    print(values.as_text(cube, metrics, estimators, references, options.width()))
