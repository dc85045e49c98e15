"""What the fitted model says of a link, and the same model as a spec."""

import json
import math

import numpy as np

from sweep.analysis.wording import printable
from sweep.common.units import RATE, SIZE, TIME
from sweep.models.slotted.model import MODEL
from sweep.sizing.evaluator import CLOSEST, Link, OverflowEvaluator
from sweep.sizing.procedure import ASYMPTOTE
from sweep.sizing.request import read_request
from sweep.traces.fit import Fit
from sweep.traces.replay import Replay
from sweep.traces.result import ModelAnswer

_SHOWN = 1e-2
"""An overflow that any trace long enough for a fit can show."""
_SLACK = 0.95
"""A model that needs less than this share of the replay's capacity has missed some of the bursts."""
_TOLERANCE = 1.01
"""Of the spare capacity: far within the fit's error. With few sessions, a trial can take a second."""
_STEPS = 12
"""Doublings or halvings of the spare capacity, within which an answer is sought."""
_AROUND = (0.8, 0.9, 1.0, 1.25, 1.5, 2.0)
"""Multiples of the capacity that a written spec sweeps: the range in which a plan is usually settled."""


class Model:
    """The fitted sessions, `growth` times as many, at a link with the replay's delay.

    Equal sessions have lighter peaks than some real traffic of the same variance. Where the replay shows
    that, the overflow is `large_deviation`'s, which errs on the safe side.
    """

    def __init__(self, fit: Fit, replay: Replay, growth: float) -> None:
        self.fit, self.slot, self.delay, self.growth = fit, replay.slot, replay.delay, growth
        self.flow_rate = 8 * fit.packet / self.slot
        self.traffic = growth * fit.sessions * self.flow_rate
        keys = {"duration": "lomax", "alpha": fit.alpha, "scale": fit.scale, "n": 1, "rho": 0.5}
        sessions = read_request(keys, "overflow", _SHOWN, ASYMPTOTE).traffic
        self._by = {
            metric: OverflowEvaluator(sessions, MODEL.estimators[name], metric)
            for metric, name in CLOSEST.items()
        }
        self._cautious = OverflowEvaluator(sessions, MODEL.estimators[ASYMPTOTE])
        tight = self._link(_SLACK * replay.capacity_for("overflow", _SHOWN), 1)
        if tight.rho < 1 and not self._by["overflow"](tight).value > math.log(_SHOWN):
            self._by["overflow"] = self._cautious

    def _link(self, capacity: float, growth: float) -> Link:
        c = capacity / self.flow_rate
        return Link(1, c * self.delay / self.slot, growth * self.fit.sessions / c, c)

    def at(self, metric: str, capacity: float) -> float:
        """NaN where the estimator did not converge."""
        if capacity <= self.traffic:
            return 1.0 if metric == "overflow" else math.nan
        return self._by[metric](self._link(capacity, self.growth)).overflow

    def _capacity_for(self, evaluator: OverflowEvaluator, target: float, spare: float) -> float:
        """By bisection of the spare capacity, from a guess at it. A trial with no value counts as a miss."""

        def meets(spare: float) -> bool:
            return evaluator(self._link(self.traffic + spare, self.growth)).overflow <= target

        low, high = 0.0, math.inf
        for _ in range(_STEPS):
            low, high, spare = (low, spare, spare / 2) if meets(spare) else (spare, high, 2 * spare)
            if low and high < math.inf:
                break
        while low and low * _TOLERANCE < high < math.inf:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if meets(middle) else (middle, high)
        return self.traffic + high if high < math.inf else math.nan

    def answer(self, metric: str, target: float, capacity: float) -> ModelAnswer:
        """For the target, or if that is NaN for the capacity."""
        if not math.isnan(target):
            deviation = math.sqrt(self.traffic * self.flow_rate)
            capacity = self._capacity_for(self._cautious, target, deviation)
            if capacity > 0 and self._by[metric] is not self._cautious:
                capacity = self._capacity_for(self._by[metric], target, capacity - self.traffic)
        return ModelAnswer(
            capacity,
            overflow=self.at("overflow", capacity) if capacity > 0 else math.nan,
            loss=self.at("loss", capacity) if capacity > 0 else math.nan,
            estimator=self._by["overflow"].estimator.name,
            alpha=self.fit.alpha,
            scale_seconds=self.fit.scale * self.slot,
            packet_bytes=self.fit.packet,
            sessions=self.fit.sessions,
        )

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
estimators = ["{CLOSEST["overflow"]}", "{ASYMPTOTE}", "{CLOSEST["loss"]}"]
metrics = ["overflow", "loss"]

[grid]
duration = "lomax"
alpha = {self.fit.alpha:.8g}
scale = {self.fit.scale:.8g}
rate = {sessions / self.fit.mean_duration:.8g}  # {RATE.show(self.traffic)}
c = [{", ".join(f"{c:.6g}" for c in capacities)}]
b = [{", ".join(f"{b:.6g}" for b in buffers)}]
"""
