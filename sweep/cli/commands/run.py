import shlex
import signal
import sys

import typer

from sweep.cli.options import Cluster, Out, Overwrite, RetryFailed, SpecArgument, Workers, store_for

SOME_FAILED = 1
INTERRUPTED = 130


def command(
    spec: SpecArgument,
    out: Out = None,
    cluster: Cluster = "local",
    workers: Workers = None,
    overwrite: Overwrite = False,
    retry_failed: RetryFailed = False,
) -> None:
    """Compute the cells of a spec that its store lacks.

    Run it again to resume, or with a larger grid to grow the cube. Exits with 0 when done, 1 if some cells
    failed, 2 for bad input, and 130 if interrupted.
    """
    from sweep.cube.location import locate
    from sweep.engine.run import Options, run_into
    from sweep.spec.load import load_spec

    store = store_for(spec, out)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's way to say Ctrl-C
    try:
        outcome = run_into(locate(store), load_spec(spec), Options(cluster, workers, overwrite, retry_failed))
    except KeyboardInterrupt:
        print("Interrupted. Finished cells are kept; run the same spec to go on.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    new = outcome.asked - outcome.stored_before
    print(
        f"{store}: {new:,} new cells in {outcome.seconds:.1f} s, {outcome.stored_before:,} already stored.",
        file=sys.stderr,
    )
    if outcome.failed:
        print(
            f"{outcome.failed:,} cells failed. `sweep status {shlex.quote(store)}` says why, "
            "and --retry-failed tries them again.",
            file=sys.stderr,
        )
        raise typer.Exit(SOME_FAILED)
