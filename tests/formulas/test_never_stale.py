import os
import subprocess
import sys
import textwrap

import pytest
from distributed import Client, LocalCluster

import sweep
from sweep.common.status import Status
from sweep.spec.load import load_spec
from tests.support import ENVIRONMENT, files_of, reasons, run_here

HEAD = """
import functools, os, pathlib, sys
import numpy as np
import sweep
DATA = pathlib.Path(__file__).parent / "k.txt"
"""


def write(folder, code, result, k=1):
    """A formula file, a data file and a module, in each of which `$` stands for k."""
    text = f"{HEAD}{textwrap.dedent(code)}\n@sweep.formula\ndef mine(rho):\n    return {result}\n"
    (folder / "mine.py").write_text(text.replace("$", str(k)))
    (folder / "k.txt").write_text(str(k))
    (folder / "sibling.py").write_text("from package import inner\ndef k(): return inner.K")
    (folder / "package").mkdir(exist_ok=True)
    (folder / "package" / "inner.py").write_text(f"K = {k}")
    os.utime(folder / "package" / "inner.py", (1e9, 1e9))  # as in two edits within a second
    grid = {"duration": "geometric", "p": 0.5, "rho": 0.5, "b": 1}
    return {"model": "slotted", "estimators": ["mine"], "formulas": [folder / "mine.py"], "grid": grid}


MODEL = """
class Model:
    def fit(self, k):
        self.k = k
model = Model()
"""
SEEN = {
    "an assignment that acts": (MODEL + "result = model.fit($)", "model.k"),
    "a default that acts": (MODEL + "def unused(x=model.fit($)): pass", "model.k"),
    "a class body that acts": (MODEL + "class Unused:\n    x = model.fit($)", "model.k"),
    "an heir": ("class Base: pass\nclass Heir(Base):\n    k = $", "Base.__subclasses__()[0].k"),
    "a walrus": ("unused = (K := $)", "K"),
    "a registry": ("ALL = []\n@ALL.append\ndef unused(): return $", "ALL[0]()"),
    "eval": ("K = $", "eval(chr(75))"),
    "globals": ("def k(): return $", "globals()[chr(107)]()"),
    "its own module": ("K = $", "getattr(sys.modules[__name__], chr(75))"),
    "a docstring": ("def k():\n    '$'", "int(k.__doc__)"),
    "data": ("K = np.loadtxt(DATA)", "K"),
    "data as text": ("def load():\n    return DATA.read_text()\nK = load()", "int(K)"),
    "a reader's name": ("def k(load, requests=$):\n    return load * requests", "k(1)"),
    "a module": ("import sibling", "sibling.k()"),
    "a module in a call": ("def k():\n    import sibling\n    return sibling.k()", "k()"),
    "a variable": ("K = os.environ['SWEEP_TEST_K']", "int(K)"),
    "a variable in a call": ("", "int(os.getenv('SWEEP_TEST_K', '0'))"),
    "data in numba": (
        "import numba\nK = float(DATA.read_text())\n@numba.njit(cache=True)\ndef k(): return K",
        "k()",
    ),
}
UNSEEN = {
    "data in a call": ("", "np.loadtxt(DATA)"),
    "data behind a cache": (
        "@functools.cache\ndef k():\n    with open(DATA) as f: return int(f.read())",
        "k()",
    ),
    "data in a method": ("class T:\n    def k(self): return DATA.read_text()\nt = T()", "int(t.k())"),
    "data in a closure": ("def make(): return lambda: np.loadtxt(DATA)\nk = make()", "k()"),
    "a reader's namesake": ("def loadtxt(): return np.loadtxt(DATA)", "loadtxt()"),
    "a renamed reader": ("from numpy import loadtxt as k", "k(DATA)"),
    "any variable": ("K = os.environ['SWEEP_TEST_' + 'K']", "int(K)"),
    "another program": ("import subprocess\nK = subprocess.check_output(['cat', DATA])", "int(K)"),
}


