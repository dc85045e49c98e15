"""Statuses and corners, through `sweep.run`."""

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from sweep.common.status import Status
from tests.support import estimate, reasons, run_here

FORMULAS = ["light_traffic", "heavy_traffic", "interpolation", "interpolation_2", "mittag_leffler"]
MOMENTS = [f"{of}_{moment}" for of in ("backlog", "content", "delay") for moment in ("mean", "var")]


def law(name, **values):
    return st.fixed_dictionaries(
        {"duration": st.just(name)} | {k: st.sampled_from(v) for k, v in values.items()}
    )


SCALES = [1e-3, 1, 7.5, 1e15]
LAWS = st.one_of(
    law("deterministic", scale=SCALES),
    law("uniform", scale=SCALES),
    law("geometric", p=[0, 1e-9, 0.999]),
    law("pareto", alpha=[1.000001, 1.999999, 2, 2.000001, 1000], scale=SCALES),
    law("lomax", alpha=[1.001, 3, 1000], scale=SCALES),
    law("weibull", beta=[0.05, 0.999, 1.001, 1000], scale=SCALES),
    law("lognormal", sigma=[1e-9, 1, 10], scale=SCALES),
)
LOADS = st.lists(
    st.sampled_from([1e-300, 1e-12, 1e-3, 0.5, 0.999, 1 - 1e-12]), min_size=2, max_size=2, unique=True
)


@settings(max_examples=12, derandomize=True, deadline=None, phases=[Phase.generate])
@given(LAWS, LOADS, st.sampled_from([200, 1e6, 1e12]))
def test_exact_gives_an_ordered_probability_or_an_honest_status(durations, loads, far):
    cube = estimate("exact", "overflow", durations | {"rho": loads, "b": [0, 0.5, 1, 3, far]})
    value, low, high, status = (cube[f"overflow{part}"].values for part in ("", "_low", "_high", "_status"))
    assert np.isin(status, [Status.OK, Status.UNCONVERGED]).all()
    assert np.all((low >= 0) & (low <= value) & (value <= high) & (high <= 1))
    assert np.all(np.diff(value) <= 0)
    assert np.all(low[0] <= high[1])
    assert np.all((high - low <= np.maximum(2.1e-6 * value, 2.1e-10))[status == Status.OK])
    assert status[:, 0][cube.rho.values >= 1e-3].tolist() == [Status.OK] * sum(rho >= 1e-3 for rho in loads)


@settings(max_examples=20, derandomize=True, deadline=None, phases=[Phase.generate])
@given(LAWS, LOADS)
def test_no_formula_fails_in_a_corner(durations, loads):
    alpha = durations.get("alpha", np.inf)
    assume(alpha != 2)
    names = FORMULAS[:4] if alpha > 2 else ["heavy_traffic", "mittag_leffler"]
    metrics = ["overflow", "decay_rate", *(MOMENTS if alpha > 2 else [])]
    grid = durations | {"rho": loads, "b": [0, 0.5, 1e3, 1e15]}
    cube = run_here({"model": "slotted", "estimators": names, "metrics": metrics, "grid": grid})
    for metric in metrics:
        assert not (cube[f"{metric}_status"] == Status.FAILED).any()
    assert (cube.overflow >= 0).all()


def test_a_moment_is_infinite_up_to_its_tail_index():
    grid = {"duration": "pareto", "alpha": [1.5, 2, 2.5, 3, 3.5], "rho": 0.5}
    cube = run_here({"model": "slotted", "estimators": ["exact"], "metrics": MOMENTS, "grid": grid}).squeeze()
    for metric in MOMENTS:
        assert (cube[f"{metric}_status"] == Status.OK).all()
        assert (np.isinf(cube[metric]) == (cube.alpha <= (2 if metric.endswith("mean") else 3))).all()


@pytest.mark.parametrize(
    ("queue", "sessions"),
    [
        ({"c": 3, "rho": 0.5}, 2),
        ({"n": 5, "c": 0.5, "rho": 0.7, "arrivals": "bernoulli"}, 1),
        ({"q": 0.2, "rho": 0.5}, 3),
        ({"q": 0.2, "rho": 0.5, "detail": "markov", "burst": 3}, 3),
    ],
)
def test_an_infinite_moment_is_known_at_any_capacity(queue, sessions):
    """So many long sessions overload the link, and the tail's exponent is that times α − 1."""
    exponents = np.array([0.5, 1, 1.5, 2, 2.5])
    grid = {"duration": "pareto", "alpha": 1 + exponents / sessions, "b": 1} | queue
    metrics = ["overflow", *MOMENTS[:4]]
    cube = run_here({"model": "slotted", "estimators": ["exact"], "metrics": metrics, "grid": grid}).squeeze()
    for metric, order in zip(metrics, [0, 1, 2, 1, 2], strict=True):
        infinite = exponents <= order
        assert (cube[f"{metric}_status"] == np.where(infinite, Status.OK, Status.NOT_APPLICABLE)).all()
        assert (np.isinf(cube[metric]) == infinite).all()


def test_round_off_does_not_pose_as_a_value():
    grid = {"duration": "weibull", "beta": 0.6, "scale": 2, "rho": 0.4, "b": [10, 600, 1e5]}
    cube = estimate("exact", "overflow", grid)
    assert cube.overflow_status.values.tolist() == [Status.OK, Status.UNCONVERGED, Status.UNCONVERGED]
    assert cube.overflow_low[1] <= 1.0e-17 <= cube.overflow_high[1] < 1e-13  # by Beneš's positive sum
    assert 0 < cube.overflow_high[2] < 1e-13
    assert reasons(cube, "overflow") == {"lost in round-off: only its limits are known"}
    assert (estimate("exact", "decay_rate", grid).decay_rate_status == cube.overflow_status).all()


@pytest.mark.parametrize("duration", ["uniform", "geometric"])
def test_an_overflow_that_underflows_is_zero_with_a_remark(duration):
    cube = estimate("exact", "overflow", {"duration": duration, "scale": 3, "rho": 0.5, "b": [1, 1e6]})
    assert (cube.overflow_status == Status.OK).all()
    assert cube.overflow[1] == cube.overflow_low[1] == 0
    assert 0 < cube.overflow_high[1] < 1e-307
    assert reasons(cube, "overflow") == {"too small for a float"}


def test_levels_count_whole_packets_of_all_sources():
    grid = {"duration": "lomax", "alpha": 1.4, "scale": 2, "rho": 0.7}
    one = estimate("exact", "overflow", grid | {"b": [28, 29]}).overflow.values
    many = estimate(
        "exact", "decay_rate", grid | {"n": 100, "c": 0.01, "b": [0.2899, 0.29]}
    ).decay_rate.values
    assert many == pytest.approx(-np.log(one) / 100, rel=1e-12, abs=0)
