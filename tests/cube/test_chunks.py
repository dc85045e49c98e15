"""A run reads and writes chunk files by itself. zarr must agree with it."""

import itertools
import warnings

import numpy as np
import pytest
import zarr
from zarr.codecs import GzipCodec

import sweep
from sweep.cube.chunks import ChunkFiles, compressor
from sweep.cube.location import locate
from tests.support import assert_same_cube, run_here

SHAPE, CHUNKS = (2, 7, 5), (1, 3, 5)


@pytest.mark.parametrize(("dtype", "fill"), [("float64", np.nan), ("int8", 0), ("int32", 0)])
@pytest.mark.parametrize("plain", [True, False])
def test_each_reads_what_the_other_wrote(dtype, fill, plain, tmp_path):
    store, rng = locate(tmp_path), np.random.default_rng(0)
    options = {"shape": SHAPE, "chunks": CHUNKS, "dtype": dtype, "fill_value": fill}
    codec = compressor(dtype) if plain else GzipCodec()
    ours, theirs = (
        zarr.create_array(store.zarr_store(), name=name, compressors=codec, **options)
        for name in ("a/b", "c")
    )
    files, values = ChunkFiles(store, ours), (100 * rng.random(SHAPE)).astype(dtype)
    assert files.is_plain == plain
    files[0:1, 3:6] = values[0:1, 3:6]
    values[0, 3:6] = fill
    for i, j in itertools.product(range(2), range(0, 7, 3)):
        files[i : i + 1, j : j + 3] = values[i : i + 1, j : j + 3]
    theirs[...] = values
    np.testing.assert_array_equal(ours[...], values)
    assert not (tmp_path / "a/b/c/0/1/0").exists()
    for _ in range(30):
        box = tuple(slice(*np.sort(rng.choice(size + 1, 2, replace=False))) for size in SHAPE)
        np.testing.assert_array_equal(ChunkFiles(store, theirs)[box], values[box])


@pytest.mark.parametrize("encoding", [{}, {"_FillValue": -1.0}, {"scale_factor": 0.5}], ids=str)
def test_an_opened_cube_has_what_xarray_reads_and_may_be_changed(tmp_path, encoding):
    grid = {"duration": "geometric", "p": 0.5, "rho": [0.3, 1.2], "b": [1, 4]}
    cube = run_here({"model": "slotted", "estimators": ["interpolation"], "grid": grid})
    with warnings.catch_warnings(action="ignore"):  # of consolidated metadata and of strings
        cube.to_zarr(tmp_path / "copy.zarr", zarr_format=3, encoding={"overflow": encoding})
    opened = sweep.open(tmp_path / "copy.zarr").load(scheduler="synchronous")
    assert_same_cube(opened, cube)
    assert all(array.values.flags.writeable for array in opened.data_vars.values())
