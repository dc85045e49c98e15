import io
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import sweep
from sweep.analysis import colours
from sweep.common.status import Status
from tests.analysis.handmade import INF, NAN, cube, line, sample, surface, two_laws

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def patches(figure, cells):
    """The pixels of a corner of each (column, row) of the first panel, clear of any mark in the middle."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    corners = figure.axes[0].transData.transform(np.array(cells) + 0.15).astype(int)
    return [image[y : y + 8, x : x + 8].reshape(-1, 3) for x, y in corners]


def is_plain(patch, colour):
    return np.abs(patch - to_rgb(colour)).max() < 0.03


def texts(path):
    return ["".join(node.itertext()) for node in ElementTree.parse(path).findall(".//{*}text")]


def test_a_heatmap_colours_each_cell_for_what_it_is():
    estimators = {"exact": [[1, 1, 1], [NAN, 1, 1]], "formula": [[0.1, 1, 10], [1, NAN, -1]]}
    figure = cube({"rho": [0.1, 0.2], "b": [1, 2, 3]}, estimators).sweep.plot("overflow", x="rho", y="b")
    low, zero, high, hatched, absent, negative = patches(figure, list(np.ndindex(2, 3)))
    assert is_plain(low, colours.DIVERGING[1])
    assert is_plain(zero, colours.DIVERGING[5])
    assert is_plain(high, colours.DIVERGING[9])
    assert hatched.std() > 0.05
    assert is_plain(absent, colours.NO_VALUE)
    assert is_plain(negative, colours.BROKEN)


@pytest.mark.parametrize("error", ["log10", "absolute"])
def test_other_scales_are_centred_on_zero_too(error):
    figure = line({"exact": [1, 1, 1], "formula": [1, 3, 900]}).sweep.plot("overflow", "heatmap", error=error)
    assert is_plain(patches(figure, [(0, 0)])[0], colours.DIVERGING[5])


def test_the_map_of_the_winner():
    data = line({"exact": [1, 1, 1], "one": [2, 1, 1], "two": [1, 2, 2]})
    figure = data.sweep.plot("overflow", "winner")
    keys = {key.get_label(): key.get_facecolor() for key in figure.legends[0].legend_handles}
    first, second = patches(figure, [(0, 0), (1, 0)])
    assert is_plain(first, keys["B  two"])
    assert is_plain(second, keys["A  one"])


def test_curves_have_a_band_for_the_interval():
    panel = line({"simulation": sample([4, 2], 0.5), "formula": [5, 1]}).sweep.plot("overflow").axes[0]
    (band,) = panel.collections
    assert set(band.get_paths()[0].vertices[:, 1]) == {1.5, 2.5, 3.5, 4.5}
    assert [5, 1] in [list(curve.get_ydata()) for curve in panel.lines]


@pytest.mark.parametrize("kind", ["heatmap", "curves", "winner"])
def test_text_stays_text(cli, kind):
    name, title = r"$\nonsense{$ <b>", "From $5 to $10 & <i>\x07"
    assert cli("plot", surface(names=(name, "_x")), "-k", kind, "--title", title, "-o", "a.svg").status == 0
    found = texts("a.svg")
    assert title[:-1] in map(str.strip, found)
    assert any(name in text for text in found)


@pytest.mark.parametrize("kind", ["heatmap", "curves", "winner"])
def test_awkward_cubes_are_drawn_without_a_warning(cli, kind):
    wild = {"value": [INF, -INF, 0, 1e308, 1e-320, NAN], "status": [Status.OK] * 5 + [Status.FAILED]}
    data = line({"exact": [0, 1, INF, 1e-200, 1, 1], "wild": wild})
    assert cli("plot", data, "-k", kind, "-o", "a.svg").status == 0
    assert any("Reference" in text for text in texts("a.svg"))


@pytest.mark.parametrize(
    ("kind", "exact", "formula", "why"),
    [
        ("curves", Status.PENDING, Status.PENDING, "exact is pending and formula is pending"),
        ("winner", Status.UNSTABLE, Status.UNSTABLE, "unstable in every cell"),
        ("heatmap", Status.FAILED, Status.OK, "only curves can be drawn: exact is failed"),
        ("heatmap", Status.OK, Status.NOT_APPLICABLE, "formula is not_applicable"),
    ],
)
def test_a_picture_of_nothing_is_an_error_that_says_why(cli, tmp_path, kind, exact, formula, why):
    states = {"exact": exact, "formula": formula}
    data = line({k: {"value": [1 if x == Status.OK else NAN] * 2, "status": x} for k, x in states.items()})
    result = cli("plot", data, "-k", kind)
    assert (result.status, list(tmp_path.iterdir())) == (2, [])
    assert why in " ".join(result.err.split())


def test_formats(cli):
    result = cli("plot", two_laws())
    assert "at duration=pareto alpha=1.5" in result.err
    assert Path("cube.png").read_bytes().startswith(b"\x89PNG")
    cli("plot", two_laws(), "-k", "curves", "-x", "rho", "-y", "alpha", "-o", "a.PDF")
    assert Path("a.PDF").read_bytes().startswith(b"%PDF")


def test_the_law_that_has_the_selected_parameter_is_drawn(cli):
    assert "duration=geometric" in cli("plot", two_laws(), "-s", "p=0.5", "-o", "a.svg").err


def test_other_axes_are_held_where_there_is_a_reference(cli):
    axes = {"n": [1, 2, 3], "rho": [0.1, 0.2, 0.3], "b": [1, 2, 3]}
    data = cube(axes, {"exact": np.array([NAN, NAN, 1])[:, None, None], "formula": 2})
    assert "at n=3" in cli("plot", data, "-o", "a.svg").err
    assert any("n = 3" in text for text in texts("a.svg"))


def test_a_long_axis_is_thinned_and_the_picture_says_so(cli):
    cli("plot", line({"exact": np.ones(5000), "formula": 2}), "-o", "a.svg")
    assert "400 of the 5,000 values of b" in " ".join(texts("a.svg"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("-x q", "alpha, rho, b"),
        ("-x b -y b", "Choose two"),
        ("--size 0x3", "from 1 to 100 inches"),
        ("--xlim 5", "give two numbers"),
        ("--xlim 200:300", "b runs from 1 to 100"),
        ("--clim 0.1:0.2", "below 0"),
        ("-k pie", "heatmap, curves, winner"),
        ("-k curves -s b=1 -s rho=0.1 -s alpha=1.5", "Curves need an axis"),
    ],
)
def test_bad_choices_are_refused(cli, tmp_path, options, expected):
    result = cli("plot", surface(), *options.split())
    assert (result.status, list(tmp_path.iterdir())) == (2, [])
    assert expected in result.err


def test_one_panel_is_drawn_on_the_users_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert surface().sweep.plot(kind="curves", ax=left, xlim=(2, 60), ylim=(1e-3, 1)) is figure
    assert (left.get_xlim(), left.get_ylim()) == ((2, 60), (1e-3, 1))
    assert not right.has_data()
    with pytest.raises(sweep.SpecError, match="name one estimator"):
        surface().sweep.plot(ax=right)
    surface().sweep.plot(estimators="light", ax=right, clim=(-0.2, 0.4))
    assert right.collections[0].get_clim() == (-0.2, 0.4)


def test_a_heatmap_outlines_the_cells_within_the_tolerance():
    panel = line({"exact": [1, 1, 1], "formula": [2, 1.05, 1.15]}).sweep.plot(kind="heatmap").axes[0]
    (outline,) = (x for x in panel.collections if isinstance(x, LineCollection))
    assert {tuple(end) for edge in outline.get_segments() for end in edge} == {(1, 0), (1, 1), (2, 0), (2, 1)}


def test_curves_that_are_cut_off_say_so():
    figure = line({"exact": [1, 0.1, 0.01], "formula": [1, 0.1, 1e-20]}).sweep.plot()
    assert " cut off below" in [text.get_text() for text in figure.legends[0].texts]


def test_a_figure_for_a_paper_has_its_size_and_real_text(cli):
    assert (
        cli("plot", surface(), "-e", "light", "--size", "3.5x2.5", "--title", "", "-o", "a.pdf").status == 0
    )
    pdf = Path("a.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 180 ]" in pdf
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    surface().sweep.plot(estimators="light").savefig("b.svg")
    assert "edge of the cells within 10%" in texts("b.svg")


def test_narrow_panels_keep_every_word_and_their_labels_apart():
    words = ["priority", "low_latency", "custom"]
    data = cube({"discipline": words, "rho": [0.3, 0.7]}, {"exact": 1, "one": 1.2, "two": 0.8})
    data.discipline.attrs["long_name"] = "order of service"
    figure = data.sweep.plot(x="discipline", y="rho", size=(3.4, 2.6), title="")
    figure.savefig(io.BytesIO(), format="png")
    left, right = (panel.xaxis for panel in figure.axes[:2])
    assert [label.get_text() for label in left.get_ticklabels()] == words
    assert not left.label.get_window_extent().overlaps(right.label.get_window_extent())


@pytest.mark.parametrize("kind", ["heatmap", "curves", "winner"])
def test_no_tick_labels_overlap_at_the_width_of_a_column(kind):
    figure = surface().sweep.plot(kind=kind, x="rho", estimators="heavy", size=(3.4, 2.6))
    figure.savefig(io.BytesIO(), format="png")
    for side in (side for panel in figure.axes for side in (panel.xaxis, panel.yaxis)):
        boxes = [label.get_window_extent() for label in side.get_ticklabels() if label.get_text()]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
