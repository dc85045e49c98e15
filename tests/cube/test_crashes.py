"""Kills and full disks at random changes to the store. SWEEP_TEST_CRASHES sets how many of each."""

import multiprocessing
import os
import random
import shutil
import signal

import pytest
import xarray as xr

import sweep
from sweep.common.status import Status
from tests.cube import victim
from tests.support import assert_same_cube, run_here

CRASHES = int(os.environ.get("SWEEP_TEST_CRASHES", 12))
GRID = {"duration": "geometric", "p": 0.5, "rho": [0.3, 0.7], "b": [1, 4]}
SMALL = {"model": "slotted", "estimators": ["interpolation"], "grid": GRID}
LARGE = SMALL | {
    "estimators": ["heavy_traffic", "interpolation"],
    "grid": GRID | {"duration": ["geometric"], "rho": [0.1, 0.3, 0.7, 1.2], "q": [0.5, 1]},
}
FEWER = LARGE | {"estimators": ["heavy_traffic"]}
"""`LARGE` only appends to it, so its chunks stay."""


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["sweep.engine.run", "tests.cube.victim", "dask.array"])
    return context


def finished(processes, target, *arguments):
    process = processes.Process(target=target, args=arguments)
    process.start()
    process.join(120)
    return process.exitcode


def flat(cube):
    return cube["geometric"].to_dataset() if isinstance(cube, xr.DataTree) else cube


def assert_no_cell_is_wrong(cube, whole):
    cube = flat(cube).load()
    whole = flat(whole).sel({key: cube[key].values for key in ("estimator", "rho", "q", "b")})
    done = cube.overflow_status != Status.PENDING
    xr.testing.assert_equal(cube.where(done), whole.where(done))


@pytest.mark.parametrize(
    ("before", "crash", "count"),
    [
        (None, victim.die_at, CRASHES),
        (SMALL, victim.die_at, 2 * CRASHES),
        (SMALL, victim.run_out_of_space_at, CRASHES // 2),
        (FEWER, victim.die_at, 2 * CRASHES),
    ],
    ids=["killed while new", "killed while growing", "full while growing", "killed while growing in place"],
)
def test_a_crash_at_any_moment_loses_nothing(tmp_path, processes, before, crash, count):
    start, store, whole = tmp_path / "start", tmp_path / "cube.zarr", run_here(LARGE)
    start.mkdir()
    old = run_here(before, start) if before else None
    result = processes.Queue()
    assert finished(processes, victim.count_changes, LARGE, shutil.copytree(start, store), result) == 0
    changes, rng = result.get(), random.Random(1)
    for trial in range(count):
        shutil.rmtree(store)
        shutil.copytree(start, store)
        moment = int((trial + rng.random()) / count * (changes - 10))  # one in each stretch of the run
        status = finished(processes, crash, LARGE, store, moment)
        if crash is victim.die_at:
            assert status == -signal.SIGKILL
        else:  # the last changes are removals, which a full disk allows
            assert status == 0 or (status == victim.FINISHED and trial == count - 1)
        if trial % 2:  # both `open` and the next run must be able to finish a growth
            try:
                cube = sweep.open(store)
            except sweep.StoreError as error:
                assert old is None and "no cube" in str(error)
            else:
                assert_no_cell_is_wrong(cube, whole)
                if old is not None:
                    kept = flat(cube).sel({key: flat(old)[key].values for key in ("estimator", "rho")})
                    kept = kept.sel(q=flat(old).q.values) if "q" in kept.dims else kept
                    xr.testing.assert_equal(kept, flat(old))
        resumed = run_here(LARGE, store)
        assert_same_cube(resumed, whole)
        assert resumed["geometric"].attrs == whole["geometric"].attrs
