"""Against `dask scheduler` and `dask worker` processes on loopback."""

import json
import re
import shutil
import socket
import sys
from contextlib import ExitStack, contextmanager, suppress

import distributed
import pytest

import sweep
from sweep.common.status import Status
from tests.engine.clusters.probe import PATIENCE, Probe, cli, process, until
from tests.support import ROOT, reasons

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def without_sweep(folder):
    """An environment in which the package cannot be imported, even if it is installed."""
    (folder / "bare").mkdir(exist_ok=True)
    (folder / "bare" / "sweep.py").write_text("raise ModuleNotFoundError(\"No module named 'sweep'\")")
    return {"PYTHONPATH": str(folder / "bare")}


def with_changed_copy(folder, file, line):
    shutil.copytree(ROOT / "sweep", folder / "sweep", ignore=shutil.ignore_patterns("__pycache__"))
    with (folder / "sweep" / file).open("a") as source:
        source.write(line)
    return {"PYTHONPATH": str(folder)}


@contextmanager
def scheduler(folder, *options, **environment):
    """Gives its address and its process. It does not have the package."""
    file = folder / "scheduler.json"

    def address():
        with suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    command = [*DASK, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, *options]
    settings = without_sweep(folder) | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"} | environment
    with process(*command, log=folder / "scheduler.log", **settings) as started:
        yield until(address), started


def worker(folder, address, name, *options, **environment):
    command = [*DASK, "worker", address, *LOOPBACK, "--name", name, "--local-directory", folder, *options]
    return process(*command, log=folder / f"{name}.log", **environment)


def test_an_unreachable_scheduler_leaves_the_store_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.engine.clusters.running._PATIENCE_SECONDS", 1)
    probe = Probe(tmp_path).open()
    probe.run("none")
    with socket.socket() as deaf, pytest.raises(sweep.ClusterError, match="Cannot reach the scheduler"):
        deaf.bind(("127.0.0.1", 0))
        probe.run(f"127.0.0.1:{deaf.getsockname()[1]}", overwrite=True)
    probe.assert_complete()


def test_a_run_waits_for_workers_and_keeps_its_cells_when_the_scheduler_dies(tmp_path, capfd):
    probe = Probe(tmp_path)
    with scheduler(tmp_path) as (address, started), probe.running(address) as run:
        until(lambda: "Waiting for workers" in capfd.readouterr().err)
        assert "waiting for workers" in cli("status", probe.store)
        with worker(tmp_path, address, "a", "--no-nanny", "--nthreads", 8, OPENBLAS_NUM_THREADS="2"):
            until(lambda: probe.count() == 4)
            started.kill()
            with pytest.raises(sweep.ClusterError, match=f"scheduler at {address} was lost"):
                run.result(PATIENCE)
    assert (probe.count(), probe.count(Status.PENDING)) == (4, 4)


def test_unfit_workers_are_named_and_get_no_work(tmp_path):
    probe = Probe(tmp_path).open()
    environments = {
        "bare": without_sweep(tmp_path),
        "old": with_changed_copy(tmp_path / "old", "_version.py", '__version__ = "0.0.1"'),
        "edited": with_changed_copy(tmp_path / "edited", "laws/durations.py", "# edited"),
    }
    with ExitStack() as stack:
        address, _ = stack.enter_context(scheduler(tmp_path))
        client = stack.enter_context(distributed.Client(address, set_as_default=False, timeout=PATIENCE))
        with probe.running(client) as run:  # they join after it has begun
            until(lambda: probe.count(Status.PENDING))
            for name, environment in environments.items():
                stack.enter_context(worker(tmp_path, address, name, "--no-nanny", **environment))
            with pytest.raises(sweep.ClusterError, match=r"(bare|old|edited) at tcp://"):
                run.result(PATIENCE)
        client.wait_for_workers(3, PATIENCE)
        with pytest.raises(sweep.ClusterError) as error:
            sweep.run(probe.spec, tmp_path / "new.zarr", address)
    assert re.search(r"bare at \S+: cannot import .*No module named 'sweep'", str(error.value))
    assert re.search(r"old at \S+: has version 0.0.1", str(error.value))
    assert re.search(rf"edited at \S+: has version {sweep.__version__} \(source", str(error.value))
    assert not list(tmp_path.glob("at *")) and not (tmp_path / "new.zarr").exists()


