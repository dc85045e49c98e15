"""Public functions and accessor methods have real return types, and numpydoc with an example that runs."""

import doctest
import inspect
from typing import Any

import pytest

import sweep
from sweep.analysis.accessor import SweepAccessor
from tests.support import ROOT

FUNCTIONS = {name: x for name in sweep.__all__ if inspect.isfunction(x := getattr(sweep, name))}
METHODS = {name: x for name, x in vars(SweepAccessor).items() if not name.startswith("_")}


@pytest.mark.parametrize("name", [*FUNCTIONS, *METHODS])
def test_a_public_name_is_documented(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = (FUNCTIONS | METHODS)[name]
    text, signature = inspect.getdoc(function), inspect.signature(function)
    assert signature.return_annotation not in (Any, signature.empty)
    assert all(f"\n{section}\n---" in text for section in ("Parameters", "Returns", "Examples"))
    described = {
        word for line in text.splitlines() if " : " in line for word in line.split(" : ")[0].split(", ")
    }
    assert described == set(signature.parameters) - {"self"}
    setup = inspect.getdoc(SweepAccessor) if name in METHODS else ""
    test = doctest.DocTestParser().get_doctest(f"{setup}\n\n{text}", {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert tried
    assert not failed


def test_the_types_are_shipped():
    assert (ROOT / "sweep/py.typed").is_file()
