import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.common.status import Status
from sweep.models.estimator import Estimate
from sweep.models.slotted.model import MODEL
from sweep.numerics.floats import snap
from sweep.sizing.evaluator import OverflowEvaluator, Reading
from tests.sizing.test_size import GEOMETRIC, overflow

PARETO = {"duration": "pareto", "alpha": 1.5, "mean_duration": 3333}


def test_the_fewest_sources_are_found_on_a_sawtooth_of_capacity():
    traffic = {"duration": "geometric", "scale": 2, "rho": 0.3, "c": 0.25, "b": 0}
    link = sweep.size(traffic, 0.052, estimator="simulation")
    assert link.n == 8
    assert "More sources can miss the target, as n = 9 does" in " ".join(link.notes)


@pytest.mark.parametrize(("c", "b"), [(0.25, 0), (0.37, 0), (0.5, 0.1), (0.4, 0.15), (2**-0.5, 1 / 7)])
@pytest.mark.parametrize("rho", [0.3, 0.7])
def test_the_search_finds_what_trying_every_n_does(monkeypatch, c, b, rho):
    """On the chance that one slot's packets exceed capacity and buffer, which has steep teeth."""

    def chance(n, c, b, rho):
        return stats.poisson.sf(np.floor(snap(n * c)) + np.floor(snap(n * b)), n * c * rho)

    def read(self, link):
        return Reading(*[np.log(max(chance(link.n, link.c, link.b, link.rho), 1e-300))] * 3)

    monkeypatch.setattr(OverflowEvaluator, "_read", read)
    every = chance(np.arange(1, 61), c, b, rho)
    assert (np.diff(every) > 0).any()
    for target in every[::7] * 1.0001:
        link = sweep.size(GEOMETRIC | {"rho": rho, "c": c, "b": b}, target, estimator="simulation")
        assert link.n == np.argmax(every <= target) + 1


@pytest.mark.parametrize(
    ("traffic", "estimator"),
    [
        (GEOMETRIC | {"rho": 0.5, "n": 1}, "taylor_3"),
        (GEOMETRIC | {"b": 5, "n": 1}, "taylor_3"),
        (GEOMETRIC | {"b": 50, "rho": 0.5}, "taylor_3"),
        ({"duration": "deterministic", "scale": 3, "rho": 0.1, "n": 1}, "light_traffic"),
    ],
)
def test_a_zero_for_want_of_terms_meets_no_target(traffic, estimator):
    with pytest.raises(sweep.SpecError, match="an overflow of 0, only because"):
        sweep.size(traffic, 1e-6, estimator=estimator)


def stand_in(monkeypatch, curve):
    """An approximation with the given overflow."""
    monkeypatch.setattr(
        type(MODEL.estimators["heavy_traffic"]),
        "evaluate",
        lambda self, points, levels, metric: curve(points.rho[:, None], levels[None, :]),
    )
    return "heavy_traffic"


@pytest.mark.parametrize(
    ("given", "curve"),
    [
        ({"b": 1}, lambda rho, b: rho - 0.3),
        ({"rho": 0.5}, lambda rho, b: 1 - b / 7),
        ({"rho": 0.5}, lambda rho, b: np.where(b < 3, 4, 1e-9)),
        ({"rho": 0.5}, lambda rho, b: 2 + 0 * b),
    ],
)
def test_an_answer_beside_a_value_that_is_no_probability_is_refused(monkeypatch, given, curve):
    with pytest.raises(sweep.SpecError, match="which is no probability"):
        sweep.size(GEOMETRIC | {"n": 1} | given, 1e-6, estimator=stand_in(monkeypatch, curve))


def test_a_series_answers_where_it_has_terms():
    traffic = {"duration": "geometric", "p": 0.5, "n": 4, "c": 0.25, "rho": 0.1, "q": 0.1}
    link = sweep.size(traffic, 1e-3, estimator="taylor_3")
    assert link.b == pytest.approx(sweep.size(traffic, 1e-3, estimator="exact").b, rel=1e-9, abs=0)


def test_an_answer_is_not_taken_from_a_dip():
    traffic = {"duration": "deterministic", "scale": 3, "n": 1, "rho": 0.01}
    link = sweep.size(traffic, 2e-6, estimator="interpolation_2")
    levels = np.linspace(0, 10, 1001)
    misses = overflow(traffic, "interpolation_2", b=levels) > 2e-6
    assert link.b == pytest.approx(levels[misses].max(), abs=0.01)
    assert "is not monotone in b" in link.notes[0]


def test_an_underflow_meets_the_target():
    assert sweep.size(GEOMETRIC | {"rho": 0.1, "b": 1e5}, 1e-6).n == 1


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_value_that_is_lost_meets_a_target_above_its_upper_limit(monkeypatch, value):
    def solve(self, point, levels, metrics):
        lost = levels > 10
        known = np.exp(-levels)
        limits = np.where(lost, value, known), np.where(lost, 0, known), np.where(lost, 1e-5, known)
        return {"overflow": Estimate(*limits).flag(lost, Status.UNCONVERGED, "lost")}

    monkeypatch.setattr(type(MODEL.estimators["exact"]), "solve", solve)
    traffic = GEOMETRIC | {"rho": 0.5, "n": 1}
    link = sweep.size(traffic, 2e-5, estimator="exact")
    assert (link.b, link.overflow) == (11, pytest.approx(1e-5, rel=1e-9, abs=0))
    assert sweep.size(traffic, 1e-3, estimator="exact").b == 7
    with pytest.raises(sweep.SpecError, match=r"cannot tell .*\(lost\)"):
        sweep.size(traffic, 9e-6, estimator="exact")


@pytest.mark.parametrize(("n", "c"), [(1, 100), (100, 1)])
def test_an_estimator_that_depends_on_the_split_says_so(n, c):
    traffic = PARETO | {"rho": 0.8, "n": n, "c": c}
    notes = " ".join(sweep.size(traffic, 1e-3, estimator="large_buffer").notes)
    assert "depends on how the link is split" in notes
    assert "can be far too low" in notes
    closer, _ = sweep.size(traffic, 1e-3).notes
    assert "`level_crossing` is usually much closer" in closer


def test_an_approximation_is_checked_where_that_is_quick():
    traffic = {"duration": "lomax", "alpha": 3, "scale": 3, "n": 1, "rho": 0.5}
    link = sweep.size(traffic, 1e-6, estimator="heavy_traffic")
    assert f"far too low here: `exact` gives {overflow(traffic, 'exact', b=link.b):.2e}" in link.notes[0]


@pytest.mark.parametrize(("n", "verdict"), [(15, "may not apply"), (16, "the model applies")])
def test_the_verdict_says_at_which_split_it_turns(n, verdict):
    text = " ".join(str(sweep.size(PARETO | {"n": n, "c": 100 / n, "b": 1000 / n}, 1e-3)).split())
    assert verdict in text
    assert "rests on what a source is" in text
    assert "more than 15 independent sources" in text
