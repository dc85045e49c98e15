"""What the fitted model says of a link, and the same model as a spec."""

import json
import math
from dataclasses import replace

import numpy as np

from sweep.analysis.wording import printable
from sweep.common.errors import SpecError
from sweep.common.units import RATE, SIZE, TIME
from sweep.sizing.evaluator import BOUND, CLOSEST
from sweep.sizing.progress import Progress
from sweep.sizing.real_link import size_in_units
from sweep.sizing.real_request import read_real_request
from sweep.sizing.real_result import RealSizing
from sweep.traces.fit import Fit
from sweep.traces.result import ModelAnswer

_AROUND = (0.8, 0.9, 1.0, 1.25, 1.5, 2.0)
"""Multiples of the capacity that a written spec sweeps: the range in which a plan is usually settled."""


class Model:
    """The fitted sessions, `growth` times as many, at a link whose buffer holds `delay` seconds."""

    def __init__(self, fit: Fit, slot: float, delay: float, growth: float) -> None:
        self.fit, self.slot, self.delay, self.growth = fit, slot, delay, growth
        self.flow_rate = 8 * fit.packet / slot
        self.traffic = growth * fit.sessions * self.flow_rate

    def _size(self, metric: str, target: float | None, **link: str) -> RealSizing:
        keys = {
            "duration": "lomax",
            "alpha": self.fit.alpha,
            "scale": f"{self.fit.scale * self.slot!r}s",
            "packet": f"{self.fit.packet!r}B",
            "flow_rate": f"{self.flow_rate!r}bit/s",
            "traffic": f"{self.traffic!r}bit/s",
            "delay": f"{self.delay!r}s",
        }
        return size_in_units(
            read_real_request(keys | link, metric, target, CLOSEST[metric], "0s"), Progress(False)
        )

    def answer(self, metric: str, target: float, capacity: float) -> tuple[ModelAnswer, list[str]]:
        """For the target, or if that is NaN for the capacity. With it come notes on why it has no value."""
        fit = self.fit
        known = ModelAnswer(
            capacity,
            alpha=fit.alpha,
            scale_seconds=fit.scale * self.slot,
            packet_bytes=fit.packet,
            sessions=fit.sessions,
        )
        if capacity <= self.traffic:
            note = (
                f"The mean traffic of {RATE.show(self.traffic)} fills the link, so the model's backlog "
                "grows without end."
            )
            return replace(known, overflow=1.0), [note]
        try:
            if math.isnan(target):
                link = self._size(metric, None, capacity=f"{float(capacity)!r}bit/s")
            else:
                link = self._size(metric, target)
                known = replace(known, capacity_bps=link.capacity_bps)
        except SpecError as error:
            return known, [f"The model has no answer: {error}"]
        safe = link.safe.capacity_bps if link.safe else math.nan
        return replace(known, overflow=link.overflow, loss=link.loss, safe_capacity_bps=safe), []

    def spec(self, name: str, capacity: float) -> str:
        """Capacities around this one, and buffers around its own."""
        sessions = self.growth * self.fit.sessions
        middle = max(capacity / self.flow_rate, 1.05 * sessions)
        capacities = [c for c in middle * np.array(_AROUND) if c > sessions]
        buffers = sorted({factor * middle * self.delay / self.slot for factor in (0.25, 0.5, 1, 2, 4)})
        title = json.dumps(printable(f"Sessions fitted to {name}")[:200], ensure_ascii=False)
        return f"""\
# A slot is {TIME.show(self.slot)}, and a packet is {SIZE.show(self.fit.packet)}.
# So c = 1 is {RATE.show(self.flow_rate)}.
# The sessions are equivalent ones, with the trace's variance-time curve. They are not its flows.
title = {title}
model = "slotted"
estimators = ["{CLOSEST["overflow"]}", "{BOUND}", "{CLOSEST["loss"]}"]
metrics = ["overflow", "loss"]

[grid]
duration = "lomax"
alpha = {self.fit.alpha:.8g}
scale = {self.fit.scale:.8g}
rate = {sessions / self.fit.mean_duration:.8g}  # {RATE.show(self.traffic)}
c = [{", ".join(f"{c:.6g}" for c in capacities)}]
b = [{", ".join(f"{b:.6g}" for b in buffers)}]
"""