@pytest.mark.parametrize("case", SEEN | UNSEEN)
def test_a_change_is_followed(tmp_path, monkeypatch, caplog, case):
    store = tmp_path / "cube.zarr"
    for k in (1, 2):
        monkeypatch.setenv("SWEEP_TEST_K", str(k))
        spec = write(tmp_path, *(SEEN | UNSEEN)[case], k)
        cube = run_here(spec, store)
        assert (cube.overflow.item(), reasons(cube, "overflow")) == (k, set())
    files = files_of(store)
    run_here(spec, store)
    assert (files_of(store) == files) == (case in SEEN)
    assert ("cannot be checked for changes" in caplog.text) == (case in UNSEEN)


def test_a_number_from_nowhere_counts(tmp_path):
    spec = write(tmp_path, "K = np.random.default_rng().random(3)", "K[0]")
    assert len({run_here(spec, tmp_path / "cube.zarr").overflow.item() for _ in range(2)}) == 2


def test_a_reader_that_the_text_hides_is_named_in_the_cell(tmp_path):
    cube = run_here(write(tmp_path, "", "getattr(np, 'load' + 'txt')(DATA)"))
    assert cube.overflow_status.item() == Status.OK
    assert "is not checked" in reasons(cube, "overflow").pop()


def test_a_module_that_the_program_has_imported_is_read_again_and_left_to_it(tmp_path):
    spec = write(tmp_path, "import sibling", "sibling.k()")
    script = f"""
    import pathlib, sys, sweep, sibling
    pathlib.Path("package/inner.py").write_text("K = 2")
    cube = sweep.run({spec | {"formulas": "mine.py"}}, cluster="none", progress=False)
    assert (cube.overflow.item(), sibling.k(), sys.modules["sibling"]) == (2, 1, sibling)
    """
    python(textwrap.dedent(script), tmp_path)


def python(code, folder):
    subprocess.run([sys.executable, "-c", code], cwd=folder, env=ENVIRONMENT, check=True, timeout=120)


@pytest.mark.parametrize(
    "decorator", ["numba.njit(cache=True)", "fast(**{'cache': ON})", "functools.partial(fast, cache=ON)()"]
)
def test_numbas_cache_is_not_shared_with_an_import_of_the_file(tmp_path, decorator):
    code = "import numba\nfrom numba import njit as fast\nON = True\n"
    code += f"@{decorator}\ndef k(x): return np.ones(3).sum() * x"
    spec = write(tmp_path, code, "k(1.0)")
    python("import mine; mine.k(1.0)", tmp_path)
    cache = files_of(tmp_path / "__pycache__")
    assert run_here(spec).overflow.item() == 3
    assert files_of(tmp_path / "__pycache__") == cache


def test_a_worker_that_lives_on_follows_changes_or_says_that_it_cannot(tmp_path, monkeypatch):
    with LocalCluster(n_workers=1, dashboard_address=None) as cluster, Client(cluster) as client:
        for k in (1, 2):
            spec = write(tmp_path, "import sibling\nK = np.loadtxt(DATA)", "K + 10 * sibling.k()", k)
            assert sweep.run(spec, tmp_path / "cube.zarr", client, progress=False).overflow.item() == 11 * k
        monkeypatch.setenv("SWEEP_TEST_K", "2")
        with pytest.warns(UserWarning, match="failed"):
            cube = sweep.run(write(tmp_path, "", "int(os.getenv('SWEEP_TEST_K', 1))"), None, client)
        assert "$SWEEP_TEST_K is not the same on the worker" in reasons(cube, "overflow").pop()
        loaded = load_spec(write(tmp_path, "K = np.loadtxt(DATA)", "K"))
        (tmp_path / "k.txt").write_text("3")
        with pytest.warns(UserWarning, match="failed"):
            assert "k.txt is not the same" in reasons(sweep.run(loaded, None, client), "overflow").pop()
