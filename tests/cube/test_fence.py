"""A driver in another pid namespace gets SIGSTOP, loses its store, and wakes.

SWEEP_TEST_FREEZES sets at how many moments, in a folder. The mock of S3 is slow, and gets a sixth as many.
"""

import itertools
import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

import sweep
from sweep.cube.location import locate
from tests.engine.clusters.probe import cli
from tests.support import ROOT, assert_same_cube, run_here

FREEZES = int(os.environ.get("SWEEP_TEST_FREEZES", 12))
ELSEWHERE = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"]
GRID = {"duration": "geometric", "p": 0.5, "rho": [0.3, 0.7], "b": [1, 4]}
FIRST = {"model": "slotted", "estimators": ["interpolation"], "grid": GRID}
SECOND = FIRST | {"grid": GRID | {"rho": [0.1, 0.3, 0.7, 1.2]}}
THIRD = SECOND | {"estimators": ["heavy_traffic", "interpolation"]}
"""Its new estimator takes the place in the arrays that the frozen driver is writing."""


class Machine:
    def __init__(self, process):
        self.process = process

    def tell(self, *order):
        print(json.dumps(order), file=self.process.stdin, flush=True)
        return self

    def answer(self):
        return json.loads(self.process.stdout.readline())


@contextmanager
def elsewhere(silence):
    if not shutil.which("unshare") or subprocess.run([*ELSEWHERE, "true"], check=False).returncode:
        pytest.skip("`unshare --pid` is not permitted here")
    with subprocess.Popen(
        [*ELSEWHERE, sys.executable, "-m", "tests.cube.victim", json.dumps(FIRST)],
        env=os.environ | {"PYTHONPATH": str(ROOT), "SWEEP_LEASE_SECONDS": str(silence)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            machine = Machine(process)
            assert machine.answer() == "ready"
            yield machine
        finally:
            process.kill()


def moments(machine, spec, store, count):
    """Spread over the swap and the flushes, with a few before them."""
    told = machine.tell(spec, store, None).answer()
    assert told["ending"] == "finished" and told["swap_in"] < told["flush"] < told["changes"]
    edges = [1, told["swap_in"], told["flush"], told["changes"]]
    shares = [count // 8, count // 2, count - count // 8 - count // 2]
    stretches = zip(itertools.pairwise(edges), shares, strict=True)
    return sorted({int(a + (b - a) * (i + 0.5) / n) for (a, b), n in stretches for i in range(n)})


def contents(folder):
    return {path: path.is_file() and (path.read_bytes(), path.stat().st_ino) for path in folder.rglob("*")}


def assert_lost_or_finished(told):
    assert told["ending"] == "finished" or told["ending"].startswith("LeaseLost"), told


def test_in_a_folder_a_driver_that_lost_its_lease_changes_nothing(tmp_path):
    start, store, whole = tmp_path / "start", tmp_path / "cube.zarr", run_here(THIRD)
    old, endings = run_here(FIRST, start), []
    with elsewhere(silence=0.2) as machine:
        for trial, moment in enumerate(moments(machine, SECOND, str(shutil.copytree(start, store)), FREEZES)):
            shutil.rmtree(store)
            assert machine.tell(SECOND, str(shutil.copytree(start, store)), moment).answer() == "frozen"
            had_lease = any(store.glob(".sweep/driver-*"))
            if trial % 3 == 0:  # a reader takes the store only to finish a swap
                cli("status", store)
            elif trial % 3 == 1:
                cli("cancel", store)
            if trial % 2:
                assert_same_cube(run_here(THIRD, store), whole)
            fenced, before = had_lease and not any(store.glob(".sweep/driver-*")), contents(store)
            endings.append(told := machine.tell().answer())
            if fenced:
                assert_lost_or_finished(told)
                # It may remove the private folder, if that is empty.
                assert contents(store) | {store / ".sweep": False} == before | {store / ".sweep": False}, (
                    moment
                )
            assert_same_cube(sweep.open(store).sel(estimator=["interpolation"], rho=GRID["rho"]), old)
            assert_same_cube(run_here(THIRD, store), whole)
    assert sum(told["ending"].startswith("LeaseLost") for told in endings) >= len(endings) / 2


def test_on_s3_the_late_changes_of_a_frozen_driver_spoil_no_cell(s3):
    whole, endings = run_here(THIRD), []
    run_here(FIRST, "s3://results/start")
    start = s3.cat(s3.find("results/start"))

    def fresh(name):
        s3.pipe({key.replace("start", name, 1): data for key, data in start.items()})
        return f"s3://results/{name}"

    with elsewhere(silence=6) as machine:  # quicker heartbeats would swamp the mock
        for moment in moments(machine, SECOND, fresh("counted"), max(FREEZES // 6, 2)):
            store = fresh(f"at{moment}")
            assert machine.tell(SECOND, store, moment).answer() == "frozen"
            assert_same_cube(run_here(THIRD, store), whole)
            assert_lost_or_finished(told := machine.tell().answer())
            assert_same_cube(sweep.open(store).load(), whole)
            assert not [name for name in locate(f"{store}/.sweep").names() if name.startswith("driver-")]
            endings.append(told["ending"])
    assert sum(ending != "finished" for ending in endings) >= len(endings) / 2


@pytest.mark.parametrize("kind", ["folder", "s3"])
def test_of_two_drivers_that_start_together_neither_evicts_the_other(request, tmp_path, kind):
    home = request.getfixturevalue("s3") and "s3://results" if kind == "s3" else tmp_path
    with ExitStack() as stack:
        machines = [stack.enter_context(elsewhere(silence=15)) for _ in range(2)]
        for trial in range(max(FREEZES // 8, 1)):
            for machine in machines:
                machine.tell(FIRST, store := f"{home}/race{trial}", 10**9)
            endings = sorted(machine.answer()["ending"].partition(":")[0] for machine in machines)
            assert endings in (["Busy", "finished"], ["finished", "finished"])
            assert_same_cube(sweep.open(store), run_here(FIRST))
