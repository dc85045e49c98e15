"""How numba kernels are compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.sigutils import normalize_signature

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _digest_of_kernels() -> str:
    """Of the files that compile a kernel, or give one to be compiled: those hold a generator `rng`."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py")))
    kernels = (text for text in sources if __name__.encode() in text or b"(rng" in text)
    return hashlib.sha256(b"".join(kernels)).hexdigest()[:8]


class _OptionalCache(FunctionCache):
    """Numba's cache fails the call if a file is damaged or the disk is full. This one just compiles."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:
            self._forget()
            return None
        # Two processes that save at once can leave the index pointing at the code for other types.
        return found if found and tuple(found.signature.args) == tuple(normalize_signature(sig)[0]) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()  # the index is written first, and may now name a file that holds older code

    def _forget(self) -> None:
        with suppress(OSError):  # unlike numba's `flush`, this needs no room on the disk
            Path(self._cache_file._index_path).unlink()


def _compile(function: F, **options: Any) -> F:
    # Numba names its cache after the function, and would not notice an edit to a kernel that this one calls.
    function.__qualname__ += f"_{_digest_of_kernels()}"
    # Without `nogil` a Dask worker misses its heartbeats, and is killed.
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # neither the install nor the user's cache folder can be written
        compiled._cache = _OptionalCache(function)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and keep the machine code on disk for later runs."""
    return _compile(function)


def inline_kernel(function: F) -> F:
    """A small kernel that is merged into its callers, for hot loops."""
    return _compile(function, inline="always")


def inner_kernel(function: F) -> F:
    """A kernel that only other kernels may call. It compiles sooner, since Python needs no way in."""
    return _compile(function, no_cpython_wrapper=True)


def leaf_kernel(function: F) -> F:
    """A kernel that makes no array. It skips the atomic steps that count references to its arguments."""
    return _compile(function, _nrt=False)


def sum_kernel(function: F) -> F:
    """A kernel whose sums may be taken in any order, so that they run on vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract"})
