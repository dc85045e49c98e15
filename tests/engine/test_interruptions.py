"""Real runs on Dask, stopped by real signals."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress

import pytest

import sweep
from sweep.common.status import Status
from sweep.models import get_model
from tests.support import ENVIRONMENT, SWEEP, assert_same_cube, run_here

SPEC = """
model = "slotted"
estimators = ["simulation", "exact"]
[grid]
duration = "pareto"
alpha = [1.4, 1.6, 1.8]
rho = { from = 0.1, to = 0.8, step = 0.1 }
b = [0, 10]
[simulation]
budget = 1.5e8
"""


def finished_cells(store):
    try:
        cube = sweep.open(store)
    except sweep.StoreError as error:
        assert "no cube" in str(error)
        return 0
    status = cube.overflow_status.values  # before the values, since the cube is filling
    assert cube.overflow.notnull().values[status == Status.OK].all()
    return int((status != Status.PENDING).sum())


def test_a_run_that_is_killed_and_interrupted_ends_as_an_undisturbed_one(tmp_path):
    spec, store, rng = tmp_path / "spec.toml", tmp_path / "cube.zarr", random.Random(2)
    spec.write_text(SPEC)
    for sent, exit_status in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)):
        before = finished_cells(store)
        line = [*SWEEP, "run", spec, "--out", store, "--workers", "1"]
        driver = subprocess.Popen(line, env=ENVIRONMENT, stderr=subprocess.PIPE, start_new_session=True)
        try:
            while finished_cells(store) == before:
                assert driver.poll() is None
                time.sleep(0.1)
            time.sleep(rng.uniform(0, 0.5))
            os.killpg(driver.pid, sent)  # as a terminal does
            message = driver.communicate(timeout=120)[1].decode()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(driver.pid, signal.SIGKILL)
        assert driver.returncode == exit_status
        assert "Traceback" not in message
        assert before < finished_cells(store) < 96
    assert_same_cube(run_here(spec, store), run_here(spec))
    assert not (store / ".sweep").exists()


def test_a_long_point_goes_on_from_its_finished_pieces(tmp_path, monkeypatch):
    grid = {"duration": "geometric", "p": 0.5, "rho": 0.5, "b": 1}
    spec = {"model": "slotted", "estimators": ["simulation"], "grid": grid, "simulation": {"budget": 3e7}}
    whole, simulation = run_here(spec), get_model("slotted").estimators["simulation"]
    sample, sampled, broken = simulation.sample, [], True

    def spy(experiment, piece):
        if broken and piece == simulation.pieces(experiment) - 1:
            raise OSError("the last piece fails")
        sampled.append(piece)
        return sample(experiment, piece)

    monkeypatch.setattr(simulation, "sample", spy)
    monkeypatch.setattr(simulation, "seconds", lambda points, levels: 1.0)  # so that each piece is a task
    with pytest.warns(UserWarning, match="failed"):
        run_here(spec, tmp_path)
    first, broken = list(sampled), False
    assert_same_cube(run_here(spec, tmp_path, retry_failed=True), whole)
    assert first == list(range(len(first))) != []
    assert sampled == [*first, len(first)]
    assert not (tmp_path / ".sweep").exists()
