"""Gathers the commands."""

from typing import Annotated

import typer

from sweep._version import __version__
from sweep.cli.commands import compare, plot, running, size, starting, trace, writing

_COMMANDS = (
    *(starting.init, starting.list_models),
    *(running.plan, running.run, running.submit, running.status, running.cancel),
    *(compare.compare, compare.show, plot.plot, writing.report, writing.export, size.size, trace.trace),
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sweep {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Sweep queueing models over a grid, and see where each approximation can be trusted."""


def build_app() -> typer.Typer:
    # Plain help, since importing rich would double the time that it takes.
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for command in _COMMANDS:
        app.command(command.__name__.removesuffix("_models"))(command)
    return app
