"""The simulator's parts, each against a plain restatement."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from sweep.laws.families import Exponential, Pareto
from sweep.laws.random import new_rng
from sweep.laws.rounded import Rounded
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator import emission, starts
from sweep.models.slotted.simulator.past import emission_variances
from sweep.models.slotted.simulator.queue import Link, Moments, Sum, integer_type, serve

PARETO = Rounded(Pareto(1.0, 1.5))


def masses_of(table):
    """The law that an alias table draws from, read off its bits."""
    kept = (table >> np.uint64(22)) / 2.0**42
    return (kept + np.bincount((table & np.uint64(2**22 - 1)).astype(int), 1 - kept, table.size)) / table.size


@pytest.mark.parametrize("duration", [PARETO, Rounded(Exponential.from_p(0.999)), Rounded(Exponential(0.0))])
def test_the_table_of_durations_holds_their_law(duration):
    expected = [duration.tail(1023), *duration.pmf(np.arange(1, 1024))]
    assert masses_of(starts.tabulate(duration).table) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("q", "live"), [(0.5, 2), (0.5, 790), (0.999, 5000), (1e-6, 1e6)])
def test_the_tables_of_packets_are_binomial(q, live):
    _, fewest, tables, offsets = emission.tabulate_binomials(q, live)
    for row in (0, len(tables) - 1):
        expected = stats.binom.pmf(offsets[row] + np.arange(256), fewest + row, q)
        assert masses_of(tables[row]) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("capacity", "levels", "first"),
    [
        ("1", np.arange(400), 0),
        ("2.5", np.array([0, 0.5, 2.5, 30]), 700),
        ("0.29", np.arange(3000) / 100, 0),
        ("1", 10**15 + np.arange(-300, 300, 30), 10**15),
        ("1.000003", np.arange(100) / 2, 3),
    ],
)
def test_the_queue_agrees_with_exact_fractions(capacity, levels, first):
    link, capacity, warm_up = Link.of(float(capacity)), Fraction(capacity), 300
    arrivals = np.random.default_rng(1).geometric(1 / (1 + 0.97 * float(capacity)), 3500) - 1
    backlog, backlogs, contents, waits = Fraction(first), [], [], []
    for packets in arrivals.tolist():
        waits.append([math.ceil((backlog + k + 1) / capacity) - 1 for k in range(packets)])
        contents.append(backlog + packets)
        backlogs.append(backlog := max(backlog + packets - capacity, 0))
    waits = [wait for slot in waits[warm_up:] for wait in slot]

    changes = np.diff(arrivals, prepend=0, append=0).astype(np.int32)[None]
    passed, sums = np.zeros(levels.size + 1, dtype=np.int64), np.zeros(len(Sum))
    units, whole = link.units(levels.astype(float)), integer_type(link, 1.0)
    serve(
        changes,
        np.array([first * link.packet]),
        np.array([0]),
        warm_up,
        link,
        whole,
        units,
        passed[None],
        sums[None],
        Moments(True, True),
    )

    ordered = np.sort(np.array(backlogs[warm_up:], dtype=object))
    at_most = np.searchsorted(ordered, [Fraction(str(level)) for level in levels], side="right")
    assert list(np.cumsum(passed)[:-1]) == list(at_most)
    for column, values in (
        (Sum.BACKLOG, backlogs[warm_up:]),
        (Sum.CONTENT, contents[warm_up:]),
        (Sum.WAIT, waits),
    ):
        expected = [float(sum(value**power for value in values)) for power in (1, 2)]
        assert sums[column : column + 2] == pytest.approx(expected, rel=1e-12, abs=0)
    assert sums[Sum.PACKETS] == len(waits)


@pytest.mark.parametrize(
    "detail",
    [
        {"detail": "markov", "q": 0.3, "burst": 6.0},
        {"detail": "markov", "q": 0.4, "burst": 1.0},
        {"detail": "nested", "q": 2.5, "inner": PARETO},
    ],
)
def test_a_session_emits_q_in_every_slot_with_the_variance_of_its_detail(detail):
    point, runs, slots = SlottedPoint(PARETO, 0.5, 0.1, **detail), 20_000, 20
    sessions = np.zeros((runs, slots + 1), dtype=np.int32)
    sessions[:, 0], sessions[:, -1] = 1, -1
    changes = np.zeros_like(sessions)
    rng = new_rng(np.random.SeedSequence(2))
    emission.add_first_sessions(rng, changes, sessions, emission.describe_spells(point))
    packets = changes.cumsum(axis=1)[:, :-1]
    assert packets.mean(axis=0) == pytest.approx(point.q, abs=4 * math.sqrt(point.q / runs))
    assert packets.cumsum(axis=1).var(axis=0) == pytest.approx(
        emission_variances(point)[1 : slots + 1], rel=0.04, abs=0
    )
