"""The answer for a trace, and how it prints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING

from sweep.common.units import RATE, SIZE, TIME
from sweep.sizing.evaluator import named
from sweep.sizing.result import probability, slots, table, wrapped

ENOUGH = 10
"""Slots, or bursts. A share that rests on fewer is uncertain by a third or more."""


@dataclass(frozen=True)
class Answer:
    """A link, and how it does. NaN where that is not known."""

    capacity_bps: float = math.nan
    overflow: float = math.nan
    loss: float = math.nan


@dataclass(frozen=True)
class ModelAnswer(Answer):
    """With the fitted Lomax sessions. Each emits one packet in each slot."""

    estimator: str = ""
    """Of the overflow. The loss is scaled from it, as in `scaled_overflow`."""
    alpha: float = math.nan
    scale_seconds: float = math.nan
    packet_bytes: float = math.nan
    sessions: float = math.nan
    """Live on average, before any growth."""


@dataclass(frozen=True, repr=False)
class TraceSizing:
    """The replay is of the trace as it is. The model's answer is for `growth` times the traffic."""

    format: str
    columns: Mapping[str, str]
    rows: int
    skipped: Mapping[str, int]
    seconds: float
    bytes: float
    traffic_bps: float
    slots: int
    slot_seconds: float
    delay_seconds: float
    metric: str
    target: float
    """NaN where a given link is evaluated."""
    growth: float
    replay: Answer
    model: ModelAnswer
    notes: tuple[str, ...]

    def shown(self, bits: float) -> str:
        """A capacity that was solved for is rounded up."""
        return RATE.show(bits) if math.isnan(self.target) else RATE.show(bits, ROUND_CEILING)

    def __repr__(self) -> str:
        answers = (
            f"{name} {self.shown(answer.capacity_bps)} at {self.metric} "
            f"{probability(getattr(answer, self.metric))}"
            for name, answer in (("replay", self.replay), ("model", self.model))
        )
        return f"<TraceSizing of {self.rows:,} rows: {', '.join(answers)}>"

    def __str__(self) -> str:
        model, grown = self.model, f" × {self.growth:g}" if self.growth != 1 else ""
        answers = [
            (
                name,
                RATE.show(traffic),
                self.shown(a.capacity_bps),
                probability(a.overflow),
                probability(a.loss),
            )
            for name, traffic, a in (
                ("replay", self.traffic_bps, self.replay),
                (f"model{grown}", self.growth * self.traffic_bps, model),
            )
        ]
        length = f"{slots(self.slots)} of {TIME.show(self.slot_seconds)}"
        read = [
            (
                "read",
                f"{self.rows:,} row{'s' * (self.rows != 1)} of {self.format}: {SIZE.show(self.bytes)} in "
                f"{TIME.show(self.seconds)}, or {length}",
            ),
            *self.columns.items(),
            *[("skipped", f"{count:,} {reason}") for reason, count in self.skipped.items() or [("rows", 0)]],
        ]
        if not math.isnan(model.alpha):
            law = f"lomax with alpha = {model.alpha:.3g} and scale = {TIME.show(model.scale_seconds)}"
            rate = RATE.show(8 * model.packet_bytes / self.slot_seconds)
            read.append(("fitted", f"{model.sessions:.4g} equivalent sessions of {rate}, {law}"))
            read.append(("solved", f"the overflow by {model.estimator}, and the loss scaled from it"))
        tables = table([("", "traffic", "capacity", "overflow", "loss"), *answers]), table(read)
        return "\n\n".join([wrapped(self._headline()), *tables, *map(wrapped, self.notes)])

    def _headline(self) -> str:
        delay, replay, model = f"a delay of {TIME.show(self.delay_seconds)}", self.replay, self.model
        if math.isnan(self.target):
            return (
                f"At {RATE.show(replay.capacity_bps)} and {delay}, the trace has an overflow of "
                f"{probability(replay.overflow)} and a loss of {probability(replay.loss)}."
            )
        line = (
            f"For {named(self.metric)} of {self.target:g} at {delay}, the trace needs "
            f"{self.shown(replay.capacity_bps)}."
        )
        if math.isnan(model.capacity_bps) or (self.growth == 1 and self.target * self.slots >= ENOUGH):
            return line
        what = "such traffic in the long run" if self.growth == 1 else f"{self.growth:g} times the traffic"
        return f"{line} By the model, {what} needs {self.shown(model.capacity_bps)}."
