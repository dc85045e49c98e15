import json
import shutil

import pytest
import xarray as xr

import sweep
from tests.support import assert_same_cube, files_of, run_here

GRID = {"duration": "geometric", "p": 0.5, "rho": [0.3, 0.7], "b": [1, 4]}
SPEC = {"model": "slotted", "estimators": ["interpolation"], "grid": GRID}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "cube.zarr"
    run_here(SPEC, path)
    return path


@pytest.fixture
def store(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "cube.zarr")


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def set_version(store, version):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["sweep_format_version"] = version
    (store / "zarr.json").write_text(json.dumps(root))


DAMAGE = {
    "metadata cut short": (lambda s: (s / "zarr.json").write_text('{"attri'), "is damaged"),
    "metadata gone": (lambda s: (s / "zarr.json").unlink(), "is damaged"),
    "an array gone": (lambda s: shutil.rmtree(s / "overflow_low"), "`overflow_low` is gone"),
    "a coordinate gone": (lambda s: (s / "rho/c/0").unlink(), "is damaged"),
    "one bit of a value": (lambda s: flip_a_bit(s / "overflow/c/0/0/0"), "is damaged"),
    "a newer format": (lambda s: set_version(s, 99), "newer format version 99.*Upgrade"),
}


@pytest.mark.parametrize(("harm", "message"), DAMAGE.values(), ids=DAMAGE)
def test_a_bad_store_is_named_and_left_alone(store, harm, message):
    harm(store)
    before = files_of(store)
    with pytest.raises(sweep.StoreError, match=message):
        sweep.open(store).load()
    with pytest.raises(sweep.StoreError, match=message):
        run_here(SPEC, store)
    shutil.rmtree(store / ".sweep", ignore_errors=True)  # a run that has begun notes how it ended
    assert files_of(store) == before


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_a_copy_by_xarray_opens_in_any_form(sound, tmp_path):
    part = sweep.open(sound).sel(rho=0.3).drop_encoding()
    part.to_zarr(tmp_path / "copy")
    xr.testing.assert_equal(sweep.open(tmp_path / "copy"), part)
    for name, value in (("zarr_format", 2), ("consolidated", False)):
        part.to_zarr(tmp_path / name, **{name: value})
        xr.testing.assert_equal(sweep.open(tmp_path / name), part)


def test_lost_values_are_computed_again(store):
    (store / "overflow/c/0/0/0").unlink()
    assert_same_cube(run_here(SPEC, store), run_here(SPEC))


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("nowhere.zarr", "There is no cube at"),
        ("file.txt", "is a file"),
        ("file.txt/cube.zarr", "Cannot read"),
        ("ftp://example/cube.zarr", "unknown kind"),
        ("s3://bucket-alone", "must look like"),
        ("", "A store is the path of a folder"),
    ],
)
def test_an_address_without_a_cube(tmp_path, monkeypatch, address, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file.txt").touch()
    with pytest.raises(sweep.StoreError, match=message):
        sweep.open(address)
    assert [path.name for path in tmp_path.iterdir()] == ["file.txt"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["folder", "zarr 2", "zarr 3"])
def test_a_foreign_folder_is_never_written(tmp_path, kind, overwrite):
    if kind == "folder":
        (tmp_path / "thesis.tex").write_text("years of work")
    else:
        xr.Dataset({"x": ("x", [1])}).to_zarr(tmp_path, zarr_format=int(kind[-1]), mode="w")
    before = files_of(tmp_path)
    with pytest.raises(sweep.StoreError, match="is not a sweep cube"):
        run_here(SPEC, tmp_path, overwrite=overwrite)
    assert files_of(tmp_path) == before
    assert not (tmp_path / ".sweep").exists()


def test_overwrite_removes_the_cube_and_nothing_else(store):
    (store / "notes.txt").write_text("mine")
    other = SPEC | {"seed": 1, "grid": GRID | {"duration": ["geometric"]}}
    assert_same_cube(run_here(other, store, overwrite=True), run_here(other))
    assert {path.name for path in store.iterdir()} == {"geometric", "notes.txt", "zarr.json"}


def test_a_bad_spec_writes_nothing(tmp_path):
    with pytest.raises(sweep.SpecError):
        run_here(SPEC | {"seed": -1}, tmp_path / "new" / "cube.zarr")
    assert not list(tmp_path.iterdir())
