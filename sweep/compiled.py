"""How numba kernels are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _digest_of_kernels() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("[!.]*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"sweep.compiled" in text)).hexdigest()[:8]


def _compile(function: F, **options: Any) -> F:
    # Numba names its cache after the function, and would not notice an edit to a kernel that this one calls.
    function.__qualname__ += f"_{_digest_of_kernels()}"
    # Without `nogil` a Dask worker misses its heartbeats, and is killed.
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and keep the machine code on disk for later runs."""
    return _compile(function)


def inline_kernel(function: F) -> F:
    """A small kernel that is merged into its callers, for hot loops."""
    return _compile(function, inline="always")
