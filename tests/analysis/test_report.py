import re
from pathlib import Path

import numpy as np
import pytest

from sweep.analysis import colours
from sweep.common.status import Status
from tests.analysis.browser import DESKTOP, PHONE, chromium
from tests.analysis.handmade import NAN, cube, design, line, surface, two_laws

HOSTILE = "</script><img src=x onerror=alert(1)><b>&amp; <!--"


def report(cli, data, *options):
    assert cli("report", data, *options).status == 0
    return Path("cube.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("browser")) as started:
        yield started


@pytest.fixture
def browse(cli, browser):
    def show(data, size=DESKTOP):
        report(cli, data)
        browser.open(Path("cube.html"), size)
        return browser

    yield show
    complaints, browser.complaints = browser.complaints, []
    assert complaints == []


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_advice_and_its_map_are_on_the_first_screen(browse, size):
    page = browse(two_laws(), size)
    assert page.bounds(".map > svg")["bottom"] < size[1]
    assert page.bounds("td.use")["bottom"] < size[1]
    assert page.evaluate("document.documentElement.scrollWidth") <= size[0]
    assert page.evaluate("document.querySelectorAll('details[open]').length") == 0


def test_a_tap_shows_a_cells_numbers(browse):
    page = browse(surface(), PHONE)
    tip = page.tap(".map > svg > rect", 0.3, 0.5)
    assert tip == ["b = 10, rho = 0.5", "exact: 0.03333", "light: 0.03167, −5%", "box 1: b ≤ 10"]
    assert 0 <= page.bounds(".tip")["left"] < page.bounds(".tip")["right"] <= PHONE[0]
    assert page.tap("h1", 0.5, 0.5) is None


def test_an_estimator_has_one_colour_everywhere(browse):
    data, colour = surface(), colours.of("light")
    page = browse(data)
    for selector in (
        f".chip rect[fill='{colour}']",
        f".map .cells[fill='{colour}']",
        f".wide [stroke='{colour}']",
    ):
        assert page.bounds(selector)["width"] > 0
    curves = data.sel(estimator=["exact", "light"]).sweep.plot(kind="curves").axes[0].lines
    assert colour in [curve.get_color() for curve in curves]


def test_paired_points_are_dots_that_answer_a_tap(browse):
    data = design()
    page, last = browse(data, PHONE), data.isel(point=data.rho.argmax("point"))
    share = float((last.alpha - data.alpha.min()) / np.ptp(data.alpha.values))
    place, _, _, box = page.tap(".map > svg > rect", 0.97, 0.05 + 0.9 * share)
    assert (place, box) == (
        f"rho = {last.rho:.6g}, alpha = {last.alpha:.6g}, n = {last.n:d}",
        "box 2: ρ ≥ 0.5",
    )
    count = "document.querySelector('.heatmap:nth-child(2) .outline').getAttribute('d').split('M').length - 1"
    assert page.evaluate(count) == (data.rho < 0.5).sum()
    across = "document.querySelector('#explorer select[name=across]')"
    page.evaluate(f"{across}.value = 'b'; {across}.dispatchEvent(new Event('change'))")
    assert page.evaluate(count) == 2 * (data.rho < 0.5).sum()


def test_a_reader_chooses_slices_in_a_browser(browse):
    tree = two_laws()
    tree["pareto"] = surface(names=(HOSTILE, "light"))
    tree.attrs["title"] = HOSTILE
    assert browse(tree).evaluate((Path(__file__).parent / "reader.js").read_text()) == {
        "title": HOSTILE,
        "injected": 0,
        "fetched": 0,
        "sections": ["Which approximation to use", "Surfaces", "Findings", "Rankings", "Provenance"],
        "captions": ["light", HOSTILE],
        "first": ["b = 10, rho = 0.5", "exact: 0.03333", "light: 0.03167, −5%"],
        "hatched": ["b = 100, rho = 0.5", "no reference", "light: 0.001667"],
        "otherSlice": ["b = 10, rho = 0.5", "exact: 0.02", "light: 0.019, −5%"],
        "otherAxes": ["alpha = 1.5, rho = 0.9", "exact: 0.012", "light: 0.0066, −45%"],
        "controls": ["surface", "across", "up"],
    }


def test_the_page_leads_with_words_and_needs_nothing_else(cli):
    page = report(cli, surface(title=HOSTILE), "--sel", "rho=0.1:0.9", "--by", "load")
    assert page.index("Which approximation to use") < page.index("light ranks first")
    assert "light stays within 10% in every checked cell with b ≤ 10 (36 cells)" in page
    assert "<dd>rho=0.1:0.9</dd>" in page
    assert "<img" not in page
    links = re.findall(r'(?:href|src)="([^"]*)"', page)
    assert all(link.startswith(("#", "data:")) for link in links)


def test_an_unfinished_cube_says_so(cli):
    page = report(cli, line({"exact": {"value": [NAN], "status": Status.PENDING}, "formula": 1}))
    assert "Unfinished" in page


def test_the_page_of_a_large_cube_stays_small(cli):
    axes = {"alpha": np.linspace(1.1, 3, 30), "rho": np.linspace(0.01, 0.99, 99), "b": np.arange(200.0)}
    page = report(cli, cube(axes, {"exact": 1, "formula": 1.05}))
    assert len(page) < 4_500_000
    assert "594,000 cells" in page
