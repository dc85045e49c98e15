"""Functions in `formulas`: from a notebook's cell, a script or a closure."""

import subprocess
import sys
import threading
from types import ModuleType

import numpy as np
import pytest

import sweep
from sweep.spec.load import load_spec
from tests.support import ENVIRONMENT, run_here

GRID = {"duration": "geometric", "p": 0.5, "rho": [0.25, 0.5], "b": [0, 1]}


def spec(*formulas):
    return {"model": "slotted", "estimators": ["mine"], "formulas": list(formulas), "grid": GRID}


def defined(text, cell="<cell 1>"):
    """As a notebook defines it."""
    namespace = {"__name__": "__main__"}
    exec(compile(f"import functools, numpy as np, pandas as pd, sweep\n{text}", cell, "exec"), namespace)
    return namespace["mine"]


CHANGES = {
    "its code": "def mine(rho): return K * rho",
    "a global": "k = K\ndef mine(rho): return k * rho",
    "a default": "def mine(rho, k=K): return k * rho",
    "a closure": "def make(k):\n    def mine(rho): return k * rho\n    return mine\nmine = make(K)",
    "a helper": "def k(): return K\ndef mine(rho): return [k() for _ in 'a'][0] * rho",
    "a cached helper": "j = K\n@functools.cache\ndef k(): return j\ndef mine(rho): return k() * rho",
    "an array": "k = np.ones(5000)\nk[2500] = K\ndef mine(rho): return k[2500] * rho",
    "a DataFrame": "t = pd.DataFrame({'k': [K]})\ndef mine(rho): return t.k[0] * rho",
    "an object": "class M: pass\nm = M()\nm.k, m.self = K, m\ndef mine(rho): return m.k * rho",
    "a property": "class M:\n    k = property(lambda self: K)\ndef mine(rho): return M().k * rho",
    "an interpolation": "from scipy.interpolate import CubicSpline\nf = CubicSpline([0, 1], [0, K])\n"
    "def mine(rho): return f(rho)",
    "a ufunc": "from numpy import positive\nfrom scipy.special import xlogy\n"
    "def mine(rho): return positive(xlogy(K * rho, np.e))",
    "beside mpmath": "import mpmath\ndef mine(rho): return mpmath.mpf(K) * float(rho)",
    "a partial": "def mine(rho, k): return k * rho\nmine = functools.partial(mine, k=K)",
}


@pytest.mark.parametrize("text", CHANGES.values(), ids=CHANGES)
def test_a_change_is_computed_again_and_nothing_else_is(text, tmp_path):
    def version(function):
        return load_spec(spec(function)).estimators[0].version

    for k in (1, 2):
        cube = run_here(spec(defined(text.replace("K", str(k)))), tmp_path / "cube")
        assert cube.overflow.sel(rho=0.25, b=0).item() == pytest.approx(k / 4, rel=1e-12, abs=0)
    same = text.replace("K", "2")
    assert version(defined(same)) == version(defined(f"# a comment\nother = 3\n{same}", "<cell 7>"))


@pytest.mark.parametrize(
    "text",
    [
        "def mine(rho): return settings.k * rho",
        "def mine(rho, m=settings): return m.k * rho",
        "def make(m):\n    def mine(rho): return m.k * rho\n    return mine\nmine = make(settings)",
        "def k_of(m): return m.k\ndef mine(rho): return k_of(settings) * rho",
        "def mine(rho): return getattr(settings, 'K'.lower()) * rho",
    ],
    ids=["a global", "a default", "a closure", "an argument", "getattr"],
)
def test_a_change_in_the_users_module_is_seen_however_it_is_reached(text, monkeypatch):
    monkeypatch.setitem(sys.modules, "settings", settings := ModuleType("settings"))
    mine, versions = defined(f"import settings\n{text}"), []
    for settings.k in (1, 1, 2):
        versions.append(load_spec(spec(mine)).estimators[0].version)
    assert versions[0] == versions[1] != versions[2]


@pytest.mark.parametrize(
    "text",
    [
        "def mine(rho): return float(open('k.py').read()[2:]) * rho",
        "from numpy import loadtxt as get\ndef mine(rho): return get('k.py', delimiter='=', usecols=1) * rho",
        "import sys\ndef mine(rho):\n    import k\n    return sys.modules.pop('k').k * rho",
    ],
    ids=["open", "a reader by another name", "an import"],
)
def test_a_function_that_reads_a_file_is_computed_in_every_run(text, tmp_path, caplog, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    mine = defined(text)
    for k in (1, 20):
        (tmp_path / "k.py").write_text(f"k={k}")
        assert run_here(spec(mine), tmp_path / "cube").overflow.sel(rho=0.25, b=0) == k / 4
    assert "cannot be checked" in caplog.text


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda rho: rho, "Define it with `def`"), (defined("def mine(rh0): return 1"), "Did you mean `rho`")],
)
def test_a_mistake_is_named(function, message):
    with pytest.raises(sweep.SpecError, match=message):
        load_spec(spec(function))


def test_what_cannot_be_sent_is_named():
    lock = threading.Lock()

    def mine(rho):
        with lock:
            return rho

    with pytest.raises(sweep.SpecError, match=r"cannot be sent to workers .*lock"):
        load_spec(spec(mine))


def test_a_scripts_function_and_its_module_reach_workers_and_are_not_needed_to_open(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/mylib.py").write_text("K = 1\ndef scaled(x): return K * x")
    (tmp_path / "script.py").write_text(
        "import sys, sweep\nsys.path.insert(0, 'lib')\nimport mylib\nsys.path.pop(0)\nmylib.K = 1.5\n"
        "@sweep.formula('overflow')\ndef mine(rho): return mylib.scaled(rho)\n"
        f"sweep.run({spec()!r} | {{'formulas': [mine]}}, 'cube', workers=1)"
    )
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=ENVIRONMENT, check=True, timeout=200)
    np.testing.assert_array_equal(sweep.open(tmp_path / "cube").overflow.sel(b=0), [[0.375, 0.75]])
