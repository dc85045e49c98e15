"""`sweep compare`"""

import shutil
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


def compare(
    store: options.Store,
    metric: options.Metrics = None,
    sel: options.Selections = None,
    by: options.Regimes = None,
    tolerance: options.Tolerance = "10%",
    estimator: options.Estimators = None,
    reference: options.Reference = None,
    form: Annotated[
        Format, typer.Option("--format", "-f", case_sensitive=False, help="How to print it.")
    ] = Format.TABLE,
) -> None:
    """Rank the approximations, overall and by regime."""
    from sweep.analysis import findings, ranking, selection, tables
    from sweep.cube.read import open_cube

    chosen = selection.survey_options(metric, by, tolerance, estimator, reference)
    surveys = ranking.survey_cube(selection.select(open_cube(store), sel), **chosen)
    if form is Format.TABLE:
        width = max(shutil.get_terminal_size((100, 24)).columns, 60)
        print(tables.as_text(surveys, min(width, 120), every_regime=bool(by)))
        return
    streams.for_data()
    print(tables.as_csv(surveys) if form is Format.CSV else tables.as_json(surveys))
    for survey in surveys:  # rows alone cannot say that they are partial, or why there are none
        if survey.pending or survey.absent or not survey.overall.standings:
            why = "" if survey.overall.standings else f" {findings.obstacle(survey)}"
            print(f"{findings.heading(survey)}. {findings.basis(survey)}{why}", file=sys.stderr)
