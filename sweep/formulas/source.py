"""A file of formulas, as text. The text travels with each task, so workers need not have the file."""

import ast
import hashlib
import re
import sys
from dataclasses import dataclass
from functools import lru_cache, partial
from types import ModuleType
from typing import Any

from sweep.formulas.mark import MarkedFormula


@dataclass(frozen=True)
class Source:
    path: str
    text: str

    def formulas(self) -> dict[str, MarkedFormula]:
        """Runs the file, once in each process."""
        module = _run(self)
        return {
            name: marked
            for name, marked in vars(module).items()
            if isinstance(marked, MarkedFormula) and _home(marked.function) in (None, module.__name__)
        }

    def version(self, name: str) -> str:
        """A digest of one formula's code, and of all in the file that it may depend on.

        Comments, docstrings, layout and the other formulas do not count.
        """
        statements = [s for s in _without_docstrings(ast.parse(self.text)).body if not _is_main_guard(s)]
        needed, used = {name, *_handed_to_own_decorators(statements)}, set()
        while fresh := {s for s in statements if s not in used and _may_affect(s, needed)}:
            used |= fresh
            needed |= {node.id for s in fresh for node in ast.walk(s) if isinstance(node, ast.Name)}
        code = "\n".join(ast.unparse(statement) for statement in statements if statement in used)
        return hashlib.sha256(code.encode()).hexdigest()[:16]


def _home(function: Any) -> str | None:
    """The module that defines it. A formula that is only imported is not the file's."""
    return _home(function.func) if isinstance(function, partial) else getattr(function, "__module__", None)


@lru_cache(maxsize=64)
def _run(source: Source) -> ModuleType:
    module = ModuleType(f"sweep_formulas_{hashlib.sha256(source.text.encode()).hexdigest()[:16]}")
    module.__file__ = source.path
    sys.modules[module.__name__] = module  # dataclasses and numba look for it there
    exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))
    return module


def _handed_to_own_decorators(statements: list[ast.stmt]) -> set[str]:
    """Such a decorator may keep what it is given, as in a registry that a formula then reads."""
    definitions = [s for s in statements if isinstance(s, ast.FunctionDef | ast.ClassDef)]
    own = {definition.name for definition in definitions}
    assignments = (s for s in statements if isinstance(s, ast.Assign | ast.AnnAssign))
    names = (node for s in assignments for node in ast.walk(s) if isinstance(node, ast.Name))
    own |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
    return {
        definition.name
        for definition in definitions
        for decorator in definition.decorator_list
        if re.split(r"\W", ast.unparse(decorator))[0] in own
    }


def _may_affect(statement: ast.stmt, needed: set[str]) -> bool:
    """A statement that does more than define names may change anything."""
    match statement:
        case ast.FunctionDef() | ast.ClassDef():
            return statement.name in needed
        case ast.Import() | ast.ImportFrom():
            return any((a.asname or a.name.partition(".")[0]) in needed | {"*"} for a in statement.names)
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return name in needed
    return True


def _is_main_guard(statement: ast.stmt) -> bool:
    is_guard = isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"
    return is_guard and not getattr(statement, "orelse", None)


def _without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            node.body = node.body[1:]
    return tree
