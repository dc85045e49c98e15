import numpy as np

from sweep.common.status import Status
from tests.analysis.handmade import NAN, cube, line, sample


def test_values_are_printed_with_intervals_errors_and_statuses(cli):
    sampled = sample([0.5, 0.02], 0.01, [Status.OK, Status.UNCONVERGED])
    result = cli("show", line({"simulation": sampled, "formula": [0.1, NAN]}, rho=0.8))
    heading, _, _, *rows = (" ".join(text.split()) for text in result.out.splitlines())
    assert heading.endswith("pareto sessions, at rho=0.8")
    assert rows[:4] == [
        "0 simulation 0.5 0.49 to 0.51 reference ok",
        "0 formula 0.1 ÷5.0 ok",
        "1 simulation 0.02 0.01 to 0.03 unconverged",
        "1 formula not_applicable",
    ]


def test_an_estimator_that_applies_nowhere_is_named_once(cli):
    lines = cli("show", line({"exact": [1, 2], "one": NAN, "two": NAN})).out.splitlines()
    assert [text for text in lines if "not_applicable" in text] == ["not_applicable: one, two"]


def test_too_many_values_are_refused_with_a_way_out(cli):
    data = cube({"b": np.arange(6000.0)}, {"exact": 1})
    result = cli("show", data)
    assert (result.status, result.out) == (2, "")
    assert "--sel (on b)" in " ".join(result.err.split())
    assert cli("show", data, "--sel", "b=1:3").out.count("reference") == 3
