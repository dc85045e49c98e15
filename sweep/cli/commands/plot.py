"""`sweep plot`"""

import sys
from typing import Annotated

import typer

from sweep.cli import analysis_options as options
from sweep.common.names import parameter_name


def plot(
    store: options.Store,
    out: Annotated[
        str | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="A .png, .svg or .pdf file. By default a PNG named after STORE.",
        ),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--kind",
            "-k",
            metavar="KIND",
            help="heatmap (the default), curves (for one axis) or winner.",
        ),
    ] = None,
    metric: Annotated[
        str | None, typer.Option("--metric", "-m", metavar="NAME", help="By default the cube's first.")
    ] = None,
    x: Annotated[str | None, typer.Option("--x", "-x", metavar="AXIS", help="The axis across.")] = None,
    y: Annotated[
        str | None,
        typer.Option(
            "--y",
            "-y",
            metavar="AXIS",
            help="The axis up; for curves, a panel for each of up to four values.",
        ),
    ] = None,
    sel: options.Selections = None,
    estimator: options.Estimators = None,
    reference: options.Reference = None,
    error: Annotated[
        str, typer.Option(metavar="KIND", help="A heatmap's scale: relative, log10 or absolute.")
    ] = "relative",
    tolerance: options.Tolerance = "10%",
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Your own title.")] = None,
    size: Annotated[str | None, typer.Option(metavar="WxH", help="In inches, such as 3.4x2.6.")] = None,
    xlim: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="Limits of the axis across.")] = None,
    ylim: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="Limits of the axis up; for curves, of the values.")
    ] = None,
    clim: Annotated[
        str | None,
        typer.Option(metavar="LOW:HIGH", help="The errors at the ends of a heatmap's colours: -0.2:0.2."),
    ] = None,
) -> None:
    """Draw an error heatmap, curves, or a map of the winner."""
    from sweep.analysis import output, selection, wording
    from sweep.analysis.plots import picture, style
    from sweep.cube.read import open_cube

    out = out or output.named_after(store, ".png")
    output.suffix_of(out, picture.SUFFIXES)
    limits = {"xlim": xlim, "ylim": ylim, "clim": clim}
    ranges = {name: selection.pair(text, f"--{name}") for name, text in limits.items()}
    drawn = picture.draw(
        selection.select(open_cube(store), sel),
        metric,
        kind,
        x=x and parameter_name(x),
        y=y and parameter_name(y),
        error=error,
        tolerance=selection.tolerance(tolerance),
        reference=selection.names(reference),
        estimators=selection.names(estimator),
        title=title,
        selected=[parameter_name(text.partition("=")[0]) for text in sel or ()],
        canvas=style.Canvas(size=selection.pair(size, "--size", "x"), **ranges),
    )
    picture.save(drawn.figure, out)
    held = f" at {wording.place(drawn.held)} (choose with --sel)" if drawn.held else ""
    print(wording.printable(f"Wrote {out}: {drawn.metric}{held}."), file=sys.stderr)
