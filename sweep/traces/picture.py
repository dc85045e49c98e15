"""The traffic, the fit, and the overflow against the capacity."""

import math
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analysis.output import replacing
from sweep.analysis.plots.style import SETTINGS, literal
from sweep.traces.model import Model
from sweep.traces.replay import Replay
from sweep.traces.result import TraceSizing

_COLUMNS = 600
"""Of the traffic's panel: about one for each pixel."""
_REPLAYS, _MODEL_POINTS = 40, 12  # enough for smooth curves; the model's cost a fifth of a second each


def draw(path: str | Path, name: str, result: TraceSizing, replay: Replay, model: Model | None) -> None:
    with mpl.rc_context(SETTINGS):
        figure = Figure(figsize=(11, 3.6), layout="constrained")
        figure.suptitle(literal(name, 120))
        traffic, fit, overflow = figure.subplots(1, 3)
        _traffic(traffic, replay, result)
        fit.set(title="Variance–time curve", xlabel="interval (s)", ylabel="variance of the rate ((Mbit/s)²)")
        if model:
            seconds = model.fit.widths * replay.slot
            fit.loglog(seconds, model.fit.variances * (8e-6 / seconds) ** 2, "o", ms=3, label="trace")
            fit.loglog(seconds, model.fit.curve() * (8e-6 / seconds) ** 2, label="model")
            fit.legend()
        else:
            fit.set(xticks=[], yticks=[])
            fit.text(0.5, 0.5, "no model is fitted", ha="center", transform=fit.transAxes)
        _overflow(overflow, replay, result, model)
        with replacing(path) as scratch:
            figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=150)


def _traffic(axes: Axes, replay: Replay, result: TraceSizing) -> None:
    slots = replay.arrivals.size
    edges = np.append(np.arange(0, slots, math.ceil(slots / _COLUMNS)), slots)
    means = np.add.reduceat(replay.arrivals, edges[:-1]) / np.diff(edges)
    peaks = np.maximum.reduceat(replay.arrivals, edges[:-1])
    axes.stairs(
        8e-6 * peaks / replay.slot, edges * replay.slot, fill=True, color="#d5dde5", label="busiest slot"
    )
    axes.stairs(8e-6 * means / replay.slot, edges * replay.slot, baseline=None, color="C0", label="mean")
    capacity = result.replay.capacity_bps
    axes.axhline(capacity / 1e6, color="#444444", ls="--", lw=0.8, label=result.shown(capacity))
    axes.set(
        title="Traffic",
        xlabel="time (s)",
        ylabel="Mbit/s",
        ylim=(0, 2 * max(capacity / 1e6, 8e-6 * means.max() / replay.slot)),
    )
    axes.legend(
        loc="upper left", ncols=3, columnspacing=0.8, handlelength=1.2, frameon=True, edgecolor="none"
    )


def _overflow(axes: Axes, replay: Replay, result: TraceSizing, model: Model | None) -> None:
    metric, lowest = result.metric, np.nanmin([result.target / 10, 1 / replay.arrivals.size])

    def capacities(mean: float, chosen: float, count: int) -> list[float]:
        """To twice the spare capacity that is chosen."""
        least, most = np.nanmin([1.02 * mean, 0.8 * chosen]), np.nanmax([2 * chosen - mean, 1.1 * mean])
        return np.geomspace(max(least, 1.001 * mean) if chosen > mean else least, most, count).tolist()

    tried = capacities(result.traffic_bps, result.replay.capacity_bps, _REPLAYS)
    # A replay that never overflows is drawn as falling out of the panel.
    values = [getattr(replay.at(c), metric) or lowest / 100 for c in tried]
    axes.plot(np.divide(tried, 1e6), values, label="replay")
    if model:
        tried = capacities(model.traffic, result.model.capacity_bps, _MODEL_POINTS)
        values = [model.at(metric, c) or np.nan for c in tried]
        axes.plot(np.divide(tried, 1e6), values, label="model" + f" × {model.growth:g}" * (model.growth != 1))
    if math.isnan(result.target):
        axes.axvline(result.replay.capacity_bps / 1e6, color="#444444", ls="--", lw=0.8, label="the link")
    else:
        axes.axhline(result.target, color="#444444", ls="--", lw=0.8, label="target")
    axes.set_ylim(lowest / 2, 1.5)
    axes.set(
        title=f"{metric.capitalize()} against capacity",
        xlabel="capacity (Mbit/s)",
        ylabel=metric,
        yscale="log",
    )
    axes.legend()
