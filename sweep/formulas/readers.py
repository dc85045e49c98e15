"""Where a formula's code reads from outside its file, as far as the names in it show."""

import ast
import re
from collections.abc import Iterable

from sweep.formulas.dependence import acts, name_of

_READERS = re.compile(
    r"open|open_\w+|\w*read_\w+|load|load_\w+|loadtxt|loadmat|genfromtxt|fromfile|memmap|imread|run_path"
    r"|exists|is_?file|listdir|scandir|iterdir|r?glob|import_module|__import__|reload|input"
)
"""The usual names for reading a file. At the top level of a file, what they read is seen."""
_UNSEEN_READERS = re.compile(
    r"h5py|netCDF4|pyarrow|polars|duckdb|sqlite3|zarr|open_(mf)?data\w+|(open|load)_zarr|load_data(set|array)"
    r"|read_(parquet|feather|hdf|sql\w*)|ctypes|cffi|subprocess|popen|urlopen|requests|httpx|socket"
    r"|spec_from_file_location|SourceFileLoader|environb?|getenv|expandvars|__main__"
)
"""These read in compiled code, in another process, over a network or from the calling program, or read a
variable of unknown name."""

Function = ast.FunctionDef | ast.AsyncFunctionDef


def variables_in(statements: Iterable[ast.stmt]) -> set[str]:
    """The environment variables that they read by name."""
    return {_variable(node) for statement in statements for node in ast.walk(statement)} - {""}


def _variable(node: ast.AST) -> str:
    match node:
        case (
            ast.Subscript(value=owner, slice=ast.Constant(str(name)))
            | ast.Compare(left=ast.Constant(str(name)), comparators=[owner])
            | ast.Call(func=ast.Attribute(owner, "get" | "setdefault"), args=[ast.Constant(str(name)), *_])
        ) if name_of(owner) == "environ":
            return name
        case ast.Call(func=function, args=[ast.Constant(str(name)), *_]) if name_of(function) == "getenv":
            return name
    return ""


def unseen_reader(name: str, statements: list[ast.stmt]) -> str:
    """A name by which a formula may read what its version does not cover, or "" if there is none."""
    functions = [s for s in statements if isinstance(s, Function)]
    rest = [s for s in statements if not isinstance(s, Function)]
    registered = {name} | {f.name for f in functions if acts(f, set())}
    ever = _reached(registered.union(*map(_words, rest)), functions)
    # A function that the top level calls can leave others behind, such as one that it returns.
    leftovers = (_for_later(s) for s in [*rest, *(s for f in functions if f.name in ever for s in f.body)])
    in_calls = _reached(registered.union(*leftovers), functions)
    found = [*filter(_UNSEEN_READERS.fullmatch, ever), *filter(_READERS.fullmatch, in_calls)]
    return min(set(found) - _own_words(statements), default="")


def _own_words(statements: list[ast.stmt]) -> set[str]:
    """Those to which the code gives its own meaning, as to a variable `load`, and no import gives another."""
    nodes = [node for statement in statements for node in ast.walk(statement)]
    own = {name_of(node) for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)}
    own |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    aliases = [node for node in nodes if isinstance(node, ast.alias)]
    modules = {alias.asname or alias.name.partition(".")[0] for alias in aliases}
    members = {n.attr for n in nodes if isinstance(n, ast.Attribute) and name_of(n.value) in modules}
    functions = {node.name for node in nodes if isinstance(node, Function)}  # whose bodies are looked at
    return ((own - {alias.name for alias in aliases}) | functions) - members


def _reached(words: set[str], functions: list[Function]) -> set[str]:
    """The words, with those of each function that they name."""
    while called := [function for function in functions if function.name in words]:
        functions = [function for function in functions if function not in called]
        words = words.union(*map(_words, called))
    return words


def _words(node: ast.AST) -> set[str]:
    """The names in some code, bar those that only write a file or read a variable of known name."""
    if isinstance(node, ast.Call) and name_of(node.func) == "open":
        modes = [*node.args[:2], *(k.value for k in node.keywords if k.arg == "mode")]
        if any(isinstance(m, ast.Constant) and re.fullmatch("[wax][bt]?", str(m.value)) for m in modes):
            return set().union(*map(_words, node.args))
    if _variable(node):
        return set().union(*map(_words, getattr(node, "args", ())))
    if isinstance(node, ast.Import | ast.ImportFrom):  # a name counts where it is used, unless it is changed
        origin = {node.module or ""} if isinstance(node, ast.ImportFrom) else set()
        renamed = {alias.name for alias in node.names if alias.asname}
        return {part for name in origin | renamed for part in name.split(".")}
    return {name_of(node)}.union(*map(_words, ast.iter_child_nodes(node)))


def _for_later(node: ast.AST) -> set[str]:
    """The names in some code that can be called after it has run: all but those that it calls itself."""
    if isinstance(node, Function | ast.Lambda | ast.Import | ast.ImportFrom):
        return _words(node)
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name | ast.Attribute):
        children = [*ast.iter_child_nodes(node.func), *node.args, *node.keywords]
    return {name_of(node)}.union(*map(_for_later, children))


def is_reader(name: str) -> bool:
    return bool(_READERS.fullmatch(name) or _UNSEEN_READERS.fullmatch(name))
