import json

import pytest

from sweep.common.status import Status
from sweep.cube import writer
from sweep.models import get_model
from tests.support import assert_same_cube, reasons, run_here

GRID = {"duration": "geometric", "p": 0.5, "rho": [0.2, 0.4, 0.6], "b": [1, 2]}


def break_at_one_load(monkeypatch, name, method, load_of):
    estimator = get_model("slotted").estimators[name]
    sound = getattr(estimator, method)

    def broken(first, *rest):
        if 0.4 in load_of(first):
            raise ArithmeticError("not here")
        return sound(first, *rest)

    monkeypatch.setattr(estimator, method, broken)


@pytest.mark.parametrize(
    ("name", "method", "load_of", "budget"),
    [
        ("interpolation", "evaluate", lambda points: points.rho, 1e4),
        ("exact", "solve", lambda point: [point.rho], 1e4),
        ("simulation", "sample", lambda experiment: [experiment.point.rho], 1e5),
        ("simulation", "sample", lambda experiment: [experiment.point.rho], 5e7),
    ],
    ids=["formula", "solver", "sampler", "sampler in pieces"],
)
def test_a_point_that_raises_fails_alone_and_can_be_retried(tmp_path, name, method, load_of, budget):
    spec = {"model": "slotted", "estimators": [name], "grid": GRID, "simulation": {"budget": budget}}
    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="2 results failed"):
        break_at_one_load(patch, name, method, load_of)
        cube = run_here(spec, tmp_path)
    assert cube.overflow_status[0, :, 0].values.tolist() == [Status.OK, Status.FAILED, Status.OK]
    assert reasons(cube, "overflow") == {"ArithmeticError: not here"}
    with pytest.warns(UserWarning, match="2 results failed"):
        assert_same_cube(run_here(spec, tmp_path), cube)
    assert_same_cube(run_here(spec, tmp_path, retry_failed=True), run_here(spec))


def test_ever_new_error_texts_do_not_swell_the_attributes(monkeypatch):
    def broken(point, levels, metrics):
        raise ValueError(point.rho)

    monkeypatch.setattr(get_model("slotted").estimators["exact"], "solve", broken)
    monkeypatch.setattr(writer, "_MOST_REASONS", 10)
    grid = GRID | {"rho": {"from": 0.01, "to": 0.99, "step": 0.01}}
    with pytest.warns(UserWarning, match="198 results failed"):
        cube = run_here({"model": "slotted", "estimators": ["exact"], "grid": grid})
    assert len(json.loads(cube.attrs["reasons"])) == len(reasons(cube, "overflow")) == 11
