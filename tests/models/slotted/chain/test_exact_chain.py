"""`exact` for geometric sessions, against methods that share nothing with it."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from benchmarks.truncated_chain import backlog_and_content
from sweep.common.status import Status
from sweep.models.duration_keys import rounded_law
from sweep.models.slotted import capacity_one, chain
from sweep.models.slotted.chain import refine
from sweep.models.slotted.chain.traffic import Traffic
from sweep.models.slotted.chain.truncation import Truncation
from sweep.models.slotted.points import SlottedPoint
from tests.support import estimate, reasons, run_here

MOMENTS = ["backlog_mean", "backlog_var", "content_mean", "content_var"]
DELAYS = ["delay_mean", "delay_var"]


def solved(estimator, metrics, settings=None, **grid):
    spec = {"model": "slotted", "estimators": [estimator], "metrics": metrics, **(settings or {})}
    return run_here(spec | {"grid": {"duration": "geometric", **grid}}).sel(estimator=estimator)


def mean_and_variance(law):
    values = np.arange(law.size)
    return law @ values, law @ values**2 - (law @ values) ** 2


@pytest.mark.parametrize(
    ("arrivals", "p", "rho", "q", "n", "c"),
    [
        ("poisson", 0.8, 0.5, 0.3, 1, 1),
        ("poisson", 0.0, 0.7, 0.6, 1, 3),
        ("bernoulli", 0.7, 0.6, 0.5, 4, 0.25),
        ("bernoulli", 0.5, 0.6, 1.0, 5, 0.6),
        ("geometric", 0.6, 0.4, 0.7, 1, 1),
        ("geometric", 0.7, 0.5, 1.0, 2, 2),
    ],
)
def test_it_matches_a_direct_solve(arrivals, p, rho, q, n, c):
    capacity, levels = round(n * c), [0, 1, 2.5]
    metrics = ["overflow", *MOMENTS, *DELAYS * (capacity == 1)]
    cube = solved("exact", metrics, arrivals=arrivals, p=p, rho=rho, q=q, n=n, c=c, b=levels)
    rate = rho * c * (1 - p) / q
    backlog, content = backlog_and_content(p, rate, q, n, capacity, arrivals, sessions=32, backlogs=250)
    delay = np.append(0, content[1:]) / content[1:].sum()
    want = dict(
        zip(
            MOMENTS + DELAYS, np.ravel([mean_and_variance(x) for x in (backlog, content, delay)]), strict=True
        )
    )
    want["overflow"] = [backlog[int(n * b) + 1 :].sum() for b in levels]
    for metric in metrics:
        np.testing.assert_allclose(cube[metric], want[metric], rtol=1e-8, err_msg=metric)
        assert (cube[f"{metric}_status"] == Status.OK).all()


@pytest.mark.parametrize(("p", "rho"), [(0, 0.5), (0.5, 0.1), (0.9, 0.8), (0.99, 0.3), (0.99, 0.99)])
def test_the_two_exact_methods_agree_within_their_limits(p, rho):
    point = SlottedPoint(rounded_law("geometric", "p", p), rho, rho * (1 - p))
    levels, metrics = np.array([0.0, 7, 100, 3000]), ["decay_rate", *MOMENTS, *DELAYS]
    ours, theirs = (method.solve(point, levels, metrics) for method in (chain, capacity_one))
    for metric in metrics:
        np.testing.assert_allclose(ours[metric].value, theirs[metric].value, rtol=1e-7)
        assert np.all((ours[metric].low <= theirs[metric].high) & (theirs[metric].low <= ours[metric].high))


def iterated_overflow(p, rate, q, capacity, sessions, backlogs, slots):
    """Runs the chain forward from an empty queue. Nothing is subtracted, so a deep tail keeps its digits."""
    counts = np.arange(sessions)
    moves = stats.binom.pmf(counts, counts[:, None], p) @ stats.poisson.pmf(counts - counts[:, None], rate)
    emits = stats.binom.pmf(counts[:, None], counts, q)
    joint = np.zeros((backlogs, sessions))
    joint[0] = stats.poisson.pmf(counts, rate / (1 - p))
    for _ in range(slots):
        moved, content = joint @ moves, np.zeros((backlogs + sessions + capacity, sessions))
        for packets, chances in enumerate(emits):
            content[packets : packets + backlogs] += moved * chances
        joint = content[capacity : capacity + backlogs]
        joint[0] += content[:capacity].sum(axis=0)
    return np.cumsum(joint.sum(axis=1)[::-1])[::-1][1:]


@pytest.mark.parametrize(("p", "rho", "q", "n", "b"), [(0.5, 1e-3, 0.5, 2, 30), (0.6, 0.3, 1.0, 20, 5)])
def test_a_deep_tail_keeps_its_relative_accuracy(p, rho, q, n, b):
    want = iterated_overflow(p, n * rho * (1 - p) / q, q, n, 90, n * b + 100, 150)[n * b]
    assert want < 1e-20
    cube = solved("exact", ["overflow"], p=p, rho=rho, q=q, n=n, b=b)
    assert cube.overflow.item() == pytest.approx(want, rel=1e-9, abs=0)


def test_levels_past_the_recursion_match_a_direct_solve():
    levels = [100, 511, 512, 600, 1500]
    backlog, _ = backlog_and_content(0.97, 0.048, 0.5, 1, 1, "poisson", sessions=20, backlogs=3000)
    cube = solved("exact", ["overflow"], p=0.97, rate=0.048, q=0.5, b=levels)
    np.testing.assert_allclose(cube.overflow, [backlog[b + 1 :].sum() for b in levels], rtol=1e-7)


@pytest.mark.parametrize(
    ("p", "rho", "q", "n"),
    [(0.99, 0.99, 0.5, 1), (0.9999, 0.5, 0.1, 1), (0.999, 0.9, 1, 4), (0.9, 0.3, 0.7, 3)],
)
def test_the_limits_at_a_huge_level_hold_the_known_rate_of_decay(p, rho, q, n):
    cube = solved("exact", ["decay_rate", "overflow"], p=p, rho=rho, q=q, n=n, b=1e15)

    def growth(theta):
        packet = 1 + q * mpmath.expm1(theta)
        return rho * (1 - mpmath.mpf(p)) / q * (packet - 1) / (1 - p * packet) / theta - 1

    with mpmath.workdps(40):
        theta = float(
            mpmath.findroot(growth, (cube.decay_rate.item() / 1e15, cube.decay_rate.item() / 1.00001e15))
        )
    assert cube.decay_rate_status == Status.OK
    assert cube.decay_rate_low <= theta * 1e15 <= cube.decay_rate_high
    assert cube.decay_rate_high / cube.decay_rate_low - 1 < 1e-7
    assert cube.overflow == 0


@pytest.mark.parametrize("arrivals", ["poisson", "bernoulli", "geometric"])
def test_long_sessions_near_saturation(arrivals):
    p, rho = 0.99, 0.99
    rate = rho * (1 - p)
    start_variance = rate + {"poisson": 0, "bernoulli": -1, "geometric": 1}[arrivals] * rate**2
    want = rho / 2 + (rate * p + start_variance) / (1 - p) ** 2 / (2 * (1 - rho)) - rate * p / (1 - p) ** 2
    # A q just below 1 takes the general path, and changes the mean by about 1e-11.
    cube = solved("exact", ["content_mean"], arrivals=arrivals, p=p, rho=rho, q=1 - 1e-11)
    assert cube.content_mean_low <= want <= cube.content_mean_high
    assert cube.content_mean_high - cube.content_mean_low < 1e-6 * want


def test_the_simulation_covers_the_chain():
    """The metrics of one point tend to miss together, so it takes many points to see the rate."""
    links = [("poisson", 0.5, 1), ("bernoulli", 1, 1), ("geometric", 0.6, 3)]
    assert np.mean([hit for link in links for hit in covers(*link)]) >= 0.92


def covers(arrivals, q, n):
    metrics = ["overflow", *MOMENTS, *DELAYS * (n == 1)]
    grid = {
        "arrivals": arrivals,
        "p": [0.3, 0.6, 0.8],
        "rho": np.linspace(0.4, 0.75, 8),
        "q": q,
        "n": n,
        "b": [0, 2],
    }
    exact = solved("exact", metrics, **grid)
    sampled = solved("simulation", metrics, {"simulation": {"budget": 1e6}}, **grid)
    covered = []
    for metric in metrics:
        low, high, want = (
            x.values for x in (sampled[f"{metric}_low"], sampled[f"{metric}_high"], exact[metric])
        )
        assert (sampled[f"{metric}_status"] == Status.OK).all(), metric
        covered.extend(((low <= want) & (want <= high)).ravel())
        assert (np.abs(sampled[metric].values - want) <= 1.5 * (high - low)).all(), metric
    return covered


def test_sources_that_cannot_fill_the_link_leave_no_backlog():
    cube = solved("exact", ["overflow", *MOMENTS], arrivals="bernoulli", p=0, rate=0.6, q=0.5, n=4, b=0)
    assert cube.overflow == cube.backlog_mean == 0
    assert [cube.content_mean, cube.content_var] == pytest.approx([4 * 0.3, 4 * 0.3 * 0.7], rel=1e-6, abs=0)


def test_too_large_a_chain_says_so():
    cube = solved("exact", ["backlog_mean"], p=0.9, rho=0.9, q=0.5, n=[1, 1000, 10**9])
    assert cube.backlog_mean_status.values.tolist() == [Status.OK, Status.UNCONVERGED, Status.UNCONVERGED]
    assert all("too large" in reason for reason in reasons(cube, "backlog_mean"))


def test_a_level_out_of_reach_leaves_the_others_alone():
    grid = {"p": 0.9, "rho": 0.001, "q": 0.5}
    both, alone = (solved("exact", ["decay_rate"], b=b, **grid) for b in ([3, 1e12], [3]))
    assert both.decay_rate_status.values.tolist() == [Status.OK, Status.UNCONVERGED]
    assert both.decay_rate[0].item() == pytest.approx(alone.decay_rate.item(), rel=1e-9, abs=0)


def test_the_transform_takes_over_where_the_chain_loses_digits():
    point = SlottedPoint(rounded_law("geometric", "mean_duration", 1e13), 0.5, 0.5e-13)
    levels = np.array([0.0, 10])
    assert np.isnan(chain.solve(point, levels, ["overflow"])["overflow"].value)
    cube = solved("exact", ["overflow"], mean_duration=1e13, rho=0.5, b=levels)
    assert (cube.overflow_status == Status.OK).all()
    np.testing.assert_array_equal(
        cube.overflow, capacity_one.solve(point, levels, ["overflow"])["overflow"].value
    )


@pytest.mark.parametrize(
    ("metric", "grid", "reason"),
    [
        ("backlog_mean", {"c": [1, 1.5]}, "needs a whole capacity"),
        ("delay_mean", {"n": [1, 2]}, "needs capacity n·c = 1 for the delay"),
        ("backlog_mean", {"duration": "uniform", "q": [0.5, 1]}, "needs geometric durations, or else"),
        ("backlog_mean", {"detail": "markov", "burst": 4, "q": [0.5, 1]}, "needs Bernoulli detail"),
    ],
)
def test_it_says_what_it_needs(metric, grid, reason):
    cube = estimate("exact", metric, {"duration": "geometric", "scale": 5, "rho": 0.5} | grid)
    assert sorted(cube[f"{metric}_status"].values) == [Status.OK, Status.NOT_APPLICABLE]
    (given,) = reasons(cube, metric)
    assert given.startswith(reason)


def test_a_fixed_rate_gives_each_q_its_load():
    cube = solved("exact", ["content_mean"], p=0.99, rate=0.02, q=[0.1, 0.45, 0.5, 0.9])
    np.testing.assert_allclose(cube.rho, [0.2, 0.9, 1, 1.8])
    assert cube.content_mean_status.values.tolist() == [Status.OK] * 2 + [Status.UNSTABLE] * 2
    by_load = solved("exact", ["content_mean"], p=0.99, rho=0.9, q=0.45)
    assert cube.content_mean.sel(q=0.45).item() == pytest.approx(by_load.content_mean.item(), rel=1e-9, abs=0)


@pytest.mark.parametrize("arrivals", ["poisson", "bernoulli", "geometric"])
def test_the_closer_bound_lies_just_above_a_deep_tail(arrivals):
    point = SlottedPoint(rounded_law("geometric", "p", 0.7), 0.1, 0.06, 0.5, 3, arrivals=arrivals)
    levels = np.array([10.0, 40.0])
    exact = np.log(chain.solve(point, levels, ["overflow"])["overflow"].value)
    above = [Traffic.at(point).closer_log_bound(3 * b) for b in levels] - exact
    assert ((above > 0) & (above < 8)).all()


def test_leaving_out_the_falls_of_busy_slots_changes_no_digit(monkeypatch):
    point = SlottedPoint(rounded_law("geometric", "p", 0.7), 0.1, 0.06, 0.5, 3)
    levels = np.array([0.0, 3.0, 60.0])
    cut = refine.choose_truncation(Traffic.at(point), -200)
    assert cut.draining < 0.7 * cut.phases
    quick = chain.solve(point, levels, ["overflow"])["overflow"].value
    monkeypatch.setattr(Truncation, "with_fewer_draining", lambda self, *_: self)
    np.testing.assert_allclose(quick, chain.solve(point, levels, ["overflow"])["overflow"].value, rtol=1e-9)
