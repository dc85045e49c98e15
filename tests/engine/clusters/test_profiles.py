import re
import signal
import socket
import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest

import sweep
from sweep.engine.clusters import choose_cluster
from tests.engine.clusters.probe import Probe, cli, profile

SLURM = {"kind": "slurm", "workers": 8, "cores": 4, "memory": "8 GB", "walltime": "01:00:00"}
NEEDS_EXTRA = pytest.mark.skipif(not find_spec("dask_jobqueue"), reason="needs the `cluster` extra")
KEYS = {"ca_file": "the\nauthority", "cert": "a\ncertificate", "key": "a\nsecret"}


@pytest.mark.parametrize("name", ["local", "scheduler", "slurm", "pbs"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_shipped_profiles_read_the_same_however_they_are_saved(tmp_path, name, encoding):
    text = re.sub(r"(?m)^\w+", lambda key: key[0].upper(), Path(profile(name)).read_text())
    (tmp_path / "né à.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert choose_cluster(tmp_path / "né à.toml") == choose_cluster(profile(name))


@pytest.mark.parametrize("name", ["slurm", "pbs"])
def test_the_lines_that_are_commented_out_work(tmp_path, name):
    text = re.sub(r"(?m)^# (\w+ =|\[)", r"\1", Path(profile(name)).read_text())
    (tmp_path / "all.toml").write_text(text)
    cluster = choose_cluster(tmp_path / "all.toml")
    assert (cluster.driver.walltime, cluster.driver.account, cluster.interface) == (172800, "ACCOUNT", "ib0")


def test_a_profile_in_the_cluster_folder_goes_by_its_name(monkeypatch):
    monkeypatch.chdir(Path(profile("pbs")).parents[1])
    assert choose_cluster("pbs") == choose_cluster(profile("pbs"))


@pytest.mark.parametrize("name", ["slurm", "pbs", "scheduler"])
def test_a_profile_that_init_wrote_goes_by_its_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sweep.ClusterError, match=f"`sweep init {name}`"):
        choose_cluster(name)
    cli("init", name)
    assert choose_cluster(name) == choose_cluster(profile(name))


def test_of_two_profiles_with_one_name_the_one_in_use_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init", "cluster/slurm")
    (tmp_path / "slurm.toml").write_text('kind = "local"')
    with pytest.warns(UserWarning, match="is cluster/slurm.toml, and not slurm.toml"):
        assert choose_cluster("slurm").kind == "slurm"


def test_all_mistakes_come_in_one_message(tmp_path):
    (tmp_path / "bad.toml").write_text(
        'kind = "slurm"\ncores = 0\nmemory = 8\nwalltime = "10:30"\npartition = "x"\n[driver]\ntls = true\n'
    )
    with pytest.raises(sweep.SpecError) as error:
        choose_cluster(tmp_path / "bad.toml")
    parts = [
        "bad.toml has 7",
        "cores = 0",
        "memory = 8",
        '"10:30"',
        "`queue`?",
        "workers: is missing",
        "above [driver]",
    ]
    assert [part for part in parts if part not in str(error.value)] == []


@pytest.mark.parametrize(
    ("cluster", "workers", "message"),
    [
        ("locl", None, "`locl` is unknown"),
        ("", None, "is unknown"),
        ("x" * 5000, None, "is unknown"),
        (3, None, "not int"),
        ("local", 0, "workers = 0: must be a whole number"),
        (None, 1.5, "whole number"),
        ("http://127.0.0.1:1", None, "no scheduler's address"),
        ("tcp://127.0.0.1:99999", None, "no scheduler's address"),
        ("tcp://127.0.0.1:1", 2, "has its own workers"),
        ("tls://127.0.0.1:1", None, "needs TLS files"),
        ({"kind": "slrum"}, None, "`slurm`?"),
        ({"kind": "scheduler", "address": "127.0.0.1:1", "tls_cert": "no.pem"}, None, "there is no file"),
        (SLURM | {"lifetime": "2 h"}, None, "before the walltime"),
        *(
            (SLURM | {"directives": line}, None, "no array")
            for line in ["--array=1-3", "-p x -a1-3", "--wait"]
        ),
        (SLURM | {"kind": "pbs", "directives": "-J 1-3"}, None, "no array"),
        (SLURM | {"driver": {"walltime": "1 h", "directives": "--array 1"}}, None, "driver.directives"),
        (SLURM | {"directives": "--comment='a"}, None, "quote that is not closed"),
        pytest.param(SLURM | {"interface": "ib99"}, None, "no interface `ib99`", marks=NEEDS_EXTRA),
        pytest.param(SLURM, None, "no `sbatch`", marks=NEEDS_EXTRA),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_cluster_is_refused_before_anything_is_written(
    tmp_path, monkeypatch, cluster, workers, message
):
    monkeypatch.setenv("PATH", str(tmp_path))
    probe = Probe(tmp_path)
    with pytest.raises(sweep.SweepError, match=message):
        probe.run(cluster, workers=workers)
    assert not probe.store.exists()


@pytest.mark.parametrize(("given", "seconds"), [("1-12:00:00", 129600), ("90 min", 5400), ("1.5h", 5400)])
def test_walltimes(given, seconds):
    assert choose_cluster(SLURM | {"walltime": given}).job.walltime == seconds


def test_fewer_workers_than_a_job_has_cores_shrink_the_job():
    job = choose_cluster(SLURM, workers=1).job
    assert (job.cores, job.memory) == (1, 2 << 30)


@NEEDS_EXTRA
def test_the_pbs_script_starts_tls_workers_and_cleans_up(tmp_path):
    handler = signal.getsignal(signal.SIGINT)
    python = tmp_path / "a python"
    python.write_text('#!/bin/sh\necho "$@"; env; touch "$NUMBA_CACHE_DIR"\n')
    python.chmod(0o700)
    (tmp_path / "node").mkdir()
    cluster = choose_cluster(
        SLURM | {"kind": "pbs", "queue": "short", "python": str(python), "setup": "echo hello"}
    )
    script = cluster.worker_script("sweep-1", "sweep-1-0", "tls://127.0.0.1:1", KEYS, tmp_path / "my log.log")
    assert re.findall(r"#PBS (.*)", script) == [
        "-N sweep-1",
        "-q short",
        "-l select=1:ncpus=4:mem=8192MB",
        "-l walltime=01:00:00",
        "-V",
        "-j oe",
        f'-o "{tmp_path}/my log.pbs"',
    ]
    environment = {"TMPDIR": str(tmp_path / "node"), "PATH": "/usr/bin:/bin"}
    assert not subprocess.check_output(["bash"], input=script, text=True, env=environment)
    output = (tmp_path / "my log.log").read_text()  # PBS would hold its own copy back until the end
    parts = ["hello", "--nthreads 1", "--nworkers 4", "--no-dashboard", "--lifetime 3240s", "KEY=a\nsecret"]
    parts += ["OPENBLAS_NUM_THREADS=1", f"NUMBA_CACHE_DIR={tmp_path}/node/"]
    assert [part for part in parts if part not in output] == []
    assert not list((tmp_path / "node").iterdir())
    assert signal.getsignal(signal.SIGINT) is handler


@NEEDS_EXTRA
def test_a_job_that_cannot_connect_says_so(tmp_path):
    cluster = choose_cluster(SLURM | {"python": "false"})
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        script = cluster.worker_script("sweep-1", "sweep-1-0", address, {}, tmp_path / "log")
        job = subprocess.run(["bash"], input=script, text=True, capture_output=True, check=False)
    assert job.returncode == 1 and f"cannot connect to {address}" in job.stdout and "refused" in job.stderr


@NEEDS_EXTRA
def test_a_driver_on_torque_gets_the_environment_and_writes_its_log_as_it_goes(tmp_path):
    driver = {"walltime": "1 h", "directives": "-l nodes=1:ppn=1"}
    cluster = choose_cluster(SLURM | {"kind": "pbs", "driver": driver})
    script = cluster.driver_script("sweep-1", ["echo", "hello"], tmp_path / "0.log")
    assert {"-V", "-l mem=4096mb"} < set(re.findall(r"#PBS (.*)", script)) and "select=" not in script
    subprocess.run(["bash"], input=script, text=True, check=True)
    assert (tmp_path / "0.log").read_text() == "hello\n"


def test_plan_takes_a_profile_without_its_batch_system(tmp_path):
    probe = Probe(tmp_path, seconds=3600)
    told = cli("plan", probe.spec, "--out", probe.store, "--cluster", profile("pbs"), "--workers", 4)
    assert "8 core-hours" in told and "PBS jobs of 4 cores, 2 h with 4 workers" in told