def test_a_users_client_survives_a_point_that_kills_workers_and_is_left_clean(tmp_path):
    probe = Probe(tmp_path, "rho == 0.8 and os._exit(1)").open()
    # Forked workers restart quickly.
    preload = {"DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD": "forkserver"}
    with (
        scheduler(tmp_path) as (address, _),
        worker(tmp_path, address, "a", "--nthreads", 1, **preload),
        distributed.Client(address, set_as_default=False, timeout=PATIENCE) as client,
    ):
        with pytest.warns(UserWarning, match="1 results failed"):
            cube = probe.run(client)
        assert reasons(cube, "backlog_mean") == {"it kept killing its worker"} and probe.count() == 7
        until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        assert not client.futures and client.submit(abs, -1).result() == 1


@contextmanager
def walled_in_worker(folder, address):
    """The port that it gives the scheduler takes no connection."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        ports = ["--listen-address", "tcp://127.0.0.1:0", "--contact-address"]
        options = [*ports, f"tcp://127.0.0.1:{deaf.getsockname()[1]}", *LOOPBACK[2:], "--no-nanny"]
        command = [*DASK, "worker", address, "--name", "walled", "--local-directory", folder, *options]
        with process(*command, log=folder / "walled.log"):
            yield


def test_a_worker_that_cannot_be_reached_is_named_and_the_others_go_on(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr("sweep.engine.clusters.running._PATIENCE_SECONDS", 3)
    monkeypatch.setattr("sweep.engine.clusters.watch._PATIENCE_SECONDS", 1)
    probe = Probe(tmp_path).open()
    with (
        scheduler(tmp_path, DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="5s") as (address, _),
        walled_in_worker(tmp_path, address),
        distributed.Client(address, set_as_default=False, timeout=PATIENCE) as client,
    ):
        client.wait_for_workers(1, PATIENCE)
        with monkeypatch.context() as alone, pytest.raises(sweep.ClusterError, match="no worker: walled at"):
            alone.setattr("sweep.engine.clusters.on_dask._SECONDS_WITH_ONLY_UNREACHABLE_WORKERS", 0)
            probe.run(client)
        capfd.readouterr()
        with worker(tmp_path, address, "good", "--no-nanny"):
            client.wait_for_workers(2, PATIENCE)
            with probe.running(client) as run:
                run.result(PATIENCE)
            assert len(client.nthreads()) == 2  # it is not ours to stop
    assert "cannot reach the worker walled at" in capfd.readouterr().err
    probe.assert_complete()


def test_a_point_that_outlasts_the_workers_lifetime_fails(tmp_path):
    probe = Probe(tmp_path, "wait_while(lambda: rho == 0.1)").open()
    probe.spec.write_text(re.sub(r"rho = .*", "rho = 0.1", probe.spec.read_text()))
    options = ["--nthreads", 1, "--lifetime", "5s", "--lifetime-restart"]
    with (
        scheduler(tmp_path) as (address, _),
        worker(tmp_path, address, "a", *options),
        pytest.warns(UserWarning, match="1 results failed"),
        probe.running(address) as run,
    ):
        (reason,) = reasons(run.result(PATIENCE), "backlog_mean")
    assert "lifetime" in reason


def test_a_users_adaptive_cluster_grows(tmp_path):
    probe = Probe(tmp_path, "time.sleep(1)", seconds=1)
    settings = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **settings) as cluster:
        cluster.adapt(maximum=2, interval="100ms", target_duration="1s")
        with distributed.Client(cluster, set_as_default=False) as client, probe.running(client) as run:
            try:
                until(lambda: len(client.nthreads()) == 2)
            finally:
                probe.open()
            run.result(PATIENCE)
    probe.assert_complete()


def test_tls(tmp_path):
    pytest.importorskip("cryptography")
    for name in ("right", "wrong"):
        keys = distributed.Security.temporary().get_tls_config_for_role("client")
        for part in ("ca_file", "cert", "key"):
            (tmp_path / f"{name}-{part}.pem").write_text(keys[part])

    def flags(name):
        return [
            f"--tls-{part.replace('_', '-')}={tmp_path}/{name}-{part}.pem"
            for part in ("ca_file", "cert", "key")
        ]

    probe = Probe(tmp_path).open()
    with (
        scheduler(tmp_path, "--protocol", "tls", *flags("right")) as (address, _),
        worker(tmp_path, address, "a", "--no-nanny", *flags("right")),
    ):
        with pytest.raises(sweep.ClusterError, match="certificate"):
            cli("run", probe.spec, "--out", probe.store, "--cluster", address, *flags("wrong"))
        cli("run", probe.spec, "--out", probe.store, "--cluster", address, *flags("right"))
        probe.assert_complete()
        files = "".join(f'tls_{part} = "right-{part}.pem"\n' for part in ("ca_file", "cert", "key"))
        (tmp_path / "ours.toml").write_text(f'kind = "scheduler"\naddress = "{address}"\n{files}')
        probe.run(tmp_path / "ours.toml", overwrite=True)
        probe.assert_complete()
