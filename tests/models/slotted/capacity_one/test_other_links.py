"""`exact` at a capacity of 1/m and under other starts than Poisson, against independent values."""

import numpy as np
import pytest
from scipy import sparse, special, stats
from scipy.sparse.linalg import spsolve

from sweep.common.status import Status
from sweep.laws.families import Deterministic, Exponential, Lognormal, Lomax, Pareto, Uniform, Weibull
from sweep.laws.rounded import Rounded
from sweep.laws.starts import STARTS
from sweep.models.slotted import capacity_one, chain
from sweep.models.slotted.points import SlottedPoint
from tests.support import estimate, run_here


def point(law, rho, m, arrivals, n):
    duration = Rounded(law)
    return SlottedPoint(duration, rho, rho / (m * n * duration.mean), n=n, c=1 / (m * n), arrivals=arrivals)


def solve(at, work, metric="overflow"):
    """`work` is m·B."""
    return capacity_one.solve(at, np.asarray(work, dtype=float) * at.c, [metric])[metric]


def assert_agrees(found, truth, rtol=0.0, atol=0.0):
    """The tolerances are the truth's own."""
    slack = rtol * truth + atol
    assert np.all((found.low - slack <= truth) & (truth <= found.high + slack))
    assert np.all(found.high - found.low <= 2e-6 * truth)


