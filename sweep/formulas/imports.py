"""Runs a user's code from its text, past every cache: `sys.modules`, `.pyc` files and numba's."""

import ast
import importlib.util
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

from sweep.formulas.dependence import imported_by, name_of, parsed
from sweep.formulas.watch import MARK

_lock = threading.RLock()
_COMPILERS = ("jit", "njit", "vectorize", "guvectorize", "cfunc")
_NOT_OWN = ("sweep", "__main__", "__mp_main__")


class OwnImports:
    """One file's private copies of the user's modules, which are those that are not installed."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self.modules: dict[str, ModuleType] = {}
        self.texts: dict[str, str] = {}

    def execute(self, text: str, module: ModuleType) -> None:
        """Also imports the user's modules that it names in functions, so that their text is known."""
        path = str(module.__file__)
        vars(module)[MARK] = True
        exec(
            compile(_without_numbas_cache(ast.parse(text, path)), path, "exec", dont_inherit=True),
            vars(module),
        )
        for name in sorted(imported_by(parsed(text))):
            with suppress(Exception):  # if the code ever gets there, it will fail by itself
                name = importlib.util.resolve_name(name, module.__package__)
                if is_own(importlib.util.find_spec(name.partition(".")[0])):
                    importlib.import_module(name)

    @contextmanager
    def in_place(self) -> Iterator[None]:
        """The file's folder is searched last, so that it hides no package."""
        with _lock:
            theirs = _take_own_modules()
            sys.modules.update(self.modules)
            sys.path.append(self._folder)
            finders = sys.meta_path
            finders.insert(finders.index(PathFinder), self)
            try:
                yield
            finally:
                self.modules = _take_own_modules()
                sys.modules.update(theirs)
                finders.remove(self)
                if self._folder in sys.path:
                    del sys.path[-1 - sys.path[::-1].index(self._folder)]

    def uncopied(self, names: set[str]) -> str:
        """One of these packages that is the user's, and of which there can be no copy. Else ""."""
        shared = (name for name in names - self.modules.keys() if is_own(_spec(sys.modules.get(name))))
        return min(shared, default="")

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]  # an editable install may have its own
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in later)), None)
        if spec and isinstance(spec.loader, SourceFileLoader) and is_own(spec):
            spec.loader = _Loader(name, spec.loader.path, self)
        return spec


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, imports: OwnImports) -> None:
        super().__init__(name, path)
        self._imports = imports

    def exec_module(self, module: ModuleType) -> None:
        text = self._imports.texts[self.name] = self.get_source(self.name) or ""
        self._imports.execute(text, module)


def _without_numbas_cache(tree: ast.Module) -> ast.Module:
    """That cache would hold old globals, and the module's name from when it was imported in the usual way."""
    if not any(module.partition(".")[0] == "numba" for module in imported_by(tree.body)):
        return tree
    nodes = list(ast.walk(tree))
    renamed = {node.asname for node in nodes if isinstance(node, ast.alias) and node.name in _COMPILERS}
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        function = call.args[0] if name_of(call.func) == "partial" and call.args else call.func
        if name_of(function) in {*_COMPILERS, *renamed}:
            options = [k for k in call.keywords if k.arg in (None, "cache")]
            call.keywords = [k for k in call.keywords if k not in options]
            if spread := [k.value for k in options if k.arg is None]:
                keys = [*(None for _ in spread), ast.Constant("cache")]
                call.keywords.append(ast.keyword(None, ast.Dict(list(keys), [*spread, ast.Constant(False)])))
        for keyword in call.keywords:  # through a wrapper
            if keyword.arg == "cache" and getattr(keyword.value, "value", None) is True:
                keyword.value = ast.Constant(False)
    return ast.fix_missing_locations(tree)


def _take_own_modules() -> dict[str, ModuleType]:
    """Removes them from `sys.modules`. A package with compiled parts cannot be imported twice, and stays."""
    specs = {name: _spec(module) for name, module in list(sys.modules.items())}
    own = {
        name: str(spec.origin) for name, spec in specs.items() if spec and name == spec.name and is_own(spec)
    }
    compiled = {name.partition(".")[0] for name in own if own[name].endswith(tuple(EXTENSION_SUFFIXES))}
    return {name: sys.modules.pop(name) for name in own if name.partition(".")[0] not in compiled}


def _spec(module: object) -> ModuleSpec | None:
    """Without waking a module that loads itself on first use."""
    return (
        object.__getattribute__(module, "__dict__").get("__spec__")
        if issubclass(type(module), ModuleType)
        else None
    )


def is_own(spec: ModuleSpec | None) -> bool:
    if spec is None or (top := spec.name.partition(".")[0]) in _NOT_OWN or top in sys.stdlib_module_names:
        return False
    if spec.has_location:
        return _lies_outside_installations(
            str(spec.origin), spec.name.count(".") + (spec.parent == spec.name)
        )
    with suppress(KeyError):  # a folder without `__init__.py`, whose parent may have been taken out
        folders = spec.submodule_search_locations or ()
        return any(_lies_outside_installations(folder, spec.name.count(".")) for folder in folders)
    return False


@cache
def _lies_outside_installations(file: str, depth: int) -> bool:
    path = Path(file).absolute()
    if {"site-packages", "dist-packages"} & set(path.parts) or path.is_relative_to(
        sysconfig.get_path("stdlib")
    ):
        return False
    return not any(any(root.glob("*.dist-info")) for root in path.parents[depth : depth + 1])
