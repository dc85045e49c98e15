"""Against the throwaway Slurm of `.ci/slurm`."""

import json
import os
import re
import subprocess
from pathlib import Path

import psutil
import pytest

import sweep
from sweep.cube.drivers import drivers
from sweep.cube.location import locate
from sweep.engine.batch_systems import SYSTEMS
from tests.engine.clusters.probe import PATIENCE, Probe, cli, is_alive, listening, until
from tests.support import ROOT, reasons

pytestmark = pytest.mark.skipif(
    os.environ.get("SWEEP_TEST_SLURM", "unset") != os.environ.get("SLURM_CONF"),
    reason="needs the test Slurm: run `.ci/slurm make test`",
)

SLURM = SYSTEMS["slurm"]
PROFILE = {
    "kind": "slurm",
    "workers": 1,
    "cores": 1,
    "memory": "2 GB",
    "walltime": "10 min",
    "host": "127.0.0.1",
    "interface": "lo",
    "setup": [f"export PYTHONPATH='{ROOT}'"],
}
HELD = {"directives": ["--hold", "--job-name=not-ours"]}


def profile_file(folder, driver="", **changes):
    lines = [f"{key} = {json.dumps(value)}" for key, value in (PROFILE | changes).items()]
    (folder / "slurm.toml").write_text("\n".join([*lines, driver]))
    return folder / "slurm.toml"


def job_name(probe, which="worker_jobs"):
    return until(
        lambda: [d.record[which]["name"] for d in drivers(locate(probe.store)) if which in d.record]
    )[0]


def test_cancelled_jobs_are_replaced_and_fail_no_cell(tmp_path):
    probe, before = Probe(tmp_path), set(listening([psutil.Process()]))
    with probe.running(PROFILE | {"workers": 2, "cores": 2}) as run:
        name = job_name(probe)
        for _ in range(2):
            worker = psutil.Process(min(until(probe.waiting)))
            assert [word for word in worker.parent().cmdline() if word.startswith("tls://127.0.0.1:")]
            assert len(set(listening([psutil.Process()])) - before) == 1  # and so no HTTP port
            SLURM.cancel_all(name)
            until(lambda: not probe.waiting())
        probe.open()
        run.result(PATIENCE)
    probe.assert_complete()
    assert not SLURM.jobs(name)
    caches = {Path(mark.read_text()) for mark in tmp_path.glob("at *") if mark.read_text()}
    assert len(caches) == 3
    until(lambda: not any(cache.parent.exists() for cache in caches))
    assert not [
        path for path in tmp_path.rglob("*") if path.is_file() and b"PRIVATE KEY" in path.read_bytes()
    ]


def test_workers_leave_at_their_lifetime_and_a_point_that_outlasts_it_fails(tmp_path):
    probe = Probe(tmp_path, "wait_while(lambda: rho == 0.1)").open()
    with (
        pytest.warns(UserWarning, match="1 results failed"),
        probe.running(PROFILE | {"lifetime": "10 s"}) as run,
    ):
        (reason,) = reasons(run.result(PATIENCE), "backlog_mean")
    assert "lifetime" in reason and probe.count() == 7
    first, *later = sorted((probe.store / ".sweep" / "logs").iterdir())
    assert "worker-lifetime-reached" in first.read_text() and later


def test_a_point_that_kills_its_worker_fails(tmp_path):
    probe = Probe(tmp_path, "rho == 0.8 and os._exit(1)").open()
    quick = [*PROFILE["setup"], "export DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD=forkserver"]
    with pytest.warns(UserWarning, match="1 results failed"):
        cube = probe.run(PROFILE | {"setup": quick})
    assert reasons(cube, "backlog_mean") == {"it kept killing its worker"} and probe.count() == 7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"queue": "nowhere"}, "(?i)sbatch.*invalid partition"),
        ({"python": "/no/python"}, "(?s)keep ending before a worker connects.* tls://127.0.0.1:.*/no/python"),
        ({"setup": "python3 -c 'import absent'; seq 50; exit 1"}, "No module named 'absent'"),
        ({"queue": "short"}, "will never start the jobs. Its reason is PartitionTimeLimit"),
    ],
)
def test_jobs_that_cannot_start_are_an_error(tmp_path, monkeypatch, change, message):
    monkeypatch.setattr("sweep.engine.clusters.batch_jobs._SECONDS_OF_FIRST_REFUSALS", 0)
    with pytest.raises(sweep.ClusterError, match=message):
        Probe(tmp_path).run(PROFILE | change)