@pytest.mark.parametrize(
    ("m", "arrivals", "n"), [(2, "bernoulli", 1), (3, "geometric", 2), (7, "poisson", 1), (1, "bernoulli", 3)]
)
def test_geometric_sessions_agree_with_a_direct_solution(m, arrivals, n):
    p, rho, x, j = 0.4, 0.55, np.arange(20), np.arange(130 * m)
    at = point(Exponential.from_p(p), rho, m, arrivals, n)
    starts = {
        "poisson": stats.poisson(n * at.rate),
        "bernoulli": stats.binom(n, at.rate),
        "geometric": stats.nbinom(n, 1 / (1 + at.rate)),
    }[arrivals]
    P = stats.binom.pmf(x, x[:, None], p) @ starts.pmf(x - x[:, None])
    before, old, new = (a.ravel() for a in np.meshgrid(j, x, x, indexing="ij"))
    after = np.clip(before + m * new - 1, 0, j[-1])
    moves = sparse.csc_array((P[old, new], (after * x.size + new, before * x.size + old)))
    rest = spsolve((sparse.eye_array(moves.shape[0]) - moves).tocsc()[1:, 1:], moves[1:, [0]].toarray())
    chances = np.append(1, rest).reshape(j.size, x.size) / (1 + rest.sum())
    backlog, emitting, work = chances.sum(axis=1), chances @ P, np.arange(8 * m)

    assert_agrees(solve(at, work), np.array([backlog[k + 1 :].sum() for k in work]), 1e-9)
    # The i-th packet of a slot ends at the place j + m·i.
    late = [(emitting * np.clip(x - (k + 1 - j[:, None]).clip(0) // m, 0, None)).sum() for k in work]
    assert_agrees(solve(at, work, "delay_tail"), np.array(late) * m / rho, 1e-9)
    for name, law, size in [("backlog", backlog, j / m), ("content", emitting, j[:, None] / m + x)]:
        mean = (law * size).sum()
        assert_agrees(solve(at, [], f"{name}_mean"), mean, 1e-9)
        assert_agrees(solve(at, [], f"{name}_var"), (law * size**2).sum() - mean**2, 1e-9)


@pytest.mark.parametrize(
    ("p", "rho", "arrivals", "n", "top"),
    [(0.9, 1e-5, "bernoulli", 1, 100), (0.999, 0.9, "geometric", 1, 3e6), (0.2, 0.95, "bernoulli", 1, 600)],
)
def test_deep_tails_under_other_starts_agree_with_the_chain(p, rho, arrivals, n, top):
    at, levels = point(Exponential.from_p(p), rho, 1, arrivals, n), np.rint(np.linspace(0, top, 6))
    assert_agrees(solve(at, levels), chain.solve(at, levels / n, ["overflow"])["overflow"].value, 1e-7)


def plain_inversion(at, top):
    """The generating function as it stands, summed slot by slot on the whole circle. Good to about 1e-11."""
    m, count, s = round(1 / at.capacity), 6 * top, STARTS[at.arrivals].dispersion
    eta = m * (28 + 2j * np.pi * np.arange(count // 2 + 1)) / count
    z, y = np.exp(-eta / m), np.exp(-eta)
    tail = at.duration.tail(np.arange(int(1.4 * count / (m - 0.7))))

    def log_starts(u):
        """ln E[(1 + u)^N] for one source's starts N, times n."""
        return -s * at.n * special.log1p(-s * u) if s else at.n * u

    whole = at.rate * (1 - y) * np.polynomial.polynomial.polyval(y, tail)
    ratio, f = np.exp(log_starts(-whole)) / z, at.rate * (1 - y) / (1 + s * whole)
    rest = H = series = 0
    for t in reversed(range(tail.size)):
        series, rest = series * ratio + np.expm1(-H), rest + tail[t] * np.exp(-eta * t)
        H = H + log_starts(f * rest) * (t > 0)
    values = z / (1 - z) + (1 - at.rho) * np.exp(H) * (1 / (1 - ratio) + series)
    return (np.fft.irfft(values, count) * np.exp(28 * np.arange(count) / count))[1 : top + 2]


@pytest.mark.parametrize(
    ("law", "rho", "m", "arrivals", "n"),
    [
        (Pareto(1, 1.3), 0.9, 1, "geometric", 1),
        (Pareto(1, 1.05), 0.1, 5, "poisson", 1),
        (Lomax(30, 1.6), 0.8, 3, "bernoulli", 2),
        (Lognormal(9, 1.5), 0.5, 6, "geometric", 1),
        (Deterministic(60), 0.7, 4, "poisson", 1),
        (Uniform(90), 0.9, 2, "bernoulli", 1),
    ],
    ids=str,
)
def test_arcs_lose_no_periodic_term(law, rho, m, arrivals, n):
    at, top = point(law, rho, m, arrivals, n), min(150 * m, 600)
    assert_agrees(solve(at, range(top + 1)), plain_inversion(at, top), atol=1e-10)


@pytest.mark.parametrize(
    ("m", "arrivals"), [(1, "bernoulli"), (1, "geometric"), (4, "poisson"), (50, "bernoulli")]
)
def test_a_far_level_is_reached_by_one_long_session(m, arrivals):
    """While it lasts, the work grows by m − 1 + ρ a slot."""
    rho, work = 0.6, np.array([1e11, 1e15])
    limit = rho / (1 - rho) * special.zeta(1.5, work / (m - 1 + rho)) / (1 + special.zeta(1.5))
    assert_agrees(solve(point(Pareto(1, 1.5), rho, m, arrivals, 1), work), limit, 1e-8)


@pytest.mark.parametrize(
    ("law", "m", "arrivals"), [(Uniform(70.5), 1, "geometric"), (Weibull(2, 0.9), 3, "bernoulli")], ids=str
)
def test_moments_are_those_of_the_overflow(law, m, arrivals):
    at, work = point(law, 0.4, m, arrivals, 1), np.arange(1500)
    tail = solve(at, work).value
    mean, square = tail.sum() / m, tail @ (2 * work + 1) / m**2
    assert_agrees(solve(at, [], "backlog_mean"), mean, 1e-8)
    assert_agrees(solve(at, [], "backlog_var"), square - mean**2, 1e-8)


def test_one_bernoulli_source_of_single_packets_never_waits():
    grid = {"duration": "deterministic", "scale": 1, "rho": 0.9, "arrivals": "bernoulli", "b": [0, 3]}
    metrics = ["overflow", "delay_tail", "backlog_mean", "backlog_var"]
    cube = run_here({"model": "slotted", "estimators": ["exact"], "metrics": metrics, "grid": grid})
    for metric in metrics:
        assert (cube[f"{metric}_status"] == Status.OK).all()
        assert (cube[metric] == 0).all()


def test_it_applies_only_where_a_packet_takes_whole_slots():
    grid = {
        "duration": "lomax",
        "alpha": 1.4,
        "scale": 2,
        "rho": 0.5,
        "n": 3,
        "c": [1 / 21, 0.1, 1 / 3, 2 / 3],
        "b": 1,
    }
    status = estimate("exact", "delay_tail", grid).delay_tail_status.values.ravel()
    assert status.tolist() == [Status.OK, Status.NOT_APPLICABLE, Status.OK, Status.NOT_APPLICABLE]
