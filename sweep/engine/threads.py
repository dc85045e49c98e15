"""One BLAS or OpenMP thread for each task.

More would oversubscribe the cores, and make a sum's round-off depend on the machine's size.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import LibController, ThreadpoolController

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The environment of the workers that we start."""

_lock = threading.Lock()
_users = 0
_before: list[tuple[LibController, int]] = []


@lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> list[LibController]:
    """The search takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController().lib_controllers


def _set_threads(library: LibController, count: int) -> None:
    library.set_num_threads(count)
    # From threadpoolctl 3.8, OpenBLAS would now ignore every thread but this one.
    if release := getattr(library, "clear_controlling_thread", None):
        release()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last thread to leave lifts it."""
    global _users
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)

    with _lock:
        for library in _libraries(len(sys.modules)):
            if library.num_threads != 1:
                _before.append((library, library.num_threads))
                _set_threads(library, 1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while _before and not _users:
                library, count = _before.pop()
                _set_threads(library, count)
