"""Runs that are cut off at a chosen change to their store. Each runs in a process of its own."""

import errno
import itertools
import os
import signal
import sys

import sweep
from sweep.cube import writer
from tests.support import run_here


def _on_each_change(store, act):
    def hook(event, arguments):
        writes = event == "open" and isinstance(arguments[1], str) and "w" in arguments[1]
        # shutil.rmtree removes by bare names, so a removal's path does not tell where it is.
        if event in ("os.remove", "os.rmdir") or (
            (writes or event in ("os.rename", "os.link")) and str(store) in str(arguments[0])
        ):
            act(writes)

    sys.addaudithook(hook)
    writer._MOST_WAITING_CELLS = 0  # write each result by itself, as a long run would


def count_changes(spec, store, result):
    changes = itertools.count()
    _on_each_change(store, lambda writes: next(changes))
    run_here(spec, store)
    result.put(next(changes))


def die_at(spec, store, moment):
    changes = itertools.count()
    _on_each_change(store, lambda writes: next(changes) == moment and os.kill(os.getpid(), signal.SIGKILL))
    run_here(spec, store)


def run_out_of_space_at(spec, store, moment):
    changes = itertools.count()

    def refuse(writes):
        if next(changes) >= moment and writes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    _on_each_change(store, refuse)
    try:
        run_here(spec, store)
    except sweep.StoreError as error:
        assert "No space left on device" in str(error)
