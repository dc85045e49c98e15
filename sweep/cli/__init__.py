"""The `sweep` command."""

import sys

from sweep.errors import SweepError

BAD_INPUT = 2


def main() -> None:
    from sweep.cli.app import build_app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # ρ and α must not crash a console that cannot show them
            stream.reconfigure(errors="replace")
    try:
        build_app()(prog_name="sweep")
    except SweepError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
