"""A run as the whole job of a process: it tells how it went on standard error, and in its exit status."""

import shlex
import sys

from sweep.common.errors import DONE, INTERRUPTED, SOME_FAILED
from sweep.cube.drivers import Driver
from sweep.cube.lease import Cancelled
from sweep.cube.location import locate
from sweep.engine.interrupts import stop_like_ctrl_c
from sweep.engine.run import Options, run_into
from sweep.spec.spec import Spec


def run_and_report(store: str, spec: Spec, options: Options, inherited: Driver | None = None) -> int:
    stop_like_ctrl_c()
    try:
        if not inherited:  # else `sweep submit` did
            options.cluster.check()
        outcome = run_into(locate(store), spec, options, inherited)
    except KeyboardInterrupt as stop:
        how = "Cancelled" if isinstance(stop, Cancelled) else "Interrupted"
        print(f"{how}. Finished results are kept; run the same spec to go on.", file=sys.stderr)
        return INTERRUPTED
    print(
        f"{store}: {outcome.computed:,} results computed in {outcome.seconds:.1f} s, "
        f"{outcome.skipped:,} skipped, {outcome.stored_before:,} already stored.",
        file=sys.stderr,
    )
    if not outcome.failed:
        return DONE
    print(
        f"{outcome.failed:,} results failed. `sweep status {shlex.quote(store)}` says why, "
        "and --retry-failed tries them again.",
        file=sys.stderr,
    )
    return SOME_FAILED
