"""Runs that are cut off at a chosen change to their store. Each runs in a process of its own."""

import errno
import itertools
import json
import os
import signal
import sys
import threading

import sweep
from sweep.cube import bucket, writer
from tests.support import run_here

FINISHED = 3


def _on_each_change(store, action):
    def act(writes):
        if threading.current_thread().name != "sweep-heartbeat":  # whose changes depend on the speed
            action(writes)

    def hook(event, arguments):
        writes = event == "open" and isinstance(arguments[1], str) and "w" in arguments[1]
        # shutil.rmtree removes by bare names, so a removal's path does not tell where it is.
        if event in ("os.remove", "os.rmdir") or (
            (writes or event in ("os.rename", "os.link", "os.mkdir")) and str(store) in str(arguments[0])
        ):
            act(writes)

    def request(*arguments, **more):
        act(True)
        return change(*arguments, **more)

    sys.addaudithook(hook)
    change, bucket._change = bucket._change, request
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
    else:
        sys.exit(FINISHED)


def _freeze_at(spec, store, moment):
    """Tells how the run ended, how many changes it made, and which came first in its swap and its flush."""
    changes, firsts = [], {}

    def freeze(writes):
        changes.append(mark := object())
        if moment is not None and changes[moment : moment + 1] == [mark]:
            signal.pthread_kill(threading.get_ident(), signal.SIGSTOP)

    def note(frame, event, argument):
        if event == "call" and frame.f_code.co_name in ("swap_in", "flush"):
            firsts.setdefault(frame.f_code.co_name, len(changes))

    _on_each_change(store, freeze)
    sys.setprofile(note if moment is None else None)
    try:
        run_here(spec, store)
    except Exception as error:
        return {"ending": f"{type(error).__name__}: {error}"}
    return {"ending": "finished", "changes": len(changes), **firsts}


def serve():
    """Forks a driver for each line of input. One that freezes is woken by the next line."""
    import dask.array  # noqa: F401

    run_here(json.loads(sys.argv[1]))  # so that the forks need no imports
    print(json.dumps("ready"), flush=True)
    while line := sys.stdin.readline():
        if (pid := os.fork()) == 0:
            print(json.dumps(_freeze_at(*json.loads(line))), flush=True)
            os._exit(0)
        if os.WIFSTOPPED(os.waitpid(pid, os.WUNTRACED)[1]):
            print(json.dumps("frozen"), flush=True)
            sys.stdin.readline()
            os.kill(pid, signal.SIGCONT)
            os.waitpid(pid, 0)


if __name__ == "__main__":
    serve()
