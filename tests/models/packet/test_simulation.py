import numpy as np
import pytest

from sweep.common.status import Status
from sweep.laws.draws import pack_service
from sweep.laws.families import Deterministic, Exponential, Lomax, Pareto
from sweep.laws.random import new_rng
from sweep.models.packet.points import PacketPoint
from sweep.models.packet.simulator.arrivals import begin, describe_arrivals, new_stream
from sweep.models.packet.simulator.past import plan_past, rise_in_far_past
from sweep.models.packet.simulator.replications import recent_past
from tests.support import estimate, reasons, run_here

METRICS = ["wait_mean", "wait_tail", "gap_tail", "void"]


def run(estimator, grid, metrics=METRICS, **settings):
    spec = {"model": "packet", "estimators": [estimator], "metrics": metrics, "grid": grid}
    return run_here(spec | settings).isel(estimator=0, drop=True)


def covered(simulated, exact, metrics):
    """For each `ok` cell, whether its interval holds the exact value."""
    holds = [(simulated[f"{m}_low"] <= exact[m]) & (exact[m] <= simulated[f"{m}_high"]) for m in metrics]
    ok = [simulated[f"{m}_status"] == Status.OK for m in metrics]
    return np.concatenate([each.values[where.values] for each, where in zip(holds, ok, strict=True)])


# A Weibull law of shape 1 is exponential, but is simulated session by session.
@pytest.mark.parametrize("law", [{"duration": "exponential"}, {"duration": "weibull", "beta": 1}])
@pytest.mark.parametrize("cap", [{}, {"max_sessions": 3}])
def test_intervals_cover_the_exact_values(law, cap):
    grid = {
        "mean_duration": [1, 30, 3000],
        "rho": [0.3, 0.7, 0.99],
        "n": 2,
        "scv": [0.4, 4],
        "t": [0.5, 3, 30],
    }
    metrics = METRICS[:2] if cap else METRICS
    exact = run("exact", grid | cap | {"duration": "exponential"}, metrics)
    hits = covered(run("simulation", grid | cap | law, metrics, simulation={"budget": 2e5}), exact, metrics)
    assert hits.size > 20 * len(metrics)
    assert hits.mean() >= 0.9


def test_intervals_cover_the_gaps_of_every_law():
    hits = []
    for law in ("deterministic", "uniform", "pareto", "lomax", "weibull", "lognormal"):
        shape = {
            "pareto": {"alpha": 1.2},
            "lomax": {"alpha": 1.5},
            "weibull": {"beta": 0.4},
            "lognormal": {"sigma": 2},
        }
        grid = {
            "duration": law,
            "mean_duration": [1, 20],
            "rho": np.linspace(0.3, 0.8, 8),
            "n": 2,
            "t": [1, 6],
        } | shape.get(law, {})
        simulated = run("simulation", grid, METRICS[2:], simulation={"budget": 1e5})
        hits.extend(covered(simulated, run("exact", grid, METRICS[2:]), METRICS[2:]))
    assert len(hits) > 80
    assert np.mean(hits) >= 0.9


def test_deterministic_service_among_many_sessions_gives_the_md1_queue():
    grid = {"duration": "uniform", "scale": 0.01, "rho": 0.5, "n": 300, "scv": 0}
    cube = run("simulation", grid, ["wait_mean"], simulation={"budget": 5e5})
    assert cube.wait_mean.item() == pytest.approx(0.5, rel=0.02, abs=0)


@pytest.mark.parametrize(
    "point",
    [
        PacketPoint(Pareto(1.0, 1.1), rho=0.5, n=0.5),
        PacketPoint(Pareto(3.0, 1.2), rho=0.7, n=2.0, max_sessions=3),
        PacketPoint(Lomax(0.05, 1.3), rho=0.7, n=1.0),
        PacketPoint(Deterministic(1e4), rho=0.8, n=1.0),
        PacketPoint(Exponential(1e3), rho=0.8, n=1.0, max_sessions=1),
    ],
)
def test_a_run_starts_empty_with_the_stationary_probability(point):
    rng, source, runs = new_rng(np.random.SeedSequence(4)), describe_arrivals(point), 4000
    stream, past, blocks = new_stream(source), new_stream(source), np.empty((2, 256))
    with np.errstate(all="ignore"):
        stages = plan_past(point, 200.0, 1e-6).stages
    empty = 0
    for _ in range(runs):
        begin(rng, source, stream, past)
        work, below_peak, _ = recent_past(
            rng, source, past, pack_service(point.service), 200.0, blocks, np.empty(0)
        )
        empty += work + rise_in_far_past(rng, source, past, stages, 2.0, below_peak) == 0
    assert empty / runs == pytest.approx(1 - point.rho, abs=3.5 * np.sqrt(point.rho * (1 - point.rho) / runs))


def test_a_cell_does_not_depend_on_the_other_levels_and_metrics():
    grid, budget = (
        {"duration": "lomax", "alpha": 2.5, "mean_duration": 5, "rho": 0.5, "n": 3},
        {"budget": 1e5},
    )
    together = run("simulation", grid | {"t": [0, 0.7, 2, 5, 9]}, simulation=budget).sel(t=2)
    for metric in METRICS:
        level = {} if metric == "wait_mean" else {"t": 2}
        alone = run("simulation", grid | level, [metric], simulation=budget)
        for name in (metric, f"{metric}_low", f"{metric}_high"):
            assert alone[name].item() == together[name].item()


def test_no_finite_number_stands_for_an_infinite_mean():
    grid = {"duration": "pareto", "alpha": 1.4, "rho": 0.8, "n": 2, "max_sessions": [2, np.inf]}
    cube = estimate("simulation", "wait_mean", grid, "packet")
    assert np.isnan(cube.wait_mean).all()
    assert reasons(cube, "wait_mean") == {"needs a finite mean, and here it is infinite"}


def test_an_overload_too_rare_to_be_seen_is_not_passed_over():
    grid = {"duration": "exponential", "mean_duration": 1e8, "rho": 0.3, "n": 5}
    cube = run("simulation", grid, ["wait_mean"], simulation={"budget": 1e5})
    assert cube.wait_mean < run("exact", grid, ["wait_mean"]).wait_mean / 10
    assert cube.wait_mean_status == Status.UNCONVERGED
