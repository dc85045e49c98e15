"""Lost chunks, failed redos, power cuts and NFS."""

import errno
import json
import multiprocessing
import os
import re
import shutil
from pathlib import Path

import dask
import pytest

import sweep
from sweep.cube import folder
from sweep.models import get_model
from tests.engine.clusters.probe import cli
from tests.support import ROOT, assert_same_cube, run_here

GRID = {"duration": "geometric", "p": 0.5, "rho": [0.3, 0.7, 1.2], "b": [1, 400]}
CHEAP = {"model": "slotted", "estimators": ["interpolation"], "grid": GRID}
MORE = CHEAP | {"estimators": ["heavy_traffic", "interpolation"]}
SPEC = CHEAP | {"estimators": ["simulation", "exact", "interpolation"], "simulation": {"budget": 200_000}}
CHUNKS = [
    *(f"overflow{suffix}/c/0/0/0" for suffix in ("", "_low", "_high", "_reason", "_budget")),
    *(f"overflow{suffix}/c/1/0/0" for suffix in ("", "_low", "_high", "_reason")),
    *(f"overflow{suffix}/c/2/0/0" for suffix in ("", "_reason")),
    "overflow_low/c/1/0/0 overflow_high/c/1/0/0",
]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "cube.zarr"
    return path, run_here(SPEC, path)


@pytest.fixture
def store(sound, tmp_path):
    return shutil.copytree(sound[0], tmp_path / "cube.zarr")


@pytest.mark.parametrize("chunks", CHUNKS)
def test_a_lost_chunk_is_reported_and_computed_again(sound, store, caplog, chunks):
    for chunk in chunks.split():
        (store / chunk).unlink()
    estimator = SPEC["estimators"][int(chunks.split("/")[2])]
    assert re.search(rf"(?s)damaged.* [46] of {estimator}'s overflow", cli("status", store))
    assert_same_cube(run_here(SPEC, store), sound[1])
    assert "stored results are damaged" in caplog.text and "damaged" not in cli("status", store)


@pytest.mark.parametrize("suffix", ["", "_status"])
def test_a_chunk_that_a_power_cut_left_empty_is_computed_again(sound, store, suffix):
    (store / f"overflow{suffix}/c/1/0/0").write_bytes(b"")
    assert_same_cube(run_here(SPEC, store), sound[1])


def test_damage_is_still_found_after_growth(store):
    (store / "overflow_low/c/0/0/0").unlink()
    larger = SPEC | {"grid": GRID | {"rho": [0.1, *GRID["rho"]]}}
    run_here(SPEC | {"grid": GRID | {"rho": 0.1}}, store)
    assert "damaged" in cli("status", store)
    ok = (want := run_here(larger)).overflow_status == 1
    assert_same_cube(run_here(larger, store).where(ok), want.where(ok))


def test_the_released_cube_is_not_called_damaged(tmp_path):
    store = shutil.copytree(ROOT / "tests/data/format_1.zarr", tmp_path / "cube.zarr")
    assert re.search(r"exact +[1-9]", told := cli("status", store)) and "damaged" not in told


@pytest.mark.parametrize("budget", [4e5, 5e7], ids=["whole", "in pieces"])
def test_a_failed_redo_keeps_the_older_value(sound, store, monkeypatch, caplog, budget):
    def broken(experiment, piece):
        raise MemoryError("too large")

    monkeypatch.setattr(get_model("slotted").estimators["simulation"], "sample", broken)
    with pytest.warns(UserWarning, match="4 results failed"):
        assert_same_cube(run_here(SPEC | {"simulation": {"budget": budget}}, store), sound[1])
    assert re.search("4 results failed .* keep their old values.*MemoryError: too large", caplog.text)


def test_the_new_cube_is_on_the_disk_before_the_old_one_goes(tmp_path, monkeypatch):
    store, synced, unsynced_at_first_removal = tmp_path / "cube.zarr", set(), []
    run_here(CHEAP, store)
    fsync, rename = os.fsync, Path.rename

    def spy(path, target):
        if path.parent == store and not unsynced_at_first_removal:
            private = store / ".sweep"
            vital = [private, private / "retired.json", private / "staged", *private.glob("staged/**/*")]
            assert len(vital) > 20
            unsynced_at_first_removal.append([path for path in vital if path.stat().st_ino not in synced])
        return rename(path, target)

    monkeypatch.setattr(os, "fsync", lambda file: synced.add(os.fstat(file).st_ino) or fsync(file))
    monkeypatch.setattr(Path, "rename", spy)
    run_here(MORE, store)
    assert unsynced_at_first_removal == [[]]


@pytest.mark.parametrize("step", range(4))
def test_a_swap_that_the_first_release_left_is_finished(tmp_path, step):
    store, private = tmp_path / "cube.zarr", tmp_path / "cube.zarr/.sweep"
    run_here(CHEAP, store)
    members, whole = sorted(p.name for p in store.iterdir() if p.is_dir()), run_here(MORE, tmp_path / "new")
    shutil.copytree(tmp_path / "new", private / "staged")
    (private / "retired.json").write_text(json.dumps(members))
    (private / "ready").write_text("ready")
    if step > 0:
        (store / "zarr.json").unlink()
        for name in members[: 3 if step == 1 else None]:
            shutil.rmtree(store / name)
    if step > 1:
        (private / "retired.json").unlink()
        for name in members[: 3 if step == 2 else None]:
            (private / "staged" / name).rename(store / name)
    assert_same_cube(sweep.open(store), whole)
    assert not private.exists()


def test_stale_nfs_handles_are_tried_again(tmp_path, monkeypatch):
    store, met = tmp_path / "cube.zarr", set()

    def stale_at_first(call):
        def stale(path, *arguments):
            named = next((p for p in (path, *arguments) if not re.search("gate-|partial", str(p))), store)
            if store in named.parents and (call, named) not in met:
                met.add((call, named))
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return call(path, *arguments)

        return stale

    monkeypatch.setattr(folder, "_PAUSES_AFTER_ESTALE", (0,) * 5)
    for name in ("read_bytes", "iterdir", "rename", "replace"):
        monkeypatch.setattr(Path, name, stale_at_first(getattr(Path, name)))
    run_here(CHEAP, store)
    assert_same_cube(run_here(MORE, store), run_here(MORE))
    assert len({call for call, _ in met}) == 4


def test_the_closing_load_does_not_use_the_users_scheduler(tmp_path):
    def blind(*arguments, **options):
        raise AssertionError("its workers cannot see the store")

    with dask.config.set(scheduler=blind):
        cube = run_here(CHEAP, tmp_path / "cube.zarr")
    assert cube.overflow.chunks is None
    assert_same_cube(cube, run_here(CHEAP))


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_run_in_a_forked_pool_returns(tmp_path):
    run_here(CHEAP, tmp_path / "parent.zarr")
    sweep.open(tmp_path / "parent.zarr").load()  # which starts Dask's pool of threads
    with multiprocessing.get_context("fork").Pool(1) as pool:
        cube = pool.apply_async(run_here, (CHEAP, tmp_path / "child.zarr")).get(120)
    assert_same_cube(cube, run_here(CHEAP))
