"""`@sweep.sampler`: the user's own simulator."""

import numpy as np
import pytest

import sweep
from sweep.common.status import Status
from sweep.spec.load import load_spec
from tests.support import assert_same_cube, reasons, run_here

GRID = {"duration": "geometric", "p": 0, "rho": [0.5, 0.8], "b": [0, 2]}


@sweep.sampler("overflow", seconds=0.005)
def lindley(rng, rho, n, b):
    """Sessions of one slot make an M/D/1 queue."""
    walk = np.cumsum(rng.poisson(n * rho, 1500) - n)
    return ((walk - np.minimum.accumulate(np.minimum(walk, 0)))[500:, None] > n * b).mean(axis=0)


def spec(function=lindley, grid=GRID, others=(), **table):
    name = function.function.__name__
    return {
        "model": "slotted",
        "formulas": [function],
        "estimators": [*others, name],
        "grid": grid,
        name: table,
    }


def test_its_intervals_cover_exact_and_it_can_be_judged_or_be_the_reference():
    grid = GRID | {"rho": np.linspace(0.5, 0.85, 40)}
    cube = run_here(spec(grid=grid, others=["exact"], budget=60))
    own, exact = cube.sel(estimator="lindley"), cube.overflow.sel(estimator="exact")
    assert (own.overflow_status == Status.OK).all()
    assert ((own.overflow_low <= exact) & (exact <= own.overflow_high)).mean() >= 0.9
    assert cube.sweep.rank("overflow").index.tolist() == ["lindley"]
    cube = run_here(spec(others=["heavy_traffic"], budget=60))
    assert (cube.sweep.reference("overflow").source == "lindley").all()


def test_workers_and_growth_do_not_change_a_bit(tmp_path):
    run_here(spec(grid=GRID | {"rho": 0.8, "b": 2}, budget=300), tmp_path / "cube")
    grown = run_here(spec(budget=300), tmp_path / "cube")
    assert_same_cube(grown, sweep.run(spec(budget=300), workers=2, progress=False))


def test_it_stops_at_a_precision():
    cube = run_here(spec(grid=GRID | {"b": 0}, precision=0.01))
    assert ((cube.overflow_high - cube.overflow_low) / 2 <= 0.01 * cube.overflow).all()
    assert (cube.overflow_budget < 5000).all()


def test_an_event_that_is_never_seen_is_unconverged_below_a_limit():
    cube = run_here(spec(grid=GRID | {"rho": 0.1, "b": 50}, budget=30))
    assert cube.overflow_status == Status.UNCONVERGED
    assert cube.overflow_high == 0.1


def test_an_event_that_is_always_seen_is_unconverged_above_a_limit():
    @sweep.sampler("overflow")
    def mine(rng, b):
        return np.ones(b.size)

    cube = run_here(spec(mine, budget=30))
    assert (cube.overflow_status == Status.UNCONVERGED).all()
    assert (cube.overflow_low == 0.9).all()


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: 0.5, "shape ()"),
        (lambda: [np.nan, 1], "NaN"),
        (lambda: np.array([0.5j, 1]), "real numbers"),
        (lambda: [7, 3], "above 1"),
    ],
)
def test_a_bad_replication_fails_its_point_alone(bad, reason):
    @sweep.sampler("overflow")
    def mine(rng, rho, b):
        return bad() if rho > 0.6 else rng.random(b.size)

    with pytest.warns(UserWarning, match="failed"):
        cube = run_here(spec(mine, budget=50))
    assert cube.overflow_status.values.tolist() == [[[Status.OK] * 2, [Status.FAILED] * 2]]
    assert reason in reasons(cube, "overflow").pop()


def test_a_file_may_hold_one_for_a_metric_without_a_level(tmp_path):
    text = "import sweep\n@sweep.sampler('wait_mean')\ndef mine(rng, rho): return rng.exponential(rho)"
    (tmp_path / "mine.py").write_text(text)
    grid = {"duration": "exponential", "mean_duration": 1, "rho": 0.5}
    cube = run_here(
        {"model": "packet", "formulas": tmp_path / "mine.py", "estimators": ["mine"], "grid": grid}
    )
    assert cube.wait_mean_low < 0.5 < cube.wait_mean_high < 0.6


def test_it_must_take_a_generator_first():
    @sweep.sampler("overflow")
    def mine(rho, b):
        return b

    with pytest.raises(sweep.SpecError, match=r"a mistake:\n.*generator as its first argument"):
        load_spec(spec(mine, budget=100) | {"estimators": ["exact"]})
