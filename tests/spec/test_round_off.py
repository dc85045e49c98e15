import decimal

import numpy as np
import pytest
import xarray as xr

from sweep.analysis.selection import select
from sweep.common.errors import SpecError
from sweep.numerics.floats import round_significant
from sweep.spec.load import load_spec
from tests.support import assert_same_cube, files_of, run_here

FOUR = {"from": 0.1, "to": 0.9, "num": 4}
LOG = {"from": 0.01, "to": 0.9, "num": 30, "log": True}


def spec(estimator="interpolation", **grid):
    grid = {"duration": "geometric", "p": 0.5, "rho": 0.5, "b": 1} | grid
    return {"model": "slotted", "estimators": estimator, "grid": grid, "simulation": {"budget": 1e5}}


def axis(key, given):
    return load_spec(spec(**{key: given})).grids[0].values[key].tolist()


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ([1 / 3, 1 - 2 / 3], 1 / 3),
        ([1 - 2 / 3, 0.333333333333, 1 / 3], 1 / 3),
        ([1e13 / 3, 3333333333333], 1e13 / 3),
        ([2**0.5, 2 / 2**0.5], 2 / 2**0.5),
        ([0, 0.1 + 0.2 - 0.3, 0.3 - 0.2 - 0.1], 0),
        ([1e-20 / 3, 1e-20 * (1 - 2 / 3)], 1e-20 / 3),
    ],
)
def test_an_axis_has_each_coordinate_once(given, kept):
    assert axis("b", given) == axis("b", given[::-1]) == [kept]


@pytest.mark.parametrize(
    "given",
    [
        [0.5, 0.5000000000001, 0.5000001],
        [1e14, 1e14 + 1, 1e15 - 2, 1e15 - 1, 1e15],
        [1 - 2e-12, 1 - 1.2345678e-12, 1 - 1e-12, 1 - 1e-13, 1],
        [0, 1e-30, 1e-17, 1e-15 / 3],
        [1e12, 1e12 + 0.5],
    ],
)
def test_values_that_are_meant_to_differ_stay_apart(given):
    assert axis("b", given) == given


def test_ranges_ignore_the_decimal_context():
    with decimal.localcontext(prec=2, traps=[decimal.Inexact, decimal.FloatOperation]):
        assert axis("b", {"from": 0, "to": 255, "step": 1}) == list(range(256))
        assert axis("b", {"from": 1.125, "to": 1.375, "num": 3}) == [1.125, 1.25, 1.375]


def test_a_third_of_a_range_is_a_whole_packet_for_three_sources():
    assert axis("b", {"from": 0, "to": 1, "num": 4}) == [0, 1 / 3, 2 / 3, 1]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (FOUR, np.linspace(0.1, 0.9, 4)),
        (np.linspace(0.1, 0.9, 4), FOUR),
        (round_significant(np.linspace(0.1, 0.9, 4), 12), FOUR),  # as in a cube of format 1
        (LOG, np.geomspace(0.01, 0.9, 30)),
        (np.exp(np.linspace(np.log(0.01), np.log(0.9), 30)), LOG),
        (1 / 3, 1 - 2 / 3),
    ],
)
def test_a_stored_cube_has_the_same_values_made_in_another_way(tmp_path, first, second):
    store = tmp_path / "cube.zarr"
    cube = run_here(spec(rho=first), store)
    files = files_of(store)
    assert_same_cube(run_here(spec(rho=second), store), cube)
    assert files_of(store) == files


def test_a_cube_grows_around_its_own_values(tmp_path):
    store = tmp_path / "cube.zarr"
    run_here(spec("simulation", rho=FOUR), store)
    fresh = run_here(spec("simulation", rho=FOUR | {"num": 10}))
    assert_same_cube(run_here(spec("simulation", rho=FOUR | {"num": 10}), store), fresh)
    grown = run_here(spec("simulation", rho=np.linspace(0.1, 0.9, 10), b=[1, 2]), store)
    assert grown.rho.values.tolist() == fresh.rho.values.tolist()
    other = run_here(spec("simulation", rho=np.linspace(0.1, 0.9, 10), b=[1, 2]))
    assert other.rho.values.tolist() != fresh.rho.values.tolist()
    np.testing.assert_allclose(grown.overflow, other.overflow, rtol=1e-10, equal_nan=False)


def test_a_selection_finds_a_value_however_each_law_has_it():
    laws = {"geometric": 0.366666666667, "lomax": 11 / 30, "pareto": 0.1 + 0.8 / 3}
    cubes = {
        law: run_here(spec(rho=[rho, 0.9], b=[1e14, 1e14 + 1])).assign_coords(duration=law)
        for law, rho in laws.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=cubes["lomax"].attrs), **cubes})
    for rho in laws.values():
        chosen = select(tree, [f"rho={rho!r}", "b=100000000000001"])
        assert {law: chosen[law].rho.item() for law in chosen.children} == laws
        assert chosen["lomax"].b.item() == 1e14 + 1
    with pytest.raises(SpecError, match="has no b"):
        select(tree, ["b=100000000000002"])
