import csv
import io
import json

import numpy as np
import pytest

from sweep.analysis import selection, wording
from sweep.common.status import Status
from tests.analysis.handmade import INF, NAN, cube, line, sample, surface, two_laws


def test_in_full_it_shows_every_law_in_eighty_columns(cli):
    result = cli("compare", two_laws(), "--full")
    assert result.status == 0
    assert max(map(len, result.out.splitlines())) <= 80
    words = " ".join(result.out.split())
    for expected in (
        "pareto sessions",
        "geometric sessions",
        "Reference: exact in 54 of 72 cells.",
        "light ranks first: within 10% in 74% of its 54 cells (of 72), with a median error of 5.0%.",
        "1 light 54/72 1/1 5.0% 34% 74% 0% 0%",
        "light −45% −0.10% −45% alpha=1.5 rho=0.9 b=50",
        "long-range dependence light 27/36",
        "light 36 b ≤ 10",
    ):
        assert expected in words


def test_regimes_selections_and_a_tolerance(cli):
    options = ("--sel", "ρ=0.7:", "--sel", "b=1,10", "--by", "rho=0.9", "-t", "25%", "-e", "heavy")
    rows = list(csv.DictReader(io.StringIO(cli("compare", surface(), *options, "--format", "csv").out)))
    found = [(row["regime"], row["estimator"], int(row["cells"]), float(row["within"])) for row in rows]
    assert found == [
        ("all", "heavy", 12, 2 / 3),
        ("rho < 0.9", "heavy", 8, 0.5),
        ("rho ≥ 0.9", "heavy", 4, 1),
    ]
    assert "rho ≥ 0.9: 4 cells" in cli("compare", surface(), *options).out


def test_json_is_strict(cli):
    result = cli("compare", line({"exact": [1, 1], "formula": [INF, INF]}), "--format", "json")
    (row,) = json.loads(result.out, parse_constant=pytest.fail)
    assert (row["median"], row["worst_at"], row["rank"]) == ("Infinity", {"b": 0}, 1)


@pytest.mark.parametrize(
    ("estimators", "expected"),
    [
        ({"formula": [1]}, "no exact or sampled estimator"),
        ({"exact": [1]}, "no approximation to judge"),
        ({"exact": {"value": [NAN], "status": Status.PENDING}, "formula": 1}, "still pending in 1"),
        ({"exact": [1, NAN], "formula": [NAN, 1]}, "No approximation gives this metric"),
        ({"exact": [0, 1], "formula": 1}, "In 1 the reference is zero"),
        ({"simulation": sample([1], 0.1), "formula": 1}, "Sampling noise hides"),
        ({"exact": [1, 1], "formula": [1, 0.01]}, "its worst case is ÷100, at b=1"),
        ({"exact": [INF], "formula": 1}, "The true value is infinite in 1 cell"),
        ({"exact": [1, 1], "one": [1, NAN], "two": [NAN, 1]}, "It shares no cell with two"),
        ({"simulation": sample([1], 0.1), "one": 1.01, "two": 1.02}, "one and two tie"),
    ],
)
def test_it_says_what_limits_the_ranking(cli, estimators, expected):
    result = cli("compare", line(estimators), "--full")
    assert result.status == 0
    assert expected in " ".join(result.out.split())


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        ("--sel=rho=0.85", "It has 0.1, 0.2,"),
        ("--sel=rho=0,8", "no rho = 0"),
        ("--sel=rho=0.9:0.1", "runs backward"),
        ("--sel=rho=inf", "It has 0.1"),
        ("--sel=rho=high", "`high` is not a number"),
        ("--sel=rho>=0.5", "rho=0.5:"),
        ("--sel=rhoo=0.5", "Did you mean `rho`"),
        ("--sel=duration=paretto", "It has geometric, pareto"),
        ("--sel=estimator=heavy", "--estimator heavy"),
        ("--metric=delay", "overflow"),
        ("--estimator=hevy", "Did you mean `heavy`"),
        ("--reference=truth", "exact, heavy, light"),
        ("--by=weather", "load, dependence, buffer"),
        ("--by=rho=a", "not a number"),
        ("--tolerance=small", "10%"),
        ("--tolerance=nan", "above 0"),
    ],
)
def test_bad_options_name_what_is_available(cli, option, expected):
    result = cli("compare", two_laws(), option)
    assert (result.status, result.out) == (2, "")
    assert expected in result.err


def test_a_selection_keeps_laws_that_lack_the_parameter():
    tree = selection.select(two_laws(), ["alpha=1.5"])
    assert (set(tree.children), tree["pareto"]["alpha"].item()) == ({"pareto", "geometric"}, 1.5)
    assert set(selection.select(two_laws(), ["duration=Pareto"]).children) == {"pareto"}


def test_a_printed_coordinate_selects_its_cell():
    data = cube({"b": np.logspace(0, 1, 4)}, {"exact": 1})
    assert selection.select(data, [wording.place({"b": data.b.values[1]})]).b == data.b[1]
    assert selection.select(data, ["b=2.15443:4.64159"]).b.size == 2


@pytest.mark.parametrize(
    ("estimate", "words"),
    [(1.12, "+12%"), (0.995, "−0.50%"), (35, "×35"), (3e-9, "÷3e8"), (-1, "negative"), (0, "zero")],
)
def test_errors_in_words(estimate, words):
    assert wording.signed(estimate, 1) == words


def test_a_load_near_one_is_not_printed_as_one():
    assert wording.place({"rho": 0.9999999, "alpha": 1 + 1e-12}) == "rho=0.9999999 alpha=1.000000000001"


def test_a_share_is_rounded_to_neither_none_nor_all():
    assert [wording.share(x) for x in (0, 0.001, 0.999, 1)] == ["0%", "<1%", ">99%", "100%"]
