"""An estimator's results and its version move together, or a resumed cube would mix two methods."""

import pytest

from sweep.models.packet.estimators import simulation
from sweep.models.replication import simulator
from tests import pins

PINNED = pins.load()
REMEDY = "give the estimator a new version if its results changed, and run `python -m tests.pins`"


@pytest.mark.parametrize("key", pins.ESTIMATORS)
def test_results_and_version_are_as_pinned(key):
    assert key in PINNED, REMEDY
    found = pins.results(key)
    assert found, "no grid in tests/pins.py suits this estimator"
    assert pins.moved(key, PINNED[key]["results"], found) == [], REMEDY
    assert found.keys() == PINNED[key]["results"].keys(), REMEDY
    assert pins.ESTIMATORS[key].version == PINNED[key]["version"], REMEDY


def test_a_cost_constant_is_noticed(monkeypatch):
    monkeypatch.setattr(simulation, "_SECONDS_PER_SESSION", simulation._SECONDS_PER_SESSION * 1.05)
    monkeypatch.setattr(simulator, "_plan", simulator._plan.__wrapped__)
    key = "packet/simulation"
    assert pins.moved(key, PINNED[key]["results"], pins.results(key))
