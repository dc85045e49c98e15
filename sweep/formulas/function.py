"""A function that a spec holds by itself, from a notebook, a script or a closure.

It is pickled as the spec is read, with all the user's own code and data that it names. That snapshot
travels with each task, and its digest is the function's version.
"""

import copyreg
import dis
import hashlib
import importlib.util
import io
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from importlib.machinery import ModuleSpec
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np

from sweep.formulas.file import TRUSTED, Identity, digest, releases
from sweep.formulas.imports import is_own
from sweep.formulas.mark import MarkedFormula
from sweep.formulas.readers import is_reader

_HIDES_NAMES = {"eval", "exec", "globals", "vars"}
_HIDES_MEMBERS = {"getattr", "__dict__", "attrgetter", "methodcaller", "getmembers"}
_CACHED = type(lru_cache(len))


@dataclass(frozen=True)
class FormulaFunction:
    """It stands in for a `FormulaFile` that holds one function."""

    path: str
    """The function's name, since it has no file."""
    snapshot: bytes
    known_as: Identity = field(compare=False)

    @classmethod
    def of(cls, name: str, marked: MarkedFormula) -> "FormulaFunction":
        """Raises what pickling raises, if the function names something that cannot be sent."""
        walk = _Walk()
        parts = [
            walk.describe([marked.function, marked.applies, marked.metric, marked.samples]),
            walk.members(),
        ]
        parts += [releases(walk.packages - TRUSTED), uuid4().hex if walk.unchecked else ""]
        with ExitStack() as stack, io.BytesIO() as file:
            for module in walk.own_modules - {"__main__", *cloudpickle.list_registry_pickle_by_value()}:
                cloudpickle.register_pickle_by_value(sys.modules[module])  # workers may lack its file
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[module])
            _Pickler(file).dump(marked)
            return cls(name, file.getvalue(), Identity(digest(repr(parts)), {}, walk.unchecked))

    def load(self) -> "FormulaFunction":
        return self

    @property
    def formulas(self) -> dict[str, MarkedFormula]:
        return {self.path: _unpickled(self.snapshot)}

    def identity(self, name: str) -> Identity:
        return self.known_as

    def differs_in(self, inputs: Mapping[str, str]) -> str:
        return ""

    def calling(self) -> AbstractContextManager[set[str]]:
        return nullcontext(set())


_unpickled = lru_cache(maxsize=16)(pickle.loads)  # more functions than a spec has


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ModuleType) and type(obj) is not ModuleType and not _is_users(obj.__name__):
            return importlib.import_module, (obj.__name__,)  # such as mpmath, which cloudpickle refuses
        # A cached function would go by its name alone, and its cache may hold what older values gave.
        if isinstance(obj, _CACHED) and _is_users(obj.__module__):
            return _cached_anew, (obj.__wrapped__,)
        return super().reducer_override(obj)


def _cached_anew(function: Any) -> Any:
    return lru_cache(maxsize=None)(function)


def _is_users(module: str | None) -> bool:
    if (module or "").partition(".")[0] in TRUSTED - {"__main__"}:
        return False
    spec = _spec(module or "")
    return module == "__main__" or spec is None or is_own(spec)


def _spec(module: str) -> ModuleSpec | None:
    return getattr(sys.modules.get(module), "__spec__", None)


def _all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_code(constant)


