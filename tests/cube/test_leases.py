"""Who holds a store: clocks that differ, processes that are hidden, and copies."""

import json
import os
import re
import shutil
import time
from types import SimpleNamespace

import psutil
import pytest

import sweep
from sweep.cube import lease, liveness
from sweep.cube.drivers import drivers, lease_file
from sweep.cube.lease import Lease
from sweep.cube.location import locate
from sweep.cube.storage import LeaseLost
from tests.engine.clusters.probe import Probe, cli, is_alive, until
from tests.support import assert_same_cube, run_here

GRID = {"duration": "geometric", "p": 0.5, "rho": [0.3, 0.7], "b": [1, 4]}
SPEC = {"model": "slotted", "estimators": ["interpolation"], "grid": GRID}
MORE = SPEC | {"estimators": ["heavy_traffic", "interpolation"]}


@pytest.fixture
def store(tmp_path):
    run_here(SPEC, tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"


def leave_lease(store, /, **record):
    """As the first release wrote them."""
    record = {"host": "far", "machine": "far", "pid": 7, "birth": 1.0, "heartbeat": time.time()} | record
    lease_file(locate(store), "old").write(json.dumps(record).encode())


def assert_held(store, held):
    assert cli("status", store).startswith("Running")
    with pytest.raises(sweep.StoreError, match="is being written by process"):
        run_here(MORE, store)
    held.check()


@pytest.mark.parametrize("skew", [-4000, 4000])
def test_a_live_driver_with_another_clock_keeps_its_store(store, monkeypatch, skew):
    clock = SimpleNamespace(time=lambda: time.time() + skew, monotonic=time.monotonic, sleep=time.sleep)
    monkeypatch.setattr(lease, "time", clock)
    monkeypatch.setattr(lease, "machine", lambda: "far")
    monkeypatch.setenv("SWEEP_LEASE_SECONDS", "8")
    with Lease(locate(store)) as held:
        assert_held(store, held)


def test_a_live_driver_that_is_hidden_keeps_its_store(store, monkeypatch):
    def hidden(pid):
        raise psutil.NoSuchProcess(pid)

    monkeypatch.setattr(psutil, "Process", hidden)
    monkeypatch.setenv("SWEEP_LEASE_SECONDS", "8")
    with Lease(locate(store)) as held:
        assert drivers(locate(store))[0].look_up() is None
        assert_held(store, held)


@pytest.mark.parametrize("skew", [-4000, 4000])
def test_a_silent_driver_is_watched_whatever_its_clock_said(store, monkeypatch, caplog, skew):
    monkeypatch.setenv("SWEEP_LEASE_SECONDS", "0.3")
    leave_lease(store, heartbeat=time.time() + skew)
    assert cli("status", store).startswith("Silent: the driver, process 7 on far")
    assert_same_cube(run_here(MORE, store), run_here(MORE))
    assert "is given 0.3 s to answer" in caplog.text and not (store / ".sweep").exists()


def test_another_users_queued_driver_is_not_called_dead(store, monkeypatch):
    monkeypatch.setattr(liveness, "queues", {"slurm": SimpleNamespace(title="Slurm", jobs=lambda name: {})})
    queued = {"handed_over": True, "job": {"system": "slurm", "name": "n", "id": "5"}}
    leave_lease(store, user=os.getuid() + 1, **queued)
    assert cli("status", store).startswith("Queued: the driver is Slurm job 5")
    leave_lease(store, user=os.getuid(), **queued)
    assert "died before it started" in cli("status", store)


@pytest.mark.parametrize("text", ["soon", "0", "inf", "nan"])
def test_a_bad_waiting_time_is_named(store, monkeypatch, text):
    monkeypatch.setenv("SWEEP_LEASE_SECONDS", text)
    with pytest.raises(sweep.StoreError, match="SWEEP_LEASE_SECONDS"):
        run_here(MORE, store)


def test_every_kind_of_change_is_fenced(store):
    old, new = (locate(store).fenced(lambda afresh: None) for _ in range(2))
    new.shut_out_others()
    (new / ".sweep/staged").write(b"")
    before = sorted(store.rglob("*"))
    for change in (
        lambda: (old / "zarr.json").write(b""),
        lambda: (old / "new/deep/file").write(b""),
        (old / "overflow").remove,
        (old / "absent").remove,
        lambda: (old / ".sweep/staged").move_to(old / "moved"),
        old.shut_out_others,
    ):
        with pytest.raises(LeaseLost):
            change()
    old.close()
    assert sorted(store.rglob("*")) == before
    assert_same_cube(sweep.open(store), run_here(SPEC))


def test_a_copy_of_a_live_store_is_a_store_of_its_own(tmp_path):
    probe, copy = Probe(tmp_path), tmp_path / "copy.zarr"
    told = cli("submit", probe.spec, "--out", probe.store, "--cluster", "none")
    driver = psutil.Process(int(re.search(r"process (\d+)", told)[1]))
    try:
        until(probe.waiting)
        driver.suspend()  # so that no file goes while it is being copied
        shutil.copytree(probe.store, copy)
        driver.resume()
        assert "No run is writing" in cli("cancel", copy) and "No run is writing" in cli("status", copy)
        run_here(SPEC, copy)
        (link := tmp_path / "link.zarr").symlink_to(probe.store)
        assert is_alive(driver.pid) and cli("status", link).startswith("Running")
    finally:
        driver.kill()


@pytest.mark.parametrize("released", [False, True])
def test_a_run_into_a_copy_cancels_no_job_of_the_original(store, tmp_path, monkeypatch, released):
    cancelled = []
    queue = SimpleNamespace(cancel_all=lambda name: cancelled.append(name) or 1)
    monkeypatch.setattr(liveness, "queues", {"slurm": queue})
    monkeypatch.setenv("SWEEP_LEASE_SECONDS", "0.2")
    home = {"log": f"{store}/.sweep/logs/a.log"} if released else {"store": locate(store).identity()}
    leave_lease(store, worker_jobs={"system": "slurm", "name": "theirs"}, **home)
    run_here(MORE, shutil.copytree(store, tmp_path / "copy.zarr"))
    assert cancelled == []
    run_here(MORE, store)
    assert cancelled == ["theirs"]


def test_a_live_driver_with_another_path_to_the_store_keeps_it(store, monkeypatch):
    monkeypatch.setattr(lease, "machine", lambda: "far")
    monkeypatch.setenv("SWEEP_LEASE_SECONDS", "8")
    with Lease(locate(store)) as held:
        held._identity = {"address": "/mnt/other/cube.zarr", "inode": 1, "device": 1}
        held.note()
        assert_held(store, held)
