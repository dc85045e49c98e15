"""How numba kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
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
