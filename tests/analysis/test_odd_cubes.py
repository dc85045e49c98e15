"""Cubes whose laws differ, as after growth, and axes that reach infinity."""

import pytest
import xarray as xr

import sweep
from sweep.analysis import selection
from tests.analysis.handmade import INF, cube, surface


@pytest.fixture
def uneven():
    other = surface(names=("first", "second")).assign_coords(duration="lomax")
    return xr.DataTree.from_dict({"pareto": surface(), "lomax": other})


def test_an_estimator_that_only_one_law_has_can_be_named(uneven):
    ranks = uneven.sweep.rank("overflow", estimators=["heavy", "first"])
    assert set(ranks.index) == {("pareto", "heavy"), ("lomax", "first")}
    assert set(uneven.sweep.error("overflow", reference="second").children) == {"lomax"}
    assert set(uneven.sweep.best("overflow", estimators="light").children) == {"pareto"}
    assert set(uneven.sweep.reason("overflow").children) == {"pareto", "lomax"}
    with pytest.raises(sweep.SpecError, match="No law of the cube has"):
        uneven.sweep.rank("overflow", reference="second", estimators="heavy")


def test_an_export_leaves_out_a_law_without_the_estimator(cli, uneven):
    assert cli("export", uneven.chunk(), "-e", "first", "-o", "first.nc").status == 0
    with xr.open_datatree("first.nc", engine="h5netcdf") as saved:
        assert set(saved.children) == {"lomax"}


CAPPED = cube({"max_sessions": [1, 2, INF]}, {"exact": [1, 2, 3], "poisson": 1})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("wanted", "kept"), [("inf", INF), ("2:", [2, INF]), ("2", 2)])
def test_infinity_can_be_selected(wanted, kept):
    assert selection.select(CAPPED, [f"max_sessions={wanted}"]).max_sessions.values.tolist() == kept


def test_curves_draw_the_point_at_infinity():
    panel, below = CAPPED.sweep.plot("overflow", "curves").axes
    assert panel.lines[0].get_xydata().tolist() == [[0, 1], [1, 2], [2, 3]]
    assert [label.get_text() for label in below.get_xticklabels()] == ["1", "2", "inf"]


def test_a_total_is_no_selection_where_there_are_many_sources():
    assert selection.select(surface(n=1), ["B=10"]).b == 10
    with pytest.raises(sweep.SpecError, match="ambiguous where n is not 1"):
        selection.select(surface(n=5), ["B=10"])
