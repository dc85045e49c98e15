"""Each spelling of a spec gives what the clean one gives."""

import codecs
import json
import tomllib
import unicodedata
from decimal import Decimal

import numpy as np
import pytest
import xarray as xr

from sweep.numerics.floats import nearest_short_decimal, nearest_short_decimals
from sweep.spec.load import load_spec
from tests.support import assert_same_cube, run_here

CLEAN = """model = "slotted"  # café
title = "Résumé"
estimators = ["simulation", "interpolation"]
seed = 3

[grid]
duration = "pareto"
alpha = [2.5, 3.5]
rho = { from = 0.1, to = 0.3, step = 0.1 }
n = 10
b = [1, 10]

[simulation]
budget = 1000
"""
GREEK = CLEAN.replace("rho", "ρ").replace("alpha", "α")
SAVED = {
    "a byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": GREEK.encode("utf-16"),
    "UTF-16 big-endian with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "Greek keys": GREEK.encode(),
    "letter case": CLEAN.replace("rho", "Rho").replace("pareto", "PARETO").replace("[grid", "[Grid").encode(),
    "unsorted and repeated": CLEAN.replace("[1, 10]", "[10, 1.0, 1e1]").encode(),
    "counts as decimals": CLEAN.replace("n = 10", "n = 10.0").replace("1000", "1e3").encode(),
    "pasted quotes and spaces": CLEAN.replace('"pareto"', "“pareto”")
    .replace("n = 10", "n\xa0=\xa010")
    .encode(),
    "a stray byte of another encoding": GREEK.encode().replace("café".encode(), "café".encode("cp1252")),
    "accents as macOS keeps them": unicodedata.normalize("NFD", CLEAN).encode(),
    "a letter pasted from a paper": CLEAN.replace("rho", "\N{MATHEMATICAL ITALIC SMALL RHO}").encode(),
    "a code fence": f"```toml\n{CLEAN}```\n".encode(),
    "an untidy list": CLEAN.replace("[1, 10]", "[10,1, 10,1,1]").encode(),
    "a bare point": CLEAN.replace("0.1", ".1").encode(),
}


@pytest.fixture(scope="module")
def clean():
    return run_here(tomllib.loads(CLEAN))


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_a_saved_spec_gives_the_same_cube(tmp_path, clean, data):
    path = tmp_path / "mes données" / "a spec.toml"
    path.parent.mkdir()
    path.write_bytes(data)
    cube = run_here(path)
    assert_same_cube(cube, clean)
    assert cube.attrs["title"] == "Résumé"


def values(key, given):
    grid = {"duration": "geometric", "p": 0.5, "rho": 0.5, "b": 1} | {key: given}
    spec = load_spec({"model": "slotted", "estimators": "interpolation", "grid": grid})
    json.dumps(spec.record, allow_nan=False)
    return spec.grids[0].values[key].tolist()


@pytest.mark.parametrize(
    ("key", "given", "meant"),
    [
        ("rho", np.arange(0.1, 0.45, 0.1), [0.1, 0.2, 0.3, 0.4]),
        ("rho", np.linspace(0.1, 0.9, 9), [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]),
        ("rho", np.array([0.3, 0.7], dtype=np.float32), [0.3, 0.7]),
        ("rho", (0.1 + 0.2, 0.3, Decimal("0.25"), "0.5"), [0.25, 0.3, 0.5]),
        ("rho", [1 / 3], [1 / 3]),
        ("rho", np.float64(0.25), [0.25]),
        ("rho", {"from": 0.1, "to": 0.7, "step": 0.2}, [0.1, 0.3, 0.5, 0.7]),
        ("rho", {"from": 0.1, "to": 0.5, "num": 3}, [0.1, 0.3, 0.5]),
        ("b", range(0, 30, 10), [0, 10, 20]),
        ("b", {"from": 0.001, "to": 10, "num": 5, "log": True}, [0.001, 0.01, 0.1, 1, 10]),
        ("b", {"from": 1, "to": 4, "num": 9, "log": True, "round": True}, [1, 2, 3, 4]),
        ("b", {"from": 0, "to": 1, "step": 1 / 3}, [0, 1 / 3, 2 / 3, 1]),
        ("b", {"from": 1e-30, "to": 3e-30, "step": 1e-30}, [1e-30, 2e-30, 3e-30]),
        ("b", xr.DataArray([0.1 + 0.2, -0.0]), [0, 0.3]),
        ("arrivals", xr.DataArray(["poisson", "geometric"]), ["poisson", "geometric"]),
        ("arrivals", {"poisson", "geometric", "bernoulli"}, ["bernoulli", "geometric", "poisson"]),
        ("n", np.array([2.0, 1.0]), [1, 2]),
    ],
)
def test_axes_hold_the_decimals_that_were_meant(key, given, meant):
    assert values(key, given) == meant


