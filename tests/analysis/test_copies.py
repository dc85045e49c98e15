"""Cubes as netCDF files, zips and stores that xarray saved, and results on streams of any encoding."""

import shutil
import subprocess
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.common.status import Status
from tests.analysis.handmade import NAN, line, surface
from tests.support import ENVIRONMENT, ROOT, SWEEP, assert_same_cube, files_of

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")

RELEASED = ROOT / "tests/data/format_1.zarr"


def zipped(store, folder):
    with zipfile.ZipFile("copy.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in store.rglob("*"):  # with entries for folders, as `zip -r` writes
            archive.write(path, folder + path.relative_to(store).as_posix())
        archive.writestr(f"__MACOSX/{folder}._zarr.json", "")
    return "copy.zip"


def saved(store, name, **options):
    cube = sweep.open(store)
    if name.endswith(".nc"):
        cube.to_netcdf(name, **options)
    else:
        for node in cube.subtree if isinstance(cube, xr.DataTree) else [cube]:
            for variable in node.variables.values():
                variable.encoding = {}
        cube.to_zarr(name, **options)
    return name


COPIES = {
    "zipped from inside": lambda store: zipped(store, ""),
    "zipped with its folder": lambda store: zipped(store, "my outputs/données.zarr/"),
    "to_netcdf": lambda store: saved(store, "copy.nc"),
    "to_zarr": lambda store: saved(store, "copy.zarr"),
    "zarr 2": lambda store: saved(store, "copy.zarr", zarr_format=2),
    "unconsolidated": lambda store: saved(store, "copy.zarr", consolidated=False),
}


@pytest.mark.parametrize("store", [RELEASED, RELEASED / "pareto"], ids=["tree", "dataset"])
@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
def test_a_copy_is_the_cube(cli, store, copy):
    name = copy(store)
    before = files_of(Path.cwd())
    assert_same_cube(sweep.open(name), sweep.open(store))
    options = ("-m", "overflow", "-s", "duration=pareto", "-e", "exact")
    found = cli("export", name, *options)
    assert (found.status, found.err, found.out) == (0, "", cli("export", store, *options).out)
    assert files_of(Path.cwd()) == before


def test_every_command_reads_an_export(cli):
    assert cli("export", RELEASED, "-o", "cube.nc").status == 0
    assert cli("compare", "cube.nc", "-m", "overflow").out == cli("compare", RELEASED, "-m", "overflow").out
    for name, *options in (["plot"], ["report", "-m", "overflow"], ["export", "-o", "cube.nc"]):
        assert cli(name, "cube.nc", *options).status == 0
    assert_same_cube(sweep.open("cube.nc"), sweep.open(RELEASED))

    def counts(store):
        rows = map(str.split, cli("status", store).out.splitlines())
        return {row[0]: row[1:7] for row in rows if row and row[0] in ("exact", "simulation")}

    assert counts("cube.nc") == counts(RELEASED) != {}


@pytest.mark.parametrize(
    "save",
    [
        lambda cube: cube.to_zarr("saved"),
        lambda cube: cube.to_netcdf("saved", engine="h5netcdf"),
        lambda cube: cube.to_netcdf("saved", engine="scipy"),
    ],
)
def test_a_masked_cube_without_attributes_is_saved_and_read(cli, save):
    failed = {"value": [1, 1, NAN], "status": [Status.OK, Status.OK, Status.FAILED]}
    data = line({"exact": [1, 1, 1], "taylor_3": failed})
    save(data.where(data.b > 0).drop_attrs())
    assert cli("export", "saved", "-o", "a.csv").status == 0
    assert pd.read_csv("a.csv").status.fillna("").tolist() == ["", "ok", "ok", "", "ok", "failed"]
    assert sweep.open("saved").sweep.rank("overflow").cells.to_dict() == {"taylor_3": 2}
    assert "taylor_3 1 0 0 0 1 0 1 all 3 0 0 0 1 0 2 Failed results: 1 of taylor_3" in " ".join(
        cli("status", "saved").out.split()
    )


def test_files_that_hold_no_cube_are_named(cli):
    Path("table.csv").write_text("a,b")
    xr.Dataset({"x": ("x", [1.0])}).to_netcdf("other.nc")
    surface().assign_attrs(sweep_format_version=99).to_netcdf("newer.nc")
    Path("cut.nc").write_bytes(Path("newer.nc").read_bytes()[:3000])
    Path("cut.zip").write_bytes(Path(zipped(RELEASED, "")).read_bytes()[:3000])
    for law in ("pareto", "geometric"):
        shutil.copytree(RELEASED / law, Path("two", law))
    shutil.make_archive("two", "zip", "two")
    for name, message in {
        "table.csv": "neither netCDF nor a zip",
        "other.nc": "is not a sweep cube",
        "newer.nc": "newer format version 99",
        "cut.nc": "Cannot read cut.nc",
        "cut.zip": "Cannot read cut.zip",
        "two.zip": "2 zarr folders",
    }.items():
        result = cli("compare", name)
        assert (result.status, message in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda store: next(store.glob("overflow/c/*/*/*")).write_bytes(b"noise"), "Cannot read"),
        (lambda store: (store / "rate/c/0").unlink(), "`rate` are gone"),
    ],
)
def test_damage_in_a_zip_is_an_error(cli, tmp_path, harm, message):
    store = shutil.copytree(RELEASED / "pareto", tmp_path / "cube.zarr")
    harm(store)
    result = cli("compare", zipped(store, ""))
    assert (result.status, message in result.err) == (2, True), result.err


def test_a_slice_across_chunks_is_saved_as_the_guide_says(tmp_path):
    surface().chunk(rho=4).to_zarr(tmp_path / "large.zarr")
    for at, where in enumerate([slice(1, None), slice(None, None, 2), [8, 0, 1, 5]]):
        part = sweep.open(tmp_path / "large.zarr").isel(rho=where)
        part.to_zarr(tmp_path / f"{at}.zarr", align_chunks=True)
        xr.testing.assert_equal(sweep.open(tmp_path / f"{at}.zarr"), surface().isel(rho=where))


def test_no_character_is_lost_on_a_legacy_stream(tmp_path):
    surface(names=("λ_é_中", "light")).to_netcdf(tmp_path / "cube.nc")

    def printed(name, *options):
        arguments = [*SWEEP, name, tmp_path / "cube.nc", *options]
        environment = ENVIRONMENT | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.run(arguments, env=environment, capture_output=True, check=True, timeout=120).stdout

    ranking = printed("compare", "-f", "csv").decode()
    assert "rho ≤ 0.3" in ranking
    assert "λ_é_中" in ranking
    assert "λ_é_中" in printed("export").decode()
    table = printed("compare", "--full").decode("cp1252")
    assert "rho <= 0.3" in table
    assert "\\u4e2d" in table
    assert "?" not in table
