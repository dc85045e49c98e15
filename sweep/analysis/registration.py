"""Gives xarray objects their `.sweep` as soon as xarray is imported, without importing it."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def register_accessor() -> None:
    if "xarray" in sys.modules:
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _XarrayWatcher())


def _accessor(cube: Any) -> Any:
    from sweep.analysis.accessor import SweepAccessor

    return SweepAccessor(cube)


def _register(xarray: ModuleType) -> None:
    if not hasattr(xarray.Dataset, "sweep"):
        xarray.register_dataset_accessor("sweep")(_accessor)
        xarray.register_datatree_accessor("sweep")(_accessor)


class _XarrayWatcher:
    """An import finder that lets the others find xarray, and adds one step after its loading."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "xarray":
            return None
        others = sys.meta_path[sys.meta_path.index(self) + 1 :]
        found = (finder.find_spec(name, path, target) for finder in others if hasattr(finder, "find_spec"))
        spec: Any = next(filter(None, found), None)
        if spec is None or spec.loader is None:
            return spec
        load = spec.loader.exec_module

        def load_and_register(module: ModuleType) -> None:
            load(module)
            if module.__name__ == "xarray":  # a loader of archives serves other modules too
                _register(module)

        spec.loader.exec_module = load_and_register
        return spec
