import asyncio
import copy
import os
import signal
import sys
from functools import partial

import dask
import dask.system
import distributed
import psutil
import pytest
import threadpoolctl
import xarray as xr

import sweep
from sweep.common.status import Status
from sweep.engine.clusters import Run, choose_cluster
from sweep.engine.progress import Progress
from tests.engine.clusters.probe import PATIENCE, Probe, cli, is_alive, listening, process, until
from tests.support import SWEEP, reasons, run_here

WORKERS = choose_cluster("local", 2).most_workers
SIMULATION = {
    "model": "slotted",
    "estimators": ["simulation", "exact"],
    "grid": {"duration": "pareto", "alpha": 1.5, "rho": [0.5, 0.8], "b": [1, 10]},
    "simulation": {"budget": 1e8},
}


def test_a_notebook_gets_the_same_cube_and_keeps_its_settings(capfd):
    expected = run_here(SIMULATION)
    environment, settings = dict(os.environ), copy.deepcopy(dask.config.config)
    threads, children = threadpoolctl.threadpool_info(), psutil.Process().children()

    async def cell():
        return sweep.run(SIMULATION, cluster="local", workers=2, progress=False)

    xr.testing.assert_equal(asyncio.run(cell()), expected)
    assert (dict(os.environ), dask.config.config) == (environment, settings)
    assert threadpoolctl.threadpool_info() == threads
    assert set(psutil.Process().children()) <= set(children)
    assert capfd.readouterr() == ("", "")


def test_the_driver_keeps_no_message_that_it_has_sent(tmp_path):
    run = Run("slotted", Progress(1, 1), False, tmp_path, lambda system, name: None)
    with choose_cluster("local", 1).start(run) as executor:
        executor.submit("ticket", partial(len, bytes(1000)))
        assert until(lambda: executor.collect(0.2)) == [("ticket", 1000)]
        client = executor._client
        streams = [client.scheduler_comm, *client.cluster.scheduler.stream_comms.values()]
        assert [len(stream.recent_message_log) for stream in streams] == [0, 0]


def test_a_small_run_starts_no_process(monkeypatch):
    monkeypatch.setattr("subprocess.Popen", None)
    cube = sweep.run(SIMULATION | {"estimators": ["exact"], "simulation": {}}, progress=False)
    assert (cube.overflow_status == Status.OK).all()


def test_there_are_no_more_workers_than_cores():
    assert choose_cluster("local", 10_000).most_workers == dask.system.cpu_count() <= os.cpu_count()


def test_one_blas_thread_in_this_process_too(tmp_path):
    with threadpoolctl.threadpool_limits(2):
        Probe(tmp_path).open().run("none")
    Probe(tmp_path).assert_complete()


def test_an_unguarded_script_listens_on_loopback_and_its_workers_die_with_it(tmp_path):
    probe, script = Probe(tmp_path), tmp_path / "script.py"
    script.write_text(
        f"import sweep\nprint('the script')\nsweep.run('probe.toml', {probe.store.name!r}, workers=2)"
    )
    with process(sys.executable, "-u", script, log=tmp_path / "log") as driver:
        until(lambda: len(probe.waiting()) == WORKERS)
        family = driver.children(recursive=True)
        assert {address.ip for address in listening([driver, *family])} == {"127.0.0.1"}
        assert len(listening([driver, *family])) == 1 + WORKERS  # and so no HTTP port
        driver.kill()
        until(lambda: not any(is_alive(member.pid) for member in family))
    assert (tmp_path / "log").read_text().count("the script") == 1
    probe.open().run("none")
    probe.assert_complete()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_is_clean_and_keeps_finished_cells(tmp_path, stop):
    probe = Probe(tmp_path)
    with process(*SWEEP, "run", probe.spec, "--out", probe.store, log=tmp_path / "log") as driver:
        until(lambda: probe.waiting() and probe.count())
        family = driver.children(recursive=True)
        driver.send_signal(stop)
        assert driver.wait(PATIENCE) == 130
        assert len(family) > 1 and not any(is_alive(member.pid) for member in family)
    log = (tmp_path / "log").read_text()
    assert "Interrupted" in log and "Traceback" not in log and "distributed" not in log
    assert probe.count() >= 1 and probe.count() + probe.count(Status.PENDING) == 8


def test_killed_workers_are_replaced_and_nothing_fails(tmp_path):
    probe = Probe(tmp_path)
    with probe.running(workers=2) as run:
        for stop in [signal.SIGKILL, signal.SIGTERM] * 2:
            victim = psutil.Process(min(until(probe.waiting)))
            victim.send_signal(stop)
            until(lambda victim=victim: not is_alive(victim.pid))
        worker = psutil.Process(min(until(probe.waiting)))
        worker.parent().kill()  # the process that keeps the workers
        until(lambda: not is_alive(worker.pid))
        with pytest.raises(ValueError, match="No clients found"):
            distributed.default_client()
        probe.open()
        run.result(PATIENCE)
    probe.assert_complete()


@pytest.mark.parametrize("seconds", [30, 1e-6], ids=["a task each", "one task"])
def test_only_the_points_that_kill_their_workers_fail(tmp_path, seconds):
    mischief = (
        "rho == 0.2 and os._exit(7); rho == 0.5 and os.kill(os.getpid(), 9); rho == 0.7 and sys.exit(3)"
    )
    probe = Probe(tmp_path, mischief, seconds).open()
    with pytest.warns(UserWarning, match="3 results failed"):
        cube = probe.run()
    failed = (cube.backlog_mean_status == Status.FAILED).squeeze()
    assert cube.rho[failed].values.tolist() == [0.2, 0.5, 0.7] and probe.count() == 5
    assert reasons(cube, "backlog_mean") == {
        "it kept killing its worker (exit status 7)",
        "it kept killing its worker (SIGKILL, as when memory runs out)",
        "SystemExit: 3",
    }


def test_a_frozen_worker_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.engine.clusters.watch._SECONDS_BETWEEN_CALLS", 1)
    monkeypatch.setattr("sweep.engine.clusters.watch._PATIENCE_SECONDS", 1)
    probe = Probe(tmp_path)
    with probe.running(workers=1) as run:
        worker = psutil.Process(min(until(probe.waiting)))
        worker.suspend()
        until(lambda: f"waiting for the worker {worker.pid} at" in cli("status", probe.store))
        worker.resume()
        probe.open()
        run.result(PATIENCE)
    probe.assert_complete()


def test_a_run_says_when_nothing_finishes(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr("sweep.engine.progress._SECONDS_OF_A_STALL", 1)
    monkeypatch.setattr("sweep.engine.progress._SECONDS_OF_SILENT_WAITING", 0)
    probe = Probe(tmp_path)
    with probe.running("none") as run:
        until(lambda: "Waiting for tasks that are still running" in capfd.readouterr().err)
        until(lambda: "nothing has finished for over" in cli("status", probe.store))
        probe.open()
        run.result(PATIENCE)


def test_the_dashboard_is_on_loopback(tmp_path, capfd):
    pytest.importorskip("bokeh")
    probe, before = Probe(tmp_path), set(listening([psutil.Process()]))
    with probe.running({"kind": "local", "dashboard": True, "workers": 1}) as run:
        until(probe.waiting)
        opened = set(listening([psutil.Process()])) - before
        probe.open()
        run.result(PATIENCE)
    told = capfd.readouterr().err
    assert {address.ip for address in opened} == {"127.0.0.1"}
    assert any(f"http://127.0.0.1:{address.port}/" in told for address in opened)
