"""The analysis of cubes whose keys vary together."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import sweep
from tests.analysis.handmade import assert_true_advice, design
from tests.support import run_here


def named_by(words, data):
    """The cells that a box's words describe."""
    inside = data.overflow.isel(estimator=0, drop=True).fillna(0) * 0 == 0
    names = {"ρ": data.rho, "α": data.get("alpha"), "q": data.get("q"), "n": data.get("n"), "b": data.b}
    signs = {"<": np.less, "≤": np.less_equal, "≥": np.greater_equal, "=": np.equal}
    for limit in words.split(", "):
        for left, sign, right in re.findall(r"(\S+) ([<≤≥=]) (?=(\S+))", limit):
            inside &= signs[sign](*(names[x] if x in names else float(x) for x in (left, right)))
    return inside


def assert_words_match(advice, data):
    for words, where in zip(advice.box, advice["where"], strict=True):
        inside = named_by(words, data)
        assert inside.sel(where).all()
        assert inside.sum() == inside.sel(where).size


def test_the_advice_on_a_sobol_design_says_where_a_formula_holds():
    """Stand-ins keep it fast: `mine` is the reference's formula to first order in the load."""

    @sweep.formula("overflow")
    def truth(rho, alpha, q, n, b):
        return q * rho / (1 - rho / n**4 / 4) * (1 + b) ** (1 - alpha)

    @sweep.formula("overflow")
    def mine(rho, alpha, q, b):
        return q * rho * (1 + b) ** (1 - alpha)

    unit = qmc.Sobol(4, seed=1).random(512)[:500]
    points = pd.DataFrame(
        qmc.scale(unit, [0.05, 1.2, 0.2, 1], [0.95, 1.9, 1, 4]), columns=["rho", "alpha", "q", "n"]
    )
    spec = {"model": "slotted", "metrics": ["overflow"], "estimators": ["truth", "mine"]}
    spec["formulas"] = [truth, mine]
    data = run_here(
        spec | {"points": points.astype({"n": int}), "grid": {"duration": "pareto", "b": [1, 10]}}
    )
    advice = data.sweep.advice(reference="truth")
    assert_words_match(advice, data)
    # It is within 10% if n ≥ 2 or ρ ≤ 0.4.
    holds = sum(named_by(words, data) for words in advice.box[advice.within]).astype(bool)
    assert not (holds & (data.n == 1) & (data.rho > 0.4)).any()
    assert (holds | ((data.n == 1) & (data.rho > 0.35))).all()
    assert not re.search(r"\d{4}|point", " ".join(advice.box))


def test_boxes_are_named_by_keys_and_never_by_labels():
    advice = assert_true_advice(data := design())
    assert advice.box.tolist() == ["ρ < 0.5", "ρ ≥ 0.5"]
    assert_words_match(advice, data)


def test_rankings_name_the_keys(cli):
    data = design()
    light = data.sweep.rank().loc["light"]
    assert light.region.endswith("rho < 0.5")
    assert data.sel(light.worst_at).rho >= 0.5
    regimes = data.sweep.rank(by=["load", "n"]).xs("light", level="estimator").cells
    assert regimes["light load (rho ≤ 0.3), n = 2"] == 2 * ((data.rho <= 0.3) & (data.n == 2)).sum()
    assert re.search(
        r"point=\d+ alpha=1\.\d+ .*rho=0\.\d+", " ".join(cli("compare", data, "--full").out.split())
    )


def test_points_are_selected_by_a_key_or_a_label(cli):
    data = design()
    rows = [
        x.split() for x in cli("show", data, "-s", "rho=0.8:", "-e", "light").out.splitlines() if "Link" in x
    ]
    assert len(rows) == 2 * (data.rho >= 0.8).sum()
    assert "link=Link3" in cli("show", data, "-s", "link=link3").out


def test_a_heatmap_becomes_a_scatter():
    data = design()
    panel = data.sweep.plot(estimators="light", xlim=(0.3, None)).axes[0]
    _, coloured, ringed, *_ = (dots.get_offsets() for dots in panel.collections)
    kept = data.isel(point=data.rho >= 0.3)
    np.testing.assert_array_equal(coloured, np.column_stack([kept.rho, kept.alpha]))
    np.testing.assert_array_equal(ringed[:, 0], kept.rho[kept.rho < 0.5])


def test_curves_do_not_join_points():
    lines = design().sweep.plot(kind="curves").axes[0].lines
    assert {line.get_linestyle() for line in lines if len(line.get_xdata())} == {"None"}
    assert "-" in {line.get_linestyle() for line in design().sweep.plot(kind="curves", x="b").axes[0].lines}
    with pytest.raises(sweep.SpecError, match="which is paired"):
        design().sweep.plot(kind="curves", x="b", y="rho")


def test_the_level_and_the_law_may_be_paired(cli):
    points = {"duration": ["geometric", "pareto"] * 4, "p": [0.5, None] * 4, "alpha": [None, 2.5] * 4}
    points |= {"rho": np.arange(1, 9) / 10, "b": np.arange(8, 0, -1)}
    spec = {
        "model": "slotted",
        "metrics": ["overflow", "backlog_mean"],
        "estimators": ["exact", "interpolation"],
    }
    tree = run_here(spec | {"points": points})
    data = tree["pareto"].to_dataset()
    assert_words_match(assert_true_advice(data), data)
    assert "b" not in data.sweep.error("backlog_mean").coords
    assert tree.sweep.rank("overflow", "buffer").cells.tolist() == [4] * 4
    for command in (["compare", "--full"], ["show"], ["report"], ["plot", "-k", "winner", "-o", "a.svg"]):
        assert cli(command[0], tree, *command[1:]).status == 0
