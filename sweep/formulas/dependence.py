"""What a formula may depend on, as far as the text of its file shows. In doubt, a statement counts."""

import ast
import re
from collections.abc import Iterable, Iterator

_REFLECTION = {
    *("eval", "exec", "globals", "locals", "vars", "modules", "inspect", "_getframe"),
    *("__dict__", "__doc__", "__globals__", "__import__", "__subclasses__"),
}
"""With these, code reaches what it does not name."""
_PLAIN_DECORATORS = {
    "formula",
    "cache",
    "lru_cache",
    "dataclass",
    "njit",
    "jit",
    "vectorize",
    "staticmethod",
    "property",
}
"""They change nothing but what they are given."""


def parsed(text: str) -> list[ast.stmt]:
    """The statements that run when the file is imported."""
    return [statement for statement in ast.parse(text).body if not _is_main_guard(statement)]


def statements_behind(name: str, text: str) -> list[ast.stmt]:
    """Those of a file on which one formula may depend."""
    statements = [s for s in _without_docstrings(ast.parse(text)).body if not _is_main_guard(s)]
    own = {name for s in statements if not isinstance(s, ast.Import | ast.ImportFrom) for name in _defined(s)}
    needed, used = {name}, set()
    while fresh := {s for s in statements if s not in used and (_defined(s) & needed or acts(s, own))}:
        used |= fresh
        for node in _nodes(fresh):
            if isinstance(node, ast.Name):
                needed.add(node.id)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):  # as numexpr takes them
                needed.update(re.findall(r"\w+", node.value))
    if _REFLECTION & {name_of(node) for node in _nodes(used)}:
        return parsed(text)
    return [statement for statement in statements if statement in used]


def names_in(statements: Iterable[ast.stmt]) -> set[str]:
    return {name_of(node) for node in _nodes(statements)}


def imported_by(statements: Iterable[ast.stmt]) -> set[str]:
    """The modules that they may import, in functions too."""
    modules = set()
    for node in _nodes(statements):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            package = "." * node.level + (node.module or "")
            modules |= {package, *(f"{package}{'.' if node.module else ''}{a.name}" for a in node.names)}
    return modules


def _nodes(trees: Iterable[ast.AST]) -> Iterator[ast.AST]:
    return (node for tree in trees for node in ast.walk(tree))


def name_of(node: ast.AST) -> str:
    match node:
        case ast.Name(id=word) | ast.Attribute(attr=word) | ast.alias(name=word):
            return word
    return ""


def _defined(statement: ast.stmt) -> set[str]:
    match statement:
        case ast.FunctionDef(name=name) | ast.AsyncFunctionDef(name=name) | ast.ClassDef(name=name):
            return {name}
        case ast.Import(names=aliases) | ast.ImportFrom(names=aliases):
            return {alias.asname or alias.name.partition(".")[0] for alias in aliases}
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return {name}
    return set()


def acts(statement: ast.stmt, own: set[str]) -> bool:
    """Whether it may do more than define a name. `own` are the names that the file defines."""
    match statement:
        case ast.FunctionDef() | ast.AsyncFunctionDef():
            return _decorates(statement.decorator_list, own) or _calls(statement.args, own)
        case ast.ClassDef():
            inherits = bool(statement.bases or statement.keywords)  # a base may keep a list of its heirs
            return (
                inherits
                or _decorates(statement.decorator_list, own)
                or any(acts(s, own) for s in statement.body)
            )
        case ast.Import() | ast.ImportFrom():
            return "*" in _defined(statement)
        case ast.Assign(targets=[ast.Name()]) | ast.AnnAssign(target=ast.Name()):
            return _calls(statement, own)
    return not isinstance(statement, ast.Pass)


def _decorates(decorators: list[ast.expr], own: set[str]) -> bool:
    return any(_calls(d if isinstance(d, ast.Call) else ast.Call(d, [], []), own) for d in decorators)


def _calls(node: ast.AST, own: set[str]) -> bool:
    """Whether working it out may run code that changes something."""
    if isinstance(node, ast.Lambda):
        return _calls(node.args, own)
    if isinstance(node, ast.Call):
        if name_of(node.func) not in _PLAIN_DECORATORS or own & {
            name_of(part) for part in ast.walk(node.func)
        }:
            return True
    elif isinstance(node, ast.NamedExpr | ast.Starred | ast.comprehension):  # the last two use up iterators
        return True
    return any(_calls(child, own) for child in ast.iter_child_nodes(node))


def _is_main_guard(statement: ast.stmt) -> bool:
    is_guard = isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"
    return is_guard and not getattr(statement, "orelse", None)


def _without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            node.body = node.body[1:] or [ast.Pass()]
    return tree