def _imported_by(code: CodeType) -> list[str]:
    """The modules that it imports while it runs. A relative import has a leading dot."""
    found = []
    for part in _all_code(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        found += [
            "." * level.argval + step.argval
            for level, step in zip(steps, steps[2:], strict=False)
            if step.opname == "IMPORT_NAME"
        ]
    return found


class _Walk:
    """Describes all that a function can reach, in terms that are the same in another process.

    A pickle will not do, since it holds line numbers and the names of a notebook's cells.
    """

    def __init__(self) -> None:
        self.packages: set[str] = set()
        self.own_modules: set[str] = set()
        self.unchecked = ""
        self._names: set[str] = set()
        """The global names and attributes in all the user's code that was reached."""
        self._modules: list[ModuleType] = []
        """The user's own that were reached as values."""
        self._seen: dict[int, tuple[int, Any]] = {}
        """Each object's number. The object is held, so that its id is not used again."""

    def describe(self, x: Any) -> Any:
        if x is None or x is ... or isinstance(x, str | bytes | Number):
            return hex(x) if type(x) is int else repr(x)
        if isinstance(x, np.ndarray) and x.dtype.kind in "biufcSU":
            masked = self.describe(np.ma.getmask(x)) if np.ma.is_masked(x) else ""
            return x.dtype.str, x.shape, hashlib.sha256(np.ascontiguousarray(x).tobytes()).hexdigest(), masked
        if type(x) is tuple:
            return list(map(self.describe, x))
        if id(x) in self._seen:
            return "again", self._seen[id(x)][0]
        self._seen[id(x)] = len(self._seen), x
        if type(x) in (list, dict):
            return type(x).__name__, list(map(self.describe, x.items() if isinstance(x, dict) else x))
        if type(x) in (set, frozenset):
            return "set", list(map(self.describe, sorted(x, key=repr)))
        if isinstance(x, CodeType):
            names = x.co_names, x.co_varnames, x.co_argcount, x.co_kwonlyargcount
            return x.co_code, names, self.describe(x.co_consts), x.co_exceptiontable
        if isinstance(x, ModuleType):
            self._modules += [x] * self._is_own(x.__name__)
            return x.__name__
        if isinstance(x, FunctionType):
            return self._function(x)
        if isinstance(x, type):
            return self._class(x)
        return self._object(x)

    def members(self) -> Any:
        """Those of the user's modules that any code may take, since a module can be handed to any of it."""
        found: dict[tuple[int, str], Any] = {}
        while new := [  # a member may be more code, or another module
            (at, name)
            for at, module in enumerate(self._modules)
            for name in sorted(vars(module))
            if (name in self._names or (self._names & _HIDES_MEMBERS and not name.startswith("__")))
            and (at, name) not in found
        ]:
            found |= {(at, name): self.describe(vars(self._modules[at])[name]) for at, name in new}
        return found

    def _cannot_check(self, name: str) -> None:
        self.unchecked = self.unchecked or name

    def _by_name(self, name: str) -> str:
        """Of a library's function, which the user's code may know by another."""
        if is_reader(name):
            self._cannot_check(name)
        return name

    def _is_own(self, module: str | None) -> bool:
        if not (own := _is_users(module)):
            self.packages.add(str(module).partition(".")[0])
        elif module in sys.modules:
            self.own_modules.add(module)
        return own

    def _function(self, function: FunctionType) -> Any:
        closure = self.describe(
            tuple(cell.cell_contents for cell in function.__closure__ or () if _is_set(cell))
        )
        # A library's wrapper may have taken the user's module for its own, so its globals decide.
        if not self._is_own(function.__globals__.get("__name__")):
            return function.__module__, self._by_name(function.__qualname__), closure
        names = sorted({name for code in _all_code(function.__code__) for name in code.co_names})
        found = {name: function.__globals__[name] for name in names if name in function.__globals__}
        self._names.update(names)
        for module in _imported_by(function.__code__):
            top = module.partition(".")[0]
            if not top or is_own(importlib.util.find_spec(top) if top not in sys.modules else _spec(top)):
                self._cannot_check(f"import {module}")  # it is found anew in each process, and not sent
            self.packages.add(top)
        meant = {
            name for name, x in found.items() if not callable(x) and not isinstance(x, ModuleType | Mapping)
        }
        meant |= {
            name for name, x in found.items() if isinstance(x, FunctionType) and _is_users(x.__module__)
        }
        suspects = [name for name in names if name not in meant and (is_reader(name) or name in _HIDES_NAMES)]
        self._cannot_check(min(suspects, default=""))
        parts = function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
        return self.describe((*parts, tuple(found.items()))), closure

    def _class(self, kind: type) -> Any:
        if not self._is_own(kind.__module__):
            return kind.__module__, kind.__qualname__
        members = [
            (name, x) for name, x in vars(kind).items() if not name.startswith(("__", "_abc_")) or callable(x)
        ]
        return kind.__qualname__, self.describe((kind.__bases__, tuple(members)))

    def _object(self, x: Any) -> Any:
        if isinstance(x, property):
            return self.describe((x.fget, x.fset))
        if isinstance(x, cached_property):
            return self.describe(x.func)
        if hasattr(type(x), "__get__") and callable(wrapped := getattr(x, "__wrapped__", None)):
            return type(x).__qualname__, self.describe(wrapped)  # a cache, numba, or a static method
        try:
            reducer = copyreg.dispatch_table.get(type(x))  # as for a ufunc
            reduced = reducer(x) if reducer else x.__reduce_ex__(2)
        except Exception:  # pickling will say so, if it matters
            self._cannot_check(type(x).__name__)
            return ""
        if isinstance(reduced, str):
            return self._is_own(getattr(x, "__module__", None) or type(x).__module__), self._by_name(reduced)
        return self.describe(tuple(tuple(part) if isinstance(part, Iterator) else part for part in reduced))


def _is_set(cell: Any) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False
