"""`[points]`: keys that vary together."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.cube.location import locate
from sweep.cube.store import preview
from sweep.engine.clusters import choose_cluster
from sweep.engine.forecast import describe_plan
from sweep.engine.plan import survey
from sweep.engine.run import Options
from sweep.spec.load import load_spec
from tests.support import assert_same_cube, run_here

POINTS = {"rho": [0.6, 0.3, 0.9], "p": [0.8, 0.5, 0.5]}
GRID = {"duration": "geometric", "q": [0.5, 1], "b": [0, 3]}


def spec(points=POINTS, grid=GRID, estimators=("exact", "simulation", "heavy_traffic")):
    keys = {"model": "slotted", "estimators": list(estimators), "grid": grid, "simulation": {"budget": 1e4}}
    return keys | ({} if points is None else {"points": points})


def to_compute(keys, store):
    loaded = load_spec(keys)
    return sum(tally.to_compute for tally in survey(loaded, preview(loaded, locate(store))[0]).values())


@pytest.mark.parametrize(
    "points",
    [
        POINTS,
        {"rate": [0.1, 0.2, 0.1], "p": [0.5, 0.5, 0.7], "n": [1, 2, 3]},
        POINTS | {"b": [5, 0, 5], "arrivals": ["poisson", "bernoulli", "geometric"]},
    ],
    ids=["numbers", "a derived load", "the level and a choice"],
)
def test_a_cell_equals_that_of_a_full_grid(points, tmp_path):
    grid = {key: values for key, values in GRID.items() if key not in points}
    paired, full = run_here(spec(points, grid)), run_here(spec(None, grid | points))
    picked = full.sel({key: xr.DataArray(values, dims="point") for key, values in points.items()})
    assert paired.overflow.dims[:2] == ("estimator", "point")
    for name in (*paired.data_vars, "rho", *points):
        want = picked[name].transpose(*paired[name].dims)
        if name in ("overflow", "overflow_low", "overflow_high"):
            np.testing.assert_array_equal(
                paired[name].sel(estimator="simulation"), want.sel(estimator="simulation")
            )
            np.testing.assert_allclose(paired[name], want, rtol=1e-6)
        else:
            np.testing.assert_array_equal(paired[name], want)
    assert_same_cube(run_here(spec(points, grid), tmp_path / "cube"), paired)


def test_only_new_rows_are_computed_and_a_grown_cube_equals_a_fresh_one(tmp_path):
    store, table = tmp_path / "cube", pd.DataFrame(POINTS | {"Link name": ["a", "b", "c"]})
    run_here(spec(table[:2]), store)
    shuffled = table.iloc[[2, 1, 1, 0]].assign(rho=lambda t: t.rho + 0.1 + 0.2 - 0.3)
    assert to_compute(spec(table.iloc[[1, 0, 1]]), store) == 0
    assert to_compute(spec(shuffled), store) == 3 * 4
    grown = run_here(spec(shuffled), store)
    assert grown.link_name.values.tolist() == ["c", "b", "a"]
    assert_same_cube(grown, run_here(spec(shuffled)))
    more = run_here(spec({"rho": [0.1], "p": [0.5]}), store)
    assert more.rho.values.tolist() == [0.9, 0.3, 0.6, 0.1]
    assert more.link_name.values.tolist() == ["c", "b", "a", ""]
    assert_same_cube(more.isel(point=slice(3)), grown)


def test_a_spec_with_some_of_the_stored_rows_keeps_its_labels(tmp_path):
    def links(rho, **labels):
        return spec({"rho": rho, **labels}, GRID | {"p": 0.5}, ["heavy_traffic"])

    store = tmp_path / "cube"
    run_here(links([0.1, 0.2], link=["a", "b"]), store)
    more = links([0.2, 0.1, 0.3], link=["b", "c", "d"], site=[7, 8, 9])
    run_here(links([0.4], link=["e"]), store)
    assert to_compute(more, store) == 4
    for _ in range(2):
        cube = run_here(more, store)
        assert cube.link.values.tolist() == ["a", "b", "e", "c", "d"]
        assert cube.site.values.tolist() == ["", "7", "", "8", "9"]
    np.testing.assert_array_equal(cube.overflow.isel(point=3), cube.overflow.isel(point=0))


def test_a_plan_names_the_labels_and_the_results_that_a_run_would_drop(tmp_path):
    keys = spec(POINTS | {"capacity": [1, 2, 3]}, estimators=["exact"])
    run_here(keys, tmp_path / "cube")
    assert preview(load_spec(keys), locate(tmp_path / "cube"))[1] == ""
    changed, options = load_spec(keys | {"exact": {"budget": 1e9}}), Options(choose_cluster("none"))
    plan = "\n".join(describe_plan(locate(tmp_path / "cube"), changed, options))
    assert "Paired keys: p, rho. Labels, which change no result: capacity" in plan
    assert "another version or budget of `exact`" in plan


def test_each_law_gets_its_own_rows_and_keys():
    points = {"duration": ["pareto", "geometric", "pareto"], "alpha": [3, None, 4], "p": ["", 0.5, ""]}
    tree = run_here(spec(points | {"rho": [0.1, 0.2, 0.3]}, {"b": 1}, ["heavy_traffic"]))
    assert tree["pareto"].rho.values.tolist() == [0.1, 0.3]
    assert tree["geometric"].p.values.tolist() == [0.5]
    assert "alpha" not in tree["geometric"].coords


def test_only_a_cube_with_points_has_the_new_format(tmp_path):
    paired, plain = spec(estimators=["heavy_traffic"]), spec(None, GRID | POINTS, ["heavy_traffic"])
    assert run_here(paired, tmp_path / "paired").attrs["sweep_format_version"] == 2
    assert run_here(plain, tmp_path / "plain").attrs["sweep_format_version"] == 1
    with pytest.raises(sweep.StoreError, match=r"only one of the cube and the spec has `.points.`"):
        run_here(paired, tmp_path / "plain")
    with pytest.raises(sweep.StoreError, match="pair `p`, `rho`, and the spec's pair `p`, `rho`, `n`"):
        run_here(paired | {"points": POINTS | {"n": [1, 2, 3]}}, tmp_path / "paired")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"q": [1, 1, 1]}, r"points\.q: is under \[grid\] too"),
        ({"p": [0.5, 0.5]}, r"points\.p: has no value in row 3"),
        ({"p": [0.5, None, 0.5]}, r"points\.p: has no value in row 2"),
        ({"p": [0.5, 0.5, 1.5]}, r"points\.p, row 3 = 1.5: must be a number"),
        ({"n": [1, 2.5, 3]}, r"points\.n, row 2 = 2.5: must be a whole number"),
        ({"rho": [0.5, "high", 0.5]}, r'points\.rho, row 2 = "high": is not a number'),
        ({"arrivals": ["poisson", "poison", "poisson"]}, r"row 2 .* Did you mean `poisson`"),
        ({"rhoo": [1, 2, 3]}, r"Did you mean `rho`"),
        ({"alpha": [2, 2, 2]}, r"points\.alpha: is not used by any chosen law"),
        ({"n": [1, 2, 3], "C": [1, 2, 3]}, r"points\.C: is ambiguous where n is not 1"),
        ({"n": 3}, r"points\.n = 3: must be a list"),
        ({"status": ["a", "b", "c"]}, r"is a name that a cube uses"),
    ],
)
def test_a_mistake_is_named_with_its_row(change, message):
    with pytest.raises(sweep.SpecError, match=message):
        load_spec(spec(POINTS | change))


SAVED = {
    "plain": b"Link,rho,p\nNA,0.6,0.8\n007,0.12345678901234568,0.5\n",
    "by pandas": b",Link,rho,p\n0,NA,0.6,0.8\n1,007,0.12345678901234568,0.5\n",
    "by a spreadsheet": "Links;;\r\n\r\nlink;ρ;P\r\nNA;0,6;0,8\r\n;;\r\n007;0,12345678901234568;0,5\r\n"
    "Two links\r\n".encode("utf-16"),
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_a_file_is_read_as_people_save_it(data, tmp_path):
    (tmp_path / "links.csv").write_bytes(data)
    (grid,) = load_spec(spec(tmp_path / "links.csv")).grids
    assert {name: column.tolist() for name, column in grid.columns.items()} == {
        "link": ["NA", "007"],
        "p": [0.8, 0.5],
        "rho": [0.6, 0.12345678901234568],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rho,p\n0.1,0.5\n0,2,0.5\n0.3,0.5\n", "Row 2 of .* does not have the header's 2 fields"),
        ("rho,p\n0.1,0.5\n0.2,0.5\n0.3\n", "Row 3 of .* does not have the header's 2 fields"),
        ("link,rho,p\na,0.1,0.5\nb,0.2,0.5\nRome, Italy,0.3,0.5\n", "Row 3 of .* does not have"),
        ("rho,p\n0.1,0.5\n0.2,n/a\n", r"points\.p: has no value in row 2"),
        ("rho,p\n0.1,0.5\n20%,0.5\n", r'points\.rho, row 2 = "20%": is not a number'),
        ("rho;n\n1;1.000\n", "may be a decimal mark or a thousands separator"),
        ("0.1,0.5\n", "has no header"),
        ("rhoo,p\n0.1,0.5\n", "Did you mean `rho`"),
    ],
)
def test_a_files_mistake_is_named(text, message, tmp_path):
    (tmp_path / "links.csv").write_text(text)
    with pytest.raises(sweep.SpecError, match=message):
        load_spec(spec(tmp_path / "links.csv"))