def test_a_driver_that_can_never_start_is_refused(tmp_path):
    probe, file = Probe(tmp_path), profile_file(tmp_path, '[driver]\nwalltime = "1 h"\nqueue = "short"')
    with pytest.raises(sweep.ClusterError, match=r"driver's job\. Its reason is PartitionTimeLimit"):
        cli("submit", probe.spec, "--out", probe.store, "--cluster", file)
    assert not drivers(locate(probe.store))


def test_the_profile_beats_the_environment_and_dasks_settings(tmp_path, monkeypatch):
    theirs = {
        "SBATCH_PARTITION": "short",
        "SBATCH_TIMELIMIT": "1",
        "SBATCH_MEM_PER_CPU": "10",
        "LOGNAME": "x",
    }
    theirs |= {"SBATCH_ARRAY_INX": "1-3", "SBATCH_WAIT": "1", "DASK_JOBQUEUE__SLURM__JOB_CPU": "7"}
    theirs |= {"SBATCH_OUTPUT": "/dev/null", "SBATCH_ACCOUNT": "site"}
    for variable, value in theirs.items():
        monkeypatch.setenv(variable, value)
    probe = Probe(tmp_path)
    with probe.running(PROFILE | HELD | {"queue": "test"}):
        name = job_name(probe)
        until(lambda: "(JobHeldUser)" in cli("status", probe.store))
        (job,) = SLURM.jobs(name)
        asked = subprocess.check_output(["scontrol", "show", "job", job], text=True)
    parts = ["Partition=test", "TimeLimit=00:10:00", "CPUs/Task=1", "MinMemoryNode=2G", "Account=site"]
    assert [part for part in [*parts, f"StdOut={probe.store}"] if part not in asked] == []
    assert not subprocess.check_output(["squeue", "-h", "--name", name])


def test_the_number_of_jobs_follows_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.engine.clusters.batch_jobs._SECONDS_OF_SURPLUS", 0)
    probe = Probe(tmp_path, "wait_while(lambda: rho == 0.8 and not (HOME / 'last').exists())").open()
    with probe.running(PROFILE | HELD | {"workers": 100}) as run:
        name = job_name(probe)
        until(lambda: len(SLURM.jobs(name)) == 8)  # one for each task
        until(lambda: f"waiting for Slurm to start the jobs named {name}" in cli("status", probe.store))
        subprocess.run(["scontrol", "release", min(SLURM.jobs(name))], check=True)
        until(lambda: probe.count() and len(SLURM.jobs(name)) == 8 - probe.count())
        (tmp_path / "last").touch()
        run.result(PATIENCE)
    assert not SLURM.jobs(name)


def test_cancel_stops_the_jobs_of_a_dead_driver(tmp_path):
    probe = Probe(tmp_path)
    told = cli("submit", probe.spec, "--out", probe.store, "--cluster", profile_file(tmp_path, **HELD))
    driver = psutil.Process(int(re.search(r"process (\d+)", told)[1]))
    try:
        name = job_name(probe)
        until(lambda: SLURM.jobs(name))
    finally:
        driver.kill()
    until(lambda: not is_alive(driver.pid))
    assert "Cancelled 1 batch job" in cli("cancel", probe.store) and not SLURM.jobs(name)


def test_a_queued_driver_is_seen_and_can_be_cancelled(tmp_path):
    probe = Probe(tmp_path)
    file = profile_file(tmp_path, '[driver]\nwalltime = "10 min"\ndirectives = ["--hold"]')
    cli("submit", probe.spec, "--out", probe.store, "--cluster", file)
    name = job_name(probe, "job")
    assert cli("status", probe.store).startswith("Queued: the driver is Slurm job")
    with pytest.raises(sweep.StoreError, match="being written by Slurm job"):
        probe.run("none")
    assert "Stopped Slurm job" in cli("cancel", probe.store) and not SLURM.jobs(name)
    assert "was cancelled" in cli("status", probe.store)


def test_the_driver_as_a_job(tmp_path):
    probe = Probe(tmp_path).open()
    cli(
        "submit",
        probe.spec,
        "--out",
        probe.store,
        "--cluster",
        profile_file(tmp_path, '[driver]\nwalltime = "10 min"'),
    )
    name = job_name(probe, "job")
    until(lambda: not SLURM.jobs(name))
    assert "The last one finished" in cli("status", probe.store)
    probe.assert_complete()
