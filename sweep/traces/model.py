"""What the fitted model says of a link, and the same model as a spec."""

import json
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sweep.analysis.wording import printable
from sweep.common.units import RATE, SIZE, TIME
from sweep.models.slotted.model import MODEL
from sweep.sizing.evaluator import CLOSEST, Link, OverflowEvaluator, Reading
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
    that, the overflow is `large_deviation`'s, which errs on the safe side, and the loss is scaled from it.
    """

    def __init__(self, fit: Fit, replay: Replay, growth: float) -> None:
        self.fit, self.slot, self.delay, self.growth = fit, replay.slot, replay.delay, growth
        self.flow_rate = 8 * fit.packet / self.slot
        self.traffic = growth * fit.sessions * self.flow_rate
        keys = {"duration": "lomax", "alpha": fit.alpha, "scale": fit.scale, "n": 1, "rho": 0.5}
        sessions = read_request(keys, "overflow", _SHOWN, ASYMPTOTE).traffic
        self._closest = {
            kind: OverflowEvaluator(sessions, MODEL.estimators[name], kind) for kind, name in CLOSEST.items()
        }
        self._asymptote = OverflowEvaluator(sessions, MODEL.estimators[ASYMPTOTE])
        self._cautious = False
        # By both metrics whatever is asked, so that a link has the same loss when it is sized and evaluated.
        self._cautious = any(
            self.meets_today(metric, _SHOWN, _SLACK * replay.capacity_for(metric, _SHOWN))
            for metric in CLOSEST
        )

    def meets_today(self, metric: str, target: float, capacity: float) -> bool:
        """Whether the trace's own traffic, with no growth, meets the target by the model."""
        link = self._link(capacity, 1)
        return link.rho < 1 and self._reading(metric, link).value <= math.log(target)

    def _reading(self, metric: str, link: Link) -> Reading:
        if not self._cautious:
            return self._closest[metric](link)
        if metric == "overflow":
            return self._asymptote(link)
        loss, overflow = self._closest["loss"](link), self._closest["overflow"](link)
        factor = self._asymptote(link).value - overflow.value if overflow.value > -math.inf else 0.0
        value = float(np.minimum(loss.value + factor, 0.0))
        return Reading(value, value, value, loss.reason)

    def _link(self, capacity: float, growth: float) -> Link:
        c = capacity / self.flow_rate
        return Link(1, c * self.delay / self.slot, growth * self.fit.sessions / c, c)

    def at(self, metric: str, capacity: float) -> float:
        """NaN where the estimator did not converge."""
        if capacity <= self.traffic:
            return 1.0 if metric == "overflow" else math.nan
        return self._reading(metric, self._link(capacity, self.growth)).overflow

    def _capacity_for(self, evaluator: Callable[[Link], Reading], target: float, spare: float) -> float:
        """By bisection of the spare capacity, from a guess at it. A trial with no value counts as a miss."""

        def meets(spare: float) -> bool:
            return evaluator(self._link(self.traffic + spare, self.growth)).high <= math.log(target)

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
            capacity = self._capacity_for(self._asymptote, target, deviation)  # a quick first guess
            if capacity > 0:
                capacity = self._capacity_for(partial(self._reading, metric), target, capacity - self.traffic)
        return ModelAnswer(
            capacity,
            overflow=self.at("overflow", capacity) if capacity > 0 else math.nan,
            loss=self.at("loss", capacity) if capacity > 0 else math.nan,
            estimator=ASYMPTOTE if self._cautious else CLOSEST["overflow"],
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