def test_a_whole_axis_is_read_as_its_single_values_are():
    random = np.random.default_rng(0)
    steps = np.arange(1, 100) * 0.1
    x = np.outer(10.0 ** np.arange(-20, 20), [*steps, *np.cumsum(steps), *random.random(99)]).ravel()
    assert nearest_short_decimals(x).tolist() == [nearest_short_decimal(value) for value in x.tolist()]


def test_an_infinite_value_is_recorded_as_strict_json_that_runs_again():
    grid = {"duration": "exponential", "scale": 1, "rho": 0.5, "max_sessions": [2, np.inf]}
    text = json.dumps(load_spec({"model": "packet", "grid": grid}).record, allow_nan=False)
    assert load_spec(json.loads(text)).grids[0].values["max_sessions"].tolist() == [2, np.inf]


def test_a_long_seed_keeps_its_last_digit():
    assert load_spec(tomllib.loads(CLEAN) | {"seed": np.int64(2**62 + 1)}).seed == 2**62 + 1


@pytest.mark.parametrize(
    ("title", "page", "warns"), [("Очередь", "cp1251", True), ("Résumé", "cp1252", False)]
)
def test_text_that_may_be_garbled_brings_a_warning(tmp_path, caplog, title, page, warns):
    (tmp_path / "spec.toml").write_text(CLEAN.replace("é", "e").replace("Resume", title), encoding=page)
    load_spec(tmp_path / "spec.toml")
    assert ("Save it as UTF-8" in caplog.text) == warns


def test_each_law_of_a_list_takes_only_its_own_keys():
    grid = {
        "duration": ["geometric", "lomax"],
        "p": [0.5, 0.6],
        "alpha": [2, 3],
        "mean_duration": 9,
        "rho": 0.5,
    }
    geometric, lomax = load_spec({"model": "slotted", "grid": grid}).grids
    assert (geometric.axes, lomax.axes) == (("p",), ("alpha",))
    assert "mean_duration" not in geometric.values
    assert lomax.values["mean_duration"] == 9


@pytest.mark.parametrize(("settings", "stops_early"), [({}, True), ({"budget": 1e5}, False)])
def test_a_budget_by_itself_is_fixed(settings, stops_early):
    spec = tomllib.loads(CLEAN) | {"estimators": "importance_sampling", "importance_sampling": settings}
    assert bool(load_spec(spec).sampling["importance_sampling"].precision) == stops_early


def test_the_default_estimators_are_those_that_apply():
    grid = {"duration": "pareto", "alpha": 1.5, "rho": 0.5, "b": 1}
    names = {estimator.name for estimator in load_spec({"model": "slotted", "grid": grid}).estimators}
    assert {"exact", "simulation", "mittag_leffler"} <= names
    assert not names & {"interpolation", "light_traffic"}


def test_the_formulas_of_any_capacity_are_defaults_and_bring_no_metric_with_them():
    grid = {"duration": "pareto", "alpha": 1.5, "rho": 0.5, "n": 3}
    spec = load_spec({"model": "slotted", "grid": grid | {"b": 1}})
    assert {"level_crossing", "benes_bound", "bahadur_rao", "gaussian"} <= {e.name for e in spec.estimators}
    assert spec.metrics == ("overflow",)
    assert load_spec({"model": "slotted", "grid": grid | {"alpha": 3}}).metrics == ("backlog_mean",)
