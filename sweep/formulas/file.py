"""A file of formulas, as text. The text travels with each task, so workers need not have the file."""

import ast
import hashlib
import importlib
import os
import re
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial
from importlib import metadata
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sweep.formulas.dependence import imported_by, names_in, parsed, statements_behind
from sweep.formulas.imports import OwnImports
from sweep.formulas.mark import MarkedFormula
from sweep.formulas.readers import unseen_reader, variables_in
from sweep.formulas.watch import MARK, watching

TRUSTED = {"sweep", "numpy", "scipy", "numba", *sys.stdlib_module_names}
"""As for the built-in estimators, a new release of these is taken to change no result."""
_OF_THE_MACHINE = re.compile(r"\$(\w+_THREADS|(SLURM|PBS|DASK)_\w+|HOME|HOSTNAME|PATH|PWD|TMPDIR)")
"""Variables in which a worker is expected to differ from the driver."""
_DEEPEST = 4
"""How far into containers and objects a value is followed. It also ends a circle."""


@dataclass(frozen=True)
class FormulaFile:
    path: str
    text: str
    reading: str = field(default_factory=lambda: uuid.uuid4().hex)
    """New for each reading of a spec, so that no process keeps the file's state from an earlier run."""

    def load(self) -> "Loaded":
        """Runs the file, once in each process."""
        return _load(self)

    def version(self, name: str) -> str:
        """A digest of one formula's code, and of all in the file that it may depend on.

        Comments, docstrings, layout and the other formulas do not count.
        """
        return digest("\n".join(map(ast.unparse, statements_behind(name, self.text))))


@dataclass(frozen=True)
class Identity:
    """What tells one formula's results from those that it gave before."""

    version: str
    inputs: Mapping[str, str]
    """Digests of what a worker must have as the driver has it."""
    unchecked: str
    """What keeps the version from being known, if anything does. It is then new in each run."""


class Loaded:
    """A file that has been run in this process."""

    def __init__(self, source: FormulaFile) -> None:
        self._source, self._imports = source, OwnImports(str(Path(source.path).parent))
        self._module = module = ModuleType(f"sweep_formulas_{digest(source.text)}")
        module.__file__ = source.path
        sys.modules[module.__name__] = module  # dataclasses and numba look for it there
        importlib.invalidate_caches()
        with self._imports.in_place(), watching(with_digests=True) as self._opened:
            self._imports.execute(source.text, module)
        self.formulas = {
            name: marked
            for name, marked in vars(module).items()
            if isinstance(marked, MarkedFormula) and _home(marked.function) in (None, module.__name__)
        }
        self.inputs = {f"the module `{name}`": digest(text) for name, text in self._imports.texts.items()}
        self.inputs |= {
            f"the file {path}": content
            for path, content in self._opened.read.items()
            if path not in self._opened.written
        }

    def differs_in(self, inputs: Mapping[str, str]) -> str:
        """The first of another process's inputs that is not the same here, or ""."""
        here = self.inputs | _variables({key[1:] for key in inputs if key.startswith("$")})
        return next((key for key, theirs in inputs.items() if here.get(key, theirs) != theirs), "")

    def identity(self, name: str) -> Identity:
        statements = statements_behind(name, self._source.text)
        modules = [parsed(text) for _, text in sorted(self._imports.texts.items())]
        code = [*statements, *(statement for module in modules for statement in module)]
        packages = {module.partition(".")[0] for module in imported_by(code)} - {"", *self._imports.modules}
        variables = _variables(variables_in(code))
        unchecked = unseen_reader(name, code) or self._imports.uncopied(packages)
        parts = [
            self._source.version(name),
            [list(map(ast.unparse, module)) for module in modules],
            list(self._opened.read.values()),
            variables,
            releases(packages - TRUSTED),
            [_numbers(vars(self._module).get(word)) for word in sorted(names_in(statements))],
            self._source.reading if unchecked else "",
        ]
        shared = {key: value for key, value in variables.items() if not _OF_THE_MACHINE.fullmatch(key)}
        return Identity(digest(repr(parts)), self.inputs | shared, unchecked)

    @contextmanager
    def calling(self) -> Iterator[set[str]]:
        """For calls of its functions. Afterwards the set has the files that only they read."""
        files: set[str] = set()
        with (
            self._imports.in_place() if self._imports.texts else nullcontext(),
            watching(with_digests=False) as opened,
        ):
            yield files
        files.update(opened.read.keys() - self._opened.read.keys() - opened.written)


_load = lru_cache(maxsize=16)(Loaded)  # more files than a spec has, and few enough to free old tables


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _home(function: Any) -> str | None:
    """The module that defines it. A formula that is only imported is not the file's."""
    return _home(function.func) if isinstance(function, partial) else getattr(function, "__module__", None)


def _variables(names: set[str]) -> dict[str, str]:
    return {f"${name}": digest(repr(os.environ.get(name))) for name in sorted(names)}


def releases(names: set[str]) -> dict[str, str]:
    """The versions of the installed packages among them."""
    packages = metadata.packages_distributions() if names else {}
    return {
        package: metadata.version(package) for name in sorted(names) for package in packages.get(name, ())
    }


def _numbers(value: Any, depth: int = _DEEPEST) -> Any:
    """The numbers that a global holds, wherever they came from: a clock, a generator or a library's file."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
    if isinstance(value, Number):
        return hex(value) if isinstance(value, int) else repr(value)
    if hasattr(sys.modules.get(type(value).__module__), MARK):
        value = getattr(value, "__dict__", None)
    if isinstance(value, dict):
        value = list(value.values())
    if depth and isinstance(value, list | tuple):
        return [_numbers(item, depth - 1) for item in value]
    return None
