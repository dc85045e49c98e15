"""The answer for a link in units, and how it prints."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR

from sweep.common.units import RATE, SIZE, TIME
from sweep.sizing.check import Check
from sweep.sizing.evaluator import BOUND, CLOSEST, named
from sweep.sizing.result import Sizing, probability, slots, table, wrapped


@dataclass(frozen=True)
class RealLink:
    capacity_bps: float
    traffic_bps: float
    buffer_bytes: float
    delay_seconds: float

    def shown(self, quantity: str, safely: bool = True) -> str:
        """An answer is rounded to the side on which it still meets the target."""
        dimension, amount, rounding = {
            "capacity": (RATE, self.capacity_bps, ROUND_CEILING),
            "traffic": (RATE, self.traffic_bps, ROUND_FLOOR),
            "buffer": (SIZE, self.buffer_bytes, ROUND_CEILING),
        }[quantity]
        return dimension.show(amount, rounding) if safely else dimension.show(amount)


@dataclass(frozen=True, repr=False, kw_only=True)
class RealSizing(Sizing):
    """`solved_for` is `capacity`, `traffic` or `buffer`, or empty. The fields in slots have n = 1."""

    slot_seconds: float
    packet_bytes: float
    mean_duration: float
    """Slots."""
    safe: RealLink | None
    """The link at which the bound by `benes_bound` meets the target. NaN where none does."""
    overflow_bound: float
    """`benes_bound` at the chosen link."""
    check: Check | None

    def _shown(self, quantity: str) -> str:
        link = RealLink(self.capacity_bps, self.traffic_bps, self.buffer_bytes, self.delay_seconds)
        return link.shown(quantity, safely=quantity == self.solved_for)

    def __repr__(self) -> str:
        link = ", ".join(f"{name} {self._shown(name)}" for name in ("capacity", "traffic", "buffer"))
        return f"<Sizing {link}: overflow {probability(self.overflow)}, loss {probability(self.loss)}>"

    def __str__(self) -> str:
        flow_rate = 8 * self.packet_bytes / self.slot_seconds
        link = [
            ("capacity", self._shown("capacity"), f"c = {self.c:,.6g} packets a slot"),
            (
                "traffic",
                self._shown("traffic"),
                f"rho = {self.rho:.4g}, or {self.rho * self.c:,.6g} flows at once",
            ),
            ("buffer", self._shown("buffer"), f"b = {self.b:,.8g} packets of {SIZE.show(self.packet_bytes)}"),
            ("delay", TIME.show(self.delay_seconds), slots(self.delay)),
            ("slot", TIME.show(self.slot_seconds), f"one packet of a flow at {RATE.show(flow_rate)}"),
            (
                "flow",
                TIME.show(self.mean_duration * self.slot_seconds),
                f"mean_duration = {slots(self.mean_duration)}",
            ),
        ]
        by = CLOSEST | {self.metric: self.estimator}
        values = [(metric, probability(getattr(self, metric)), f"by {by[metric]}") for metric in by]
        bound = self.overflow_bound if self.metric == "overflow" else min(self.overflow_bound / self.rho, 1)
        values.append((self.metric, probability(bound), f"at most, by {BOUND}"))
        if (check := self.check) and not math.isnan(check.high):
            limits = f"from {probability(check.low)} to {probability(check.high)}"
            values.append((check.metric, probability(check.value), f"{limits}, by {check.estimator}"))
        return "\n\n".join([self._headline(), table(link), table(values), *map(wrapped, self.notes)])

    def _headline(self) -> str:
        target = f"{named(self.metric)} of {self.target:g}"
        if self.safe is None:
            verdict = "meets" if getattr(self, self.metric) <= self.target else "misses"
            line = (
                f"The link has an overflow of {probability(self.overflow)} and a loss of "
                f"{probability(self.loss)}."
            )
            return line if math.isnan(self.target) else f"{line} It {verdict} {target}."
        line = f"{self.solved_for} = {self._shown(self.solved_for)} meets {target}, by {self.estimator}."
        if math.isnan(self.safe.capacity_bps):
            return f"{line}\n{BOUND} finds no {self.solved_for} that is sure to meet it."
        safe = self.safe.shown(self.solved_for)
        return f"{line}\n{self.solved_for} = {safe} is the safe answer, by {BOUND}."
