import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg

from sweep.common.status import Status
from sweep.laws.families import Lomax
from sweep.models.packet.gaps import exact_gaps
from sweep.models.packet.points import PacketPoint
from tests.support import estimate, reasons, run_here


def waits(estimator, grid):
    cube = run_here({"model": "classes", "estimators": [estimator], "grid": grid}).sel(estimator=estimator)
    return np.array([cube.wait_mean_1, cube.wait_mean_2]), [cube.wait_mean_1_status, cube.wait_mean_2_status]


def brute_force(loads, n, service, laws, size):
    """The paper's chain, state by state, with both classes cut at `size` packets."""
    states = [(0, 0, None)]
    states += [(i, j, s) for i in range(size) for j in range(size) for s in (0, 1) if (i, j)[s]]
    at = {state: index for index, state in enumerate(states)}
    serving, joining = np.zeros((len(at), len(at))), np.zeros((2, len(at), len(at)))
    for (i, j, s), index in at.items():
        for a in (0, 1):
            joined = (i + 1 - a, j + a, a if s is None else s)
            joining[a, index, at.get(joined, index)] = 1
        if s is not None:
            left = (i - 1 + s, j - s)
            serving[index, at[(*left, 0 if left[0] else 1 if left[1] else None)]] = 1 / service[s]
            serving[index, index] = -1 / service[s]

    # Uniformisation: mixed Poisson weights of the number of steps in a gap, by Simpson's rule.
    rates, speed = loads / service, 1 / service.min()
    t = np.linspace(0, 15, 601) ** 2
    one, two = (exact_gaps(PacketPoint(*stream), t) for stream in zip(laws, rates, n, strict=True))
    switching = np.exp(one.gap_tail + two.gap_tail)
    longer = np.exp([one.gap_tail + two.void, two.gap_tail + one.void])
    step, power, poisson = np.eye(len(at)) + serving / speed, np.eye(len(at)), np.exp(-speed * t)
    switched, waited = np.zeros_like(step), np.zeros((2, *step.shape))
    for count in range(1, 160):
        switched += integrate.simpson(poisson * switching, x=t) * power
        waited += integrate.simpson(poisson * longer, x=t)[:, None, None] * power
        power, poisson = power @ step, poisson * speed * t / count
    ending = np.eye(len(at)) + waited @ serving
    to_1, to_2 = rates[0] * switched, rates[1] * switched
    moves = linalg.block_diag(*joining) @ np.block([[ending[0] - to_2, to_2], [to_1, ending[1] - to_1]])

    found = np.linalg.solve((moves - np.eye(len(moves)) + 1).T, np.ones(len(moves))).reshape(2, -1)
    found /= found.sum(axis=1, keepdims=True)
    ahead_of_high = [i * service[0] + (s == 1) * service[1] for i, _, s in states]
    work = [i * service[0] + j * service[1] for i, j, _ in states]
    return found[0] @ ahead_of_high, found[1] @ work / (1 - loads[0])


def test_the_closed_form_is_the_papers_chain():
    grid = {"duration": "lomax", "alpha": 1.6, "scale": 2, "rho": 0.15, "n": 0.8, "load_ratio_2": 1.5}
    grid |= {"n_ratio_2": 2.5, "duration_ratio_2": 3, "service_time_2": 1.7}
    laws = Lomax(2, 1.6), Lomax(6, 1.6)
    expected = brute_force(np.array([0.06, 0.09]), (0.8, 2), np.array([1, 1.7]), laws, size=9)
    assert waits("embedded_chain", grid)[0] == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("law", [{"duration": "deterministic"}, {"duration": "pareto", "alpha": 1.3}])
def test_many_sessions_give_cobhams_formulas(law):
    grid = law | {"mean_duration": 5, "n": 1e9, "rho": [1e-9, 0.5, 0.999], "service_time_2": [0.2, 1, 4]}
    grid["load_ratio_2"] = 3
    assert waits("embedded_chain", grid)[0] == pytest.approx(waits("cobham", grid)[0], rel=1e-6, abs=0)


def test_a_negligible_low_class_leaves_the_gm1_queue():
    grid = {"duration": "weibull", "beta": 0.5, "mean_duration": 20, "n": 2, "rho": [0.1, 0.9]}
    alone = estimate("gm1", "wait_mean", grid, "packet").wait_mean
    assert waits("embedded_chain", grid | {"load_ratio_2": 1e-6})[0][0] == pytest.approx(
        alone, rel=1e-4, abs=0
    )


def test_it_says_where_it_does_not_apply():
    grid = {"duration": "exponential", "scale": 1, "rho": 0.5, "load_ratio_3": [0, 1]}
    cube = estimate("embedded_chain", "wait_mean_1", grid | {"discipline": ["priority", "custom"]}, "classes")
    assert (cube.wait_mean_1_status == Status.OK).sum() == 1
    assert reasons(cube, "wait_mean_1") == {
        "needs two classes (load_ratio_3 = 0)",
        "needs priority for class 1",
    }


def test_a_load_lost_in_round_off_is_unconverged():
    _, statuses = waits("embedded_chain", {"duration": "exponential", "mean_duration": 10, "rho": 1e-15})
    assert statuses == [Status.UNCONVERGED] * 2


LAWS = [
    {"duration": "deterministic"},
    {"duration": "uniform"},
    {"duration": "exponential"},
    *({"duration": name, "alpha": alpha} for name in ("pareto", "lomax") for alpha in (1.001, 2)),
    *({"duration": "weibull", "beta": beta} for beta in (0.05, 1000)),
    *({"duration": "lognormal", "sigma": sigma} for sigma in (0.01, 10)),
]
RATIOS = st.sampled_from([1e-6, 0.3, 1, 1e6])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    law=st.sampled_from(LAWS),
    numbers=st.fixed_dictionaries(
        {
            "rho": st.sampled_from([1e-12, 0.5, 1 - 1e-9]),
            "n": st.sampled_from([1e-6, 1, 1e9]),
            "mean_duration": st.sampled_from([1e-3, 10, 1e12]),
        }
        | dict.fromkeys(("load_ratio_2", "n_ratio_2", "duration_ratio_2", "service_time_2"), RATIOS)
    ),
)
def test_corners_wait_at_least_as_long_as_poisson_packets_or_say_why_not(law, numbers):
    values, statuses = waits("embedded_chain", law | numbers)
    for value, status, poisson in zip(values, statuses, waits("cobham", law | numbers)[0], strict=True):
        assert status in (Status.OK, Status.UNCONVERGED)
        assert status != Status.OK or poisson * (1 - 1e-5) <= value < np.inf
