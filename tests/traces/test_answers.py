"""The replay against exact arithmetic, and the fit against traffic whose model is known."""

import json
import math
import tomllib
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.traces import fit
from sweep.traces.replay import Replay
from tests.support import command, run_here
from tests.traces.logs import FLOWS, PLAIN, saved


def sessions(seconds, rate=40, seed=1):
    """Lomax durations of α = 2.5 and scale 0.3 s, at 1 Mbit/s each."""
    rng = np.random.default_rng(seed)
    slots = np.ceil(30 * rng.pareto(2.5, seconds * rate))
    starts = rng.uniform(0, seconds, slots.size)
    return pd.DataFrame({"start": starts, "duration": slots / 100, "bytes": 1250 * slots})


def test_the_replay_is_lindleys_recursion_and_a_tie_is_no_overflow():
    thirds = np.random.default_rng(0).integers(0, 6, 500)
    backlog = held = lost = over = 0
    for work in (Fraction(int(third), 3) for third in thirds):
        backlog, held = max(backlog + work - 1, 0), max(held + work - 1, 0)
        over, lost, held = over + (backlog > 2), lost + max(held - 2, 0), min(held, 2)
    replay = Replay(thirds / 3, slot=1, delay=2)
    assert replay.at(8).overflow == over / 500
    assert replay.at(8).loss == pytest.approx(float(3 * lost / int(thirds.sum())), rel=1e-9, abs=0)
    for metric in ("overflow", "loss"):
        least = replay.capacity_for(metric, 0.01)
        assert getattr(replay.at(least), metric) <= 0.01 < getattr(replay.at(0.9999 * least), metric)


def test_the_models_curve_is_the_sum_of_its_covariances():
    tail = (1 + np.arange(2_000_000) / 7) ** -2.5
    correlation = np.cumsum(tail[::-1])[::-1] / tail.sum()
    widths = np.array([1, 2, 30, 5000])
    direct = [m + 2 * (m - np.arange(1, m)) @ correlation[1:m] for m in widths]
    assert fit._growth(2.5, 7, widths) == pytest.approx(direct, rel=1e-3, abs=0)


def test_the_fit_finds_known_sessions_and_foretells_growth():
    answer = sweep.trace(sessions(2000), "100ms", 1e-2, growth=5)
    assert answer.model.packet_bytes == pytest.approx(1250, rel=0.05, abs=0)
    assert answer.model.sessions == pytest.approx(8.2, rel=0.05, abs=0)
    grown = sweep.trace(sessions(2000, rate=200, seed=2), "100ms", 1e-2)
    assert answer.model.capacity_bps == pytest.approx(grown.replay.capacity_bps, rel=0.08, abs=0)
    assert len(repr(answer)) < 140


def test_the_model_gives_a_link_the_same_loss_whether_it_is_sized_or_evaluated():
    burst = pd.DataFrame({"start": [50], "duration": [0.01], "bytes": [1.5e6]})
    flows = pd.concat([sessions(100), burst])
    sized = sweep.trace(flows, "100ms", loss=1e-3).model
    given = sweep.trace(flows, "100ms", capacity=f"{sized.capacity_bps}bit/s").model
    assert (given.estimator, given.loss) == (sized.estimator, pytest.approx(sized.loss, rel=1e-6, abs=0))


def test_a_log_of_ended_flows_is_read_from_its_first_end():
    flows = pd.concat([sessions(20), pd.DataFrame({"start": [-60], "duration": [61], "bytes": [6100]})])
    cut, whole = (sweep.trace(flows, "100ms", capacity="1Mbit/s", from_=since) for since in (None, "0s"))
    assert whole.seconds - cut.seconds == pytest.approx(60, abs=0.5)
    assert any("--from 0s" in note for note in cut.notes)
    assert any("halves" in note for note in whole.notes)
    assert any("hides bursts" in note for note in whole.notes)


def test_a_window_keeps_the_share_of_each_flow_that_lies_in_it():
    flows = pd.DataFrame({"start": "2024-03-15 10:00:00", "duration": 4.0, "bytes": [400, 9], "in": [4, 1]})
    window = {"from_": "2024-03-15T11:00:01+01:00", "to": "2s", "where": "in=4"}
    answer = sweep.trace(flows, "100ms", 1e-6, **window)
    assert (answer.rows, answer.seconds, answer.bytes) == (1, 1, 100)
    assert math.isnan(answer.model.capacity_bps)
    assert any("rarer than" in note for note in answer.notes)


def test_the_spec_runs_and_a_files_name_stays_text(tmp_path):
    path = tmp_path / '$\\bad{"\n[grid]\x1b$.csv'
    sessions(60).to_csv(path, index=False)
    answer = sweep.trace(path, "100ms", 1e-2, spec=tmp_path / "fit.toml", plot=tmp_path / "fit.svg")
    spec = tomllib.loads((tmp_path / "fit.toml").read_text(encoding="utf-8"))
    assert '$\\bad{" [grid] $.csv' in spec["title"]
    assert "[grid] $.csv" in (tmp_path / "fit.svg").read_text(encoding="utf-8")
    c = answer.model.capacity_bps * 0.01 / 8 / answer.model.packet_bytes
    spec["grid"] |= {
        key: min(spec["grid"][key], key=lambda x, at=at: abs(x - at)) for key, at in (("c", c), ("b", 10 * c))
    }
    overflow = run_here(spec).overflow.sel(estimator=answer.model.estimator).item()
    assert overflow == pytest.approx(answer.model.overflow, rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, "exactly one"),
        ({"capacity": "30"}, "no unit"),
        ({"overflow": 0.1, "from_": "yesterday"}, "must be a date"),
        ({"overflow": 0.1, "from_": "1h"}, "No traffic"),
        ({"overflow": 0.1, "where": "proto=tcp"}, "no column `proto`"),
        ({"overflow": 0.1, "where": "note=tea"}, "--where leaves out"),
        ({"overflow": 0.1, "plot": "a.txt"}, "End its name"),
    ],
)
def test_a_mistake_gets_its_remedy(options, remedy, tmp_path):
    with pytest.raises(sweep.SpecError, match=remedy):
        sweep.trace(saved(tmp_path, PLAIN), "100ms", **options)


def test_the_command_prints_json(tmp_path):
    options = ("--delay", "100ms", "--capacity", "3Mbit/s", "--from", "0s", "--json")
    answer = json.loads(command("trace", saved(tmp_path, PLAIN), *options).stdout)
    assert (answer["rows"], answer["bytes"]) == (40, sum(flow[2] for flow in FLOWS))
    assert answer["replay"]["capacity_bps"] == answer["model"]["capacity_bps"] == 3e6
    assert 0 <= answer["replay"]["overflow"] < answer["model"]["overflow"] + 0.1
