"""Compiles kernels in a second process while this one compiles others. Numba's cache hands them over.

It only saves time. If it fails or is late, the caller compiles them as it would have.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def is_first_use(kernel: Any) -> bool:
    """True for one caller only, among all processes that share this version of the kernel and its cache."""
    with suppress(OSError):
        if not kernel.signatures and (folder := kernel._cache.cache_path):
            Path(folder, f"{kernel.py_func.__qualname__}.used").touch(exist_ok=False)
            return True
    return False


def compile_ahead(*calls: tuple[Any, ...]) -> None:
    """Each call is a kernel, and then arguments that give it nothing to do."""

    def attend() -> None:
        line, quiet = [sys.executable, "-c", _CHILD, *map(str, sys.path)], subprocess.DEVNULL
        with (
            suppress(OSError),
            subprocess.Popen(line, 0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as child,
        ):
            assert child.stdin
            child.stdin.write(order)
            child.wait()

    order = pickle.dumps([(kernel.__module__, kernel.__name__, arguments) for kernel, *arguments in calls])
    if numba.config.NUMBA_DEFAULT_NUM_THREADS > 1:  # type: ignore[attr-defined]  # the usable cores
        threading.Thread(target=attend, daemon=True).start()


def serve() -> None:
    def end_with_the_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    calls = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_the_parent, daemon=True).start()
    for module, name, arguments in calls:
        getattr(import_module(module), name)(*arguments)
