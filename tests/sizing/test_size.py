import json
import math

import pytest

import sweep
from tests.support import command, estimate

SESSIONS = {"duration": "lomax", "alpha": 1.5, "mean_duration": 60}
GEOMETRIC = {"duration": "geometric", "p": 0.8}


def overflow(traffic, estimator="large_deviation", **link):
    return estimate(estimator, "overflow", traffic | link).overflow.values


def test_duffields_three_steps():
    link = sweep.size(SESSIONS | {"rate": 0.006, "rho": 0.72, "delay": 8}, 1e-9)
    assert (link.solved_for, link.c, link.b, link.time_scale) == ("n", 0.5, 4, 191)
    assert link.time_between_sessions == pytest.approx(1 / 0.006, rel=1e-6, abs=0)
    fewer, enough = overflow(SESSIONS, rho=0.72, c=0.5, b=4, n=[link.n - 1, link.n])
    assert fewer > 1e-9 >= enough == pytest.approx(link.overflow, rel=1e-9, abs=0)
    assert "may not apply" in " ".join(str(link).split())


def test_without_a_buffer_n_follows_from_huis_formula():
    link = sweep.size(SESSIONS | {"rho": 0.5, "b": 0}, 1e-12)
    assert link.n == math.ceil(math.log(1e12) / (math.log(2) - 0.5))
    assert link.alternatives[0].b == 1
    assert "the model applies" in " ".join(str(link).split())


@pytest.mark.parametrize(("left_out", "solved"), [("b", "b"), ("rate", "rho"), ("c", "c")])
def test_each_missing_quantity_is_recovered(left_out, solved):
    known = {"rate": 0.006, "c": 0.5, "n": 200, "b": 3}
    target = float(overflow(SESSIONS, **known))
    link = sweep.size(SESSIONS | {key: value for key, value in known.items() if key != left_out}, target)
    assert link.solved_for == solved
    assert link.overflow <= target
    assert {key: getattr(link, key) for key in known} == pytest.approx(known, rel=1e-8, abs=0)


def test_a_delay_follows_the_capacity_that_is_solved_for():
    link = sweep.size(GEOMETRIC | {"rate": 0.1, "n": 50, "delay": 3}, 1e-6)
    assert link.b == pytest.approx(3 * link.c, rel=1e-6, abs=0)
    assert overflow(GEOMETRIC, rate=0.1, n=50, c=link.c, b=link.b) == pytest.approx(1e-6, rel=1e-6, abs=0)


def test_more_buffer_is_weighed_against_less_load():
    link = sweep.size(GEOMETRIC | {"rho": 0.7, "b": 2}, 1e-6)
    assert len(link.alternatives) == 4
    for other in link.alternatives:
        alone = overflow(GEOMETRIC, n=link.n, b=other.b, rho=other.rho)
        assert other.overflow == pytest.approx(alone, rel=1e-9, abs=0)
    lighter = overflow(GEOMETRIC, n=link.n, b=2, rho=link.equivalent_rho)
    assert lighter == pytest.approx(overflow(GEOMETRIC, n=link.n, b=4, rho=0.7), rel=1e-6, abs=0)


def test_an_exact_buffer_is_the_fewest_whole_packets():
    traffic = GEOMETRIC | {"rho": 0.5, "n": 4}
    packets = round(4 * sweep.size(traffic, 1e-7, estimator="exact").b)
    fewer, enough = overflow(traffic, "exact", b=[(packets - 1) / 4, packets / 4])
    assert fewer > 1e-7 >= enough


def test_an_exact_link_has_a_whole_capacity():
    traffic = GEOMETRIC | {"rho": 0.5, "c": 0.25, "b": 2}
    n = sweep.size(traffic, 1e-4, estimator="exact").n
    fewer, enough = overflow(traffic, "exact", n=[n - 4, n])
    assert fewer > 1e-4 >= enough


@pytest.mark.parametrize("rate", [0.1, 0.13])
def test_an_exact_capacity_is_the_fewest_whole_packets(rate):
    traffic = GEOMETRIC | {"rate": rate, "n": 4, "b": 2}
    link = sweep.size(traffic, 1e-4, estimator="exact")
    fewer, enough = overflow(traffic, "exact", c=[link.c - 1 / 4, link.c])
    assert fewer > 1e-4 >= enough
    assert not link.notes


def test_the_only_link_that_an_estimator_knows_is_tried():
    traffic = SESSIONS | {"rho": 0.1, "b": 1}
    target = 1.01 * overflow(traffic, "exact").item()
    assert sweep.size(traffic, target).n > 1
    assert sweep.size(traffic, target, estimator="exact").n == 1


