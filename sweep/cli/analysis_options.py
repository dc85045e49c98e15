"""The options that the commands which read a cube share."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

_RESULTS_WORTH_A_BAR = 10_000_000
"""Fewer are read in a second or two."""

Store = Annotated[
    str,
    typer.Argument(
        metavar="STORE", help="A cube: its store, a zip of that, or a netCDF file.", show_default=False
    ),
]
Metrics = Annotated[
    list[str] | None,
    typer.Option("--metric", "-m", metavar="NAME", help="Only this metric. Repeat it, or use commas."),
]
Selections = Annotated[
    list[str] | None,
    typer.Option(
        "--sel",
        "-s",
        metavar="NAME=VALUES",
        help="Only these cells: rho=0.8, alpha=1.3,1.5, b=10:100, b=10: or duration=pareto. Repeat it.",
    ),
]
Estimators = Annotated[
    list[str] | None,
    typer.Option("--estimator", "-e", metavar="NAME", help="Only this estimator. Repeat it, or use commas."),
]
Reference = Annotated[
    list[str] | None,
    typer.Option(
        "--reference",
        metavar="NAME",
        help="Measure against this estimator, not against `exact` or else the tightest sample.",
    ),
]
Regimes = Annotated[
    list[str] | None,
    typer.Option(
        "--by",
        metavar="REGIME",
        help="Rank by load, dependence, buffer, sessions, a parameter (alpha) or your own edges "
        "(rho=0.5,0.9). Repeat it to cross them.",
    ),
]
Tolerance = Annotated[
    str,
    typer.Option(
        "--tolerance", "-t", metavar="SIZE", help="The relative error that is good enough: 0.05 or 5%."
    ),
]


@contextmanager
def progress(results: int) -> Iterator[Callable[[int], None]]:
    """Shows how much of a large cube has been read."""
    from sweep.engine.progress import Progress, progress_display

    state = Progress(results, results)
    with progress_display(state, shown=results >= _RESULTS_WORTH_A_BAR) as redraw:

        def advance(count: int) -> None:
            state.advance(seconds=count, cells=count)
            redraw()

        yield advance


def width() -> int:
    """Of printed tables: the terminal's, within what reads well."""
    return min(max(shutil.get_terminal_size((100, 24)).columns, 60), 120)
