"""A link in units, against the same link in slots, and its check."""

import json
import math

import pytest

import sweep
from sweep.sizing import progress, real_link
from sweep.sizing.check import Check
from tests.support import command, estimate

# A slot is 1.2 ms, so these last 5 slots.
FLOWS = {"flow_rate": "10Mbit/s", "duration": "geometric", "mean_duration": "6ms"}
LINK = {"capacity": "40Mbit/s", "traffic": "24 Mbps", "buffer": "45kB"}
SLOTS = {"duration": "geometric", "mean_duration": 5, "c": 4, "rho": 0.6, "b": 30}


def without(keys, *names):
    return {key: value for key, value in keys.items() if key not in names}


def test_a_given_link_has_the_values_of_the_same_link_in_slots():
    link = sweep.size(FLOWS | LINK)
    assert (link.c, link.b, link.mean_duration, link.delay_seconds) == (4, 30, 5, 0.009)
    for got, name, metric in (
        (link.overflow, "level_crossing", "overflow"),
        (link.loss, "scaled_overflow", "loss"),
        (link.overflow_bound, "benes_bound", "overflow"),
        (link.check.value, "exact", "overflow"),
    ):
        assert got == pytest.approx(estimate(name, metric, SLOTS)[metric].item(), rel=1e-6, abs=0)
    assert "agrees" in link.notes[-1]
    assert len(repr(link)) < 120


@pytest.mark.parametrize("metric", ["overflow", "loss"])
@pytest.mark.parametrize("unknown", LINK)
def test_solving_gives_back_the_link(unknown, metric):
    target = getattr(sweep.size(FLOWS | LINK, check="0s"), metric) * 1.001
    link = sweep.size(FLOWS | without(LINK, unknown), **{metric: target}, check="0s")
    found = link.capacity_bps, link.traffic_bps, link.buffer_bytes
    assert found == pytest.approx((40e6, 24e6, 45e3), rel=0.04, abs=0)
    assert getattr(link, metric) <= target
    assert link.safe.capacity_bps >= link.capacity_bps
    assert link.safe.buffer_bytes >= link.buffer_bytes
    assert link.safe.traffic_bps <= link.traffic_bps * (1 + 1e-9)


def test_a_loss_in_slots_agrees_with_one_in_units():
    in_units = sweep.size(FLOWS | without(LINK, "traffic"), loss=1e-4, check="0s")
    in_slots = sweep.size(without(SLOTS, "rho") | {"n": 1}, loss=1e-4)
    assert in_slots.rho == pytest.approx(in_units.traffic_bps / 40e6, rel=1e-3, abs=0)
    assert "a loss of 0.0001, by scaled_overflow" in str(in_slots)


def test_a_loss_at_a_fractional_capacity_is_checked_between_whole_ones():
    check = sweep.size(FLOWS | LINK | {"capacity": "45Mbit/s"}, loss=1e-3).check
    ends = [estimate("exact", "loss", SLOTS | {"c": c, "rho": 2.4 / c}).loss.item() for c in (5, 4)]
    assert [check.low, check.high] == pytest.approx(ends, rel=1e-4, abs=0)


def test_a_sampled_check_runs_in_its_own_process_and_can_be_cut_off():
    keys = FLOWS | LINK | {"duration": "uniform"}
    link = sweep.size(keys, check="200s")
    assert link.check.estimator == "importance_sampling"
    assert link.check.low / 1.5 < link.overflow < link.check.high * 1.5
    cut = sweep.size(keys, check="1ms")
    assert math.isnan(cut.check.value)
    assert "--check" in cut.notes[-1]


def test_where_exact_has_only_limits_the_sampler_is_tried_too(monkeypatch):
    sampled = Check("importance_sampling", "loss", 1e-6, 9e-7, 2e-6)
    keys = {"flow_rate": "5Mbit/s", "duration": "exponential", "mean_duration": "10s"}
    keys |= {"capacity": "10.221Gbit/s", "traffic": "9.5Gbit/s", "buffer": "12MB"}
    monkeypatch.setattr("sweep.sizing.check._QUICK_SECONDS", 20)
    for found, expected in ((sampled, "importance_sampling"), (Check("", "", reason="late"), "exact")):
        monkeypatch.setattr("sweep.sizing.check._within", lambda *_, found=found: [found])
        assert sweep.size(keys, loss=1e-6).check.estimator == expected


def test_the_safe_answer_meets_a_loss_that_exceeds_the_overflow():
    keys = FLOWS | {"capacity": "20Mbit/s", "traffic": "1Mbit/s"}
    link = sweep.size(keys, loss=1e-4, check="0s")
    assert link.loss > 2 * link.overflow
    slots = SLOTS | {"c": 2, "rho": 0.05, "b": link.safe.buffer_bytes / 1500}
    assert estimate("exact", "loss", slots).loss.item() <= 1e-4


def test_unconverged_trials_guide_the_search_and_are_reported(monkeypatch):
    keys = FLOWS | without(LINK, "traffic")
    sure = sweep.size(keys, 1e-4, check="0s")
    monkeypatch.setattr("sweep.models.slotted.crossings.series.Crossings.converged", False)
    unsure = sweep.size(keys, 1e-4, check="0s")
    assert unsure.traffic_bps == sure.traffic_bps
    assert "unconverged" in unsure.notes[0]


def test_a_check_that_disagrees_says_so():
    (note,) = real_link._verdict(Check("exact", "loss", 3e-6, 3e-6, 3e-6), 1e-6, 1e-6)
    assert "disagrees" in note
    assert "above the target" in note


def test_a_check_does_not_agree_just_because_one_of_its_limits_does():
    (note,) = real_link._verdict(Check("importance_sampling", "loss", 1.7e-6, 1.4e-6, 2e-6), 1e-6, 1e-5)
    assert note == "The check gives 1.7 times the answer's loss."


def test_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    sweep.size(FLOWS | LINK | {"duration": "uniform"}, check="0.3s")
    assert " s)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({"capacity": 1000}, "has no unit"),
        ({"buffer": "2mb"}, "Mbit or MB"),
        ({"buffer": "250ms"}, "as `delay`"),
        ({"b": 10}, "Give `buffer` instead"),
        ({"rho": 0.5}, "Give one of them"),
        ({"mean_duration": "1ms"}, "smaller `packet`"),
        ({"traffic": "1Gbit/s"}, "not below the capacity"),
        ({"capcity": "1Gbit/s"}, "Did you mean `capacity`"),
    ],
)
def test_a_mistake_gets_its_remedy(change, remedy):
    with pytest.raises(sweep.SpecError, match=remedy):
        sweep.size(FLOWS | LINK | change)


def test_the_command_takes_a_unit_after_a_space():
    pairs = " ".join(f"{key}={value}" for key, value in (FLOWS | LINK).items()).split()
    link = json.loads(command("size", *pairs, "--json", "--check", "0s").stdout)
    assert (link["capacity_bps"], link["traffic_bps"], link["target"]) == (40e6, 24e6, None)