def test_the_printed_answer_meets_the_target():
    traffic = {"duration": "geometric", "p": 0.7, "rho": 0.6, "n": 7}
    printed = str(sweep.size(traffic, 1e-5, estimator="exact")).split()[2]
    assert printed == "8.28572"  # 58/7, of which 8.28571 would hold only 57 packets
    assert overflow(traffic, "exact", b=float(printed)) <= 1e-5


def test_sampling_finds_the_exact_answer():
    # The chain gives 1.45e-14 at n = 40, and each source is worth a factor of 2.
    link = sweep.size(GEOMETRIC | {"rho": 0.5, "b": 3}, 2e-14, estimator="importance_sampling")
    assert link.n == 40
    assert "upper limit meets the target" in " ".join(link.notes)


@pytest.mark.parametrize(
    ("traffic", "key", "value"), [({"rho": 0.1, "n": 100}, "b", 0), ({"rho": 0.1, "b": 1000}, "n", 1)]
)
def test_a_target_that_is_met_from_the_start(traffic, key, value):
    link = sweep.size(GEOMETRIC | traffic, 1e-6)
    assert getattr(link, key) == value
    assert link.notes[0].startswith("The target is met")


@pytest.mark.parametrize(
    ("traffic", "estimator", "message"),
    [
        (SESSIONS | {"rho": 0.9, "n": 3}, "large_deviation", r"out of reach: even with b = 1e\+15"),
        (SESSIONS | {"rho": 0.5, "b": 0}, "large_buffer", r"out of reach: even with n = 1e\+09"),
        (SESSIONS | {"n": 1, "c": 0.1, "b": 0}, "large_deviation", "out of reach: even with rho = 1e-12"),
        (SESSIONS | {"rate": 0.02, "b": 1}, "large_deviation", "out of reach: at a load of 1.2"),
        (SESSIONS | {"rho": 0.5, "n": 7}, "exact", "`exact` does not apply .* needs geometric"),
        (SESSIONS | {"rho": 0.5}, "large_deviation", "n and b: are missing"),
        (SESSIONS | {"rho": 0.5, "n": 2, "b": 1}, "large_deviation", "nothing is left to solve for"),
        (SESSIONS | {"rho": 0.5, "b": 1, "delay": 1}, "large_deviation", "delay: says what `b` says"),
        (SESSIONS | {"rho": 0.5, "delay": -1}, "large_deviation", "delay = -1: must be"),
        (SESSIONS | {"rho": 0.5, "c": 10, "delay": 1e15}, "large_deviation", r"comes to b = 1e\+16"),
        (SESSIONS | {"rho": 1e-30, "rate": 0.1, "b": 1}, "large_deviation", r"comes to c = 6e\+30"),
        (SESSIONS | {"rho": [0.5, 0.6], "b": 1}, "large_deviation", "takes a single value"),
        (SESSIONS | {"rho": 0.5, "rate": 0.1, "c": 1, "b": 1}, "large_deviation", "not both"),
        (SESSIONS | {"rho": 0.5, "B": 10}, "large_deviation", "is ambiguous"),
        (SESSIONS | {"rho": 0.5, "b": 1, "q": 2}, "large_deviation", "q ≤ 1"),
    ],
)
def test_a_request_without_an_answer_says_why(traffic, estimator, message):
    with pytest.raises(sweep.SpecError, match=message):
        sweep.size(traffic, 1e-9, estimator=estimator)


def test_all_mistakes_come_at_once():
    with pytest.raises(sweep.SpecError, match=r"(?s)4 mistakes.*`rho`.*alpha = 1.*overflow = 2.*`exact`"):
        sweep.size({"duration": "pareto", "rh": 0.5, "alpha": 1, "b": 1}, 2, estimator="exat")


def test_the_command_gives_what_python_gives():
    done = command("size", "duration=Geometric", "p=0.8", "ρ=0.7", "delay=2", "--overflow", "1e-6", "--json")
    assert json.loads(done.stdout)["n"] == sweep.size(GEOMETRIC | {"rho": 0.7, "b": 2}, 1e-6).n


def test_the_command_refuses_a_stray_word():
    done = command("size", "geometric", "--overflow", "1e-6")
    assert done.returncode == 2
    assert "is not KEY=VALUE" in done.stderr


def test_an_exact_zero_that_is_round_off_does_not_meet_a_smaller_target():
    with pytest.raises(sweep.SweepError, match="lost in round-off"):
        sweep.size(
            {"duration": "weibull", "beta": 0.7, "scale": 2, "rho": 0.5, "n": 1}, 1e-25, estimator="exact"
        )
