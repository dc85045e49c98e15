"""plan, submit, status and cancel."""

import json
import re
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest

import sweep
from sweep.cube.drivers import drivers, lease_file
from sweep.cube.lease import Cancelled
from sweep.cube.liveness import machine
from sweep.cube.location import locate
from tests.engine.clusters.probe import PATIENCE, Probe, cli, is_alive, process, until
from tests.support import command, run_here

SPEC = """model = "slotted"
estimators = ["exact"]
[grid]
duration = "pareto"
alpha = 1.5
n = [1, 2]
rho = {}
b = [1, 10]
"""


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def probe(tmp_path):
    """Whatever is submitted to its store is gone afterwards."""
    probe = Probe(tmp_path)
    yield probe
    for driver in drivers(locate(probe.store)):
        if driver.is_here and driver.is_alive and "log" in driver.record:
            psutil.Process(driver.record["pid"]).kill()


def submit(probe, *options):
    return int(re.search(r"process (\d+)", cli("submit", probe.spec, "--out", probe.store, *options))[1])


def test_plan_counts_and_writes_nothing(tmp_path):
    spec, store = tmp_path / "a.toml", tmp_path / "a.zarr"
    spec.write_text(SPEC.format([0.5]))
    assert re.search(r"exact +4 +0 +2 +2 ", cli("plan", spec, "--out", store)) and not store.exists()
    run_here(spec, store)
    assert "nothing to compute" in cli("plan", spec, "--out", store)
    spec.write_text(SPEC.format([0.5, 0.7, 1.2]))
    before, told = contents(tmp_path), cli("plan", spec, "--out", store)
    assert re.search(r"exact +12 +4 +6 +2 ", told) and "4 of exact, unstable" in told
    assert "2 of exact, not_applicable: needs" in told and "core-hours" in told and " kB" in told
    assert re.search(r"exact +12 +0 ", cli("plan", spec, "--out", store, "--overwrite"))
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["plan", "submit"])
def test_a_store_that_does_not_fit_is_refused(probe, name):
    probe.open().run("none")
    probe.spec.write_text("seed = 5\n" + probe.spec.read_text())
    before = contents(probe.store)
    with pytest.raises(sweep.StoreError, match="seed"):
        cli(name, probe.spec, "--out", probe.store)
    assert contents(probe.store) == before


@pytest.mark.parametrize("name", ["status", "cancel"])
def test_a_missing_store_is_an_error(tmp_path, name):
    with pytest.raises(sweep.StoreError, match="no cube"):
        cli(name, tmp_path / "none.zarr")
    assert not contents(tmp_path)


def test_status_gives_the_reasons_of_failures(tmp_path):
    probe = Probe(tmp_path, "assert rho not in (0.3, 0.6), 'not here'").open()
    with pytest.warns(UserWarning):
        probe.run("none")
    told = cli("status", probe.store)
    assert "No run is writing" in told and re.search(r"probe +6 +0 +0 +0 +2 +0", told)
    assert "2 of probe: AssertionError: not here" in told and "rho = 0.3" in told


def test_a_submitted_run_outlives_its_submitter_and_can_be_cancelled_and_resumed(probe):
    submitted = command("submit", probe.spec, "--out", probe.store, "--workers", 1)
    assert submitted.returncode == 0, submitted.stderr
    driver = psutil.Process(int(re.search(r"process (\d+)", submitted.stdout)[1]))
    assert re.match("Starting|Running", cli("status", probe.store))
    with pytest.raises(sweep.StoreError, match="being written"):
        submit(probe)
    until(lambda: probe.waiting() and probe.count() and "1 worker" in cli("status", probe.store))
    family = [driver, *driver.children(recursive=True)]
    assert "Stopped" in cli("cancel", probe.store)
    until(lambda: not any(is_alive(member.pid) for member in family))
    assert "was cancelled" in cli("status", probe.store) and probe.count()

    pid = submit(probe.open(), "--cluster", "none")
    probe.spec.unlink()  # the run has the spec as it was submitted
    assert psutil.Process(pid).wait(PATIENCE) == 0
    probe.assert_complete()
    told = cli("status", probe.store)
    log = Path(re.search(r"Log: (.*)", told)[1])
    assert "finished" in told and "results computed" in log.read_text()


def test_cancel_right_after_submit(probe):
    pid = submit(probe)
    assert "Stopped" in cli("cancel", probe.store)
    until(lambda: not is_alive(pid))
    assert "was cancelled" in cli("status", probe.store)


def test_a_frozen_driver_is_killed(probe, monkeypatch):
    monkeypatch.setattr("sweep.engine.cancel._PATIENCE_SECONDS", 0)
    pid = submit(probe)
    psutil.Process(pid).send_signal(signal.SIGSTOP)
    assert "Stopped" in cli("cancel", probe.store) and not is_alive(pid)


def test_status_tells_of_a_driver_that_died(probe):
    driver = psutil.Process(submit(probe))
    driver.kill()
    driver.wait(PATIENCE)
    assert f"process {driver.pid}" in (told := cli("status", probe.store)) and "died" in told
    probe.open().run("none")
    assert cli("status", probe.store).startswith("No run is writing the store.\n")


def test_status_tells_of_an_error(probe, monkeypatch):
    def fail(*arguments):
        raise sweep.ClusterError("The roof fell in.")

    monkeypatch.setattr("sweep.engine.run.drive", fail)
    with pytest.raises(sweep.ClusterError):
        probe.run("none")
    assert re.search("ended with an error .* ago: The roof fell in", cli("status", probe.store))


def test_cancel_from_another_machine(probe, monkeypatch):
    monkeypatch.setattr("sweep.cube.lease.machine", lambda: "elsewhere")
    with probe.running("none") as run:
        until(probe.waiting)
        assert "Stopped" in cli("cancel", probe.store)
        assert isinstance(run.exception(PATIENCE), Cancelled)
    probe.open()
    assert probe.count() == 4


def test_cancel_leaves_alone_a_process_that_has_a_dead_drivers_id(probe, tmp_path):
    with process(sys.executable, "-c", "import time; time.sleep(600)", log=tmp_path / "log") as other:
        record = {"host": "h", "machine": machine(), "pid": other.pid, "birth": -1, "heartbeat": time.time()}
        lease_file(locate(probe.store), "old").write(json.dumps(record | {"log": "log"}).encode())
        assert "had already died" in cli("cancel", probe.store) and is_alive(other.pid)
