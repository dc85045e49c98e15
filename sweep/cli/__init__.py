"""The `sweep` command."""

import atexit
import errno
import gc
import os
import sys

from sweep.cli import streams
from sweep.common.errors import BAD_INPUT, INTERRUPTED, PIPE_CLOSED, SweepError


def main() -> None:
    # Imports make many objects and no garbage. Searching them, then and at the exit, takes half a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        with streams.for_people():
            _run()
    except SweepError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # else Python tries once more at its exit
        if error.errno == errno.EPIPE:
            sys.exit(PIPE_CLOSED)
        print(f"Error: The output cannot be written: {error.strerror}. Make room for it.", file=sys.stderr)
        sys.exit(BAD_INPUT)


def _run() -> None:
    from sweep.cli.app import build_app

    try:
        build_app()(prog_name="sweep")
    except SystemExit as end:
        if isinstance(
            end.__context__, BrokenPipeError
        ):  # typer exits with 1, which means failed results here
            raise end.__context__ from None
        if sys.stdout:
            sys.stdout.flush()
        raise
