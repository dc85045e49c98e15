"""What one Slurm node cannot show, with shell scripts in the place of the commands."""

import os
import socket
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

import sweep
from sweep.engine.batch_systems import SYSTEMS, JobState
from sweep.engine.clusters.batch_jobs import BatchJobs
from sweep.engine.clusters.network import own_address, temporary_keys
from sweep.engine.progress import Progress

SLURM, PBS = SYSTEMS["slurm"], SYSTEMS["pbs"]


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Takes their scripts. Each call is noted in the file that it returns."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr("sweep.engine.batch_systems._PAUSES_BEFORE_RETRIES", (0, 0))

    def install(**scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f'#!/bin/sh\ncd "{tmp_path}"\necho {name} "$@" >>calls\n{script}\n')
            (tmp_path / name).chmod(0o700)
        return tmp_path / "calls"

    return install


@pytest.mark.parametrize(
    "directives", [["--clusters=far"], ["-M far"], ["-p x -Mfar"], ["--cluster far"], []]
)
def test_jobs_on_another_slurm_cluster_are_found_from_any_shell(commands, monkeypatch, directives):
    monkeypatch.setenv("SBATCH_CLUSTERS", "other" if directives else "far")
    calls = commands(sbatch="echo '7;far'", squeue="echo 'CLUSTER: far'; echo '7|RUNNING|p|None'", scancel="")
    name = SLURM.new_name(None, directives)
    assert SLURM.submit(name, "") == "7"
    monkeypatch.delenv("SBATCH_CLUSTERS")
    assert SLURM.cancel_all(name) == 1
    assert ["--clusters=far" in call.split() for call in calls.read_text().splitlines()] == [True] * 3


def test_several_slurm_clusters_are_refused():
    with pytest.raises(sweep.ClusterError, match="one Slurm cluster"):
        SLURM.new_name(None, ["--clusters=a,b"])


def test_a_colleagues_job_is_seen(commands):
    commands(squeue='case "$*" in *--user*) ;; *) echo "7|PENDING|p|Priority";; esac')
    assert SLURM.jobs("sweep-1") == {"7": JobState(False, "Priority")}


@pytest.mark.parametrize(
    ("row", "hopeless"),
    [
        ("p|QOSMaxWallDurationPerJobLimit", True),
        ("p|AssocMaxCpuPerJobLimit", True),
        ("p|QOSMaxJobsPerUserLimit", False),
        ("p|ReqNodeNotAvail, UnavailableNodes:n[1-2]", False),
        ("p,q|PartitionTimeLimit", False),
    ],
)
def test_which_reasons_cannot_pass(commands, row, hopeless):
    commands(squeue=f"echo '7|PENDING|{row}'")
    assert SLURM.jobs("sweep-1") == {"7": JobState(False, row.partition("|")[2], hopeless)}


def test_a_passing_fault_of_squeue_is_retried(commands):
    commands(squeue="[ -e failed ] || { touch failed; exit 1; }; echo '7|RUNNING|p|None'", scancel="")
    assert SLURM.cancel_all("sweep-1") == 1


def test_an_outage_is_told_and_waited_for_but_not_for_ever(commands, tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.engine.clusters.batch_jobs._SHORTEST_PAUSE_SECONDS", 0)
    progress = Progress(1, 1.0, workers=0)
    scheduler = SimpleNamespace(address="here", roster=SimpleNamespace(now={}, ever=[], retired=[]))
    fleet = BatchJobs(SLURM, "sweep-1", str, 1, 1, tmp_path, scheduler, progress)
    down = "echo no controller >&2; exit 1"
    for sbatch, squeue, told in [
        (down, down, "`sbatch` failed: no controller"),
        ("echo 7", down, "to start the jobs"),
        (down, down, "`squeue` failed: no controller"),
        (down, "echo '7|PENDING|p|Resources'", "(Resources)"),
        (down, "echo '7|RUNNING|p|None'", "to connect to here"),
    ]:
        commands(sbatch=sbatch, squeue=squeue)
        fleet.tend(1)
        assert told in progress.record()["progress"]
    commands(squeue=down)
    monkeypatch.setattr("sweep.engine.clusters.batch_jobs._SECONDS_OF_OUTAGE", 0)
    with pytest.raises(sweep.ClusterError, match=r"no controller\. That has not passed"):
        fleet.tend(1)


@pytest.mark.parametrize("states", ["BEFHMQRSTUWX", "CEHQRTW"], ids=["OpenPBS", "Torque"])
def test_pbs_jobs_are_found_on_their_server_with_their_reason(commands, states):
    calls = commands(
        qsub="echo 7.far",
        qselect=f"for s; do :; done; case $s in *[!{states}]*) exit 2;; *Q*) echo 7.far;; esac",
        qstat=r"printf 'Job Id: 7.far\n    comment = Not Running: no no\n\tdes\n    etime = 0\n'",
        qdel="",
    )
    name = PBS.new_name("long@far", [])
    assert PBS.submit(name, "") == "7.far"
    assert PBS.jobs(name) == {"7.far": JobState(False, "Not Running: no nodes")}
    assert PBS.cancel_all(name) == 1
    assert f"qselect -N {name.removesuffix('@far')} -q @far" in calls.read_text()
    assert calls.read_text().endswith("qdel 7.far\n")


@pytest.mark.parametrize(
    ("resolved", "interfaces", "chosen", "notice"),
    [
        ("192.0.2.9", {"a": "192.0.2.7"}, "192.0.2.9", ""),
        (
            "127.0.1.1",
            {"lo": "127.0.0.1", "down": "192.0.2.6", "a": "192.0.2.7"},
            "192.0.2.7",
            "192.0.2.7 (a)",
        ),
        ("127.0.1.1", {"lo": "127.0.0.1"}, "127.0.0.1", "no network but loopback"),
    ],
)
def test_workers_are_not_sent_to_loopback_unawares(monkeypatch, resolved, interfaces, chosen, notice):
    entries = {key: [SimpleNamespace(family=socket.AF_INET, address=ip)] for key, ip in interfaces.items()}
    monkeypatch.setattr("socket.gethostbyname", lambda name: resolved)
    monkeypatch.setattr("psutil.net_if_addrs", lambda: entries)
    monkeypatch.setattr(
        "psutil.net_if_stats", lambda: {k: SimpleNamespace(isup=k != "down") for k in entries}
    )
    said = []
    assert own_address(said.append) == chosen
    assert [notice in line for line in said] == ([True] if notice else [])


def test_the_certificate_holds_whatever_a_nodes_clock_says():
    x509 = pytest.importorskip("cryptography.x509")
    certificate = x509.load_pem_x509_certificate(temporary_keys()["cert"].encode())
    now, decade = datetime.now(UTC), timedelta(days=3650)
    assert certificate.not_valid_before_utc < now - decade and now + decade < certificate.not_valid_after_utc
