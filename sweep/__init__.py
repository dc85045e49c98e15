"""Sweep queueing models over a grid, and see where each approximation can be trusted."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweep._version import __version__
from sweep.analysis.registration import register_accessor as _register_accessor
from sweep.common.errors import ClusterError, LossWarning, SpecError, StoreError, SweepError

if TYPE_CHECKING:
    from sweep.cube.catalogue import combine_attrs
    from sweep.cube.read import open_cube as open
    from sweep.engine.run import run
    from sweep.formulas.mark import formula, sampler
    from sweep.sizing import size
    from sweep.traces import trace

# Imported on first use, so that `sweep --help` does not wait for NumPy, Dask and xarray.
_HOMES = {
    "combine_attrs": ("sweep.cube.catalogue", "combine_attrs"),
    "formula": ("sweep.formulas.mark", "formula"),
    "open": ("sweep.cube.read", "open_cube"),
    "run": ("sweep.engine.run", "run"),
    "sampler": ("sweep.formulas.mark", "sampler"),
    "size": ("sweep.sizing", "size"),
    "trace": ("sweep.traces", "trace"),
}

__all__ = [
    "ClusterError",
    "LossWarning",
    "SpecError",
    "StoreError",
    "SweepError",
    "__version__",
    "combine_attrs",
    "formula",
    "open",
    "run",
    "sampler",
    "size",
    "trace",
]

_register_accessor()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(module), attribute)


def __dir__() -> list[str]:
    return sorted(__all__)
