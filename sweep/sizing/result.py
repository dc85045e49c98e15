"""The answer, and how it prints."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from sweep.sizing.evaluator import named

_WIDTH = 96
"""Lines that are easy to read."""


@dataclass(frozen=True)
class Alternative:
    """The same link with one thing changed. Less load is fewer sessions, at the same capacity."""

    change: str
    b: float
    rho: float
    overflow: float
    """NaN where the estimator cannot tell, or the target is a loss."""
    loss: float = math.nan


@dataclass(frozen=True, repr=False)
class Sizing:
    """A link that meets the target. `b`, `c` and `rate` are per source, and times are in slots."""

    solved_for: str
    """One of `n`, `b`, `rho`, and `c` where the load is set through the capacity."""
    estimator: str
    target: float
    overflow: float
    n: int
    b: float
    delay: float
    rho: float
    c: float
    rate: float
    time_scale: float
    """The likeliest time in which an overflow builds up. NaN unless starts are Poisson."""
    time_between_sessions: float
    alternatives: tuple[Alternative, ...]
    equivalent_rho: float
    """The load that does as much as the first of the larger buffers. NaN where none does."""
    notes: tuple[str, ...] = ()
    metric: str = "overflow"
    """What the target limits: `overflow` or `loss`."""
    loss: float = math.nan
    capacity_bps: float = math.nan
    """This and the next three are NaN unless the link was given in units."""
    traffic_bps: float = math.nan
    buffer_bytes: float = math.nan
    delay_seconds: float = math.nan

    def __repr__(self) -> str:
        link = ", ".join(f"{name}={getattr(self, name):.6g}" for name in ("n", "b", "rho", "c"))
        return f"<Sizing {link}: {self.metric} {probability(getattr(self, self.metric))} by {self.estimator}>"

    def __str__(self) -> str:
        shown = {name: _number(getattr(self, name)) for name in ("n", "b", "rho", "c")}
        shown[self.solved_for] = _number(self._safely_rounded())
        answer = f"{self.solved_for} = {shown[self.solved_for]}"
        link = [
            ("sources", f"n = {shown['n']}", ""),
            ("load", f"rho = {shown['rho']}", f"rate = {_number(self.rate)} sessions a slot and source"),
            ("capacity", f"c = {shown['c']}", f"{_number(self.n * self.c)} packets a slot in all"),
            ("buffer", f"b = {shown['b']}", f"{_number(self.n * self.b)} packets in all"),
            ("delay", slots(self.delay), ""),
            (self.metric, probability(getattr(self, self.metric)), ""),
        ]
        options = [
            (a.change, _number(a.b), _number(a.rho), probability(getattr(a, self.metric)))
            for a in self.alternatives
        ]
        paragraphs = [
            f"{answer} meets {named(self.metric)} of {self.target:g}, by {self.estimator}.",
            table(link),
            table([("change", "b", "rho", self.metric), *options]),
            *(wrapped(text) for text in (self._exchange(), self._verdict(), *self.notes) if text),
        ]
        return "\n\n".join(paragraphs)

    def _safely_rounded(self) -> float:
        """The answer to six digits that still meet the target: a buffer rounded down would lose a packet."""
        answer = getattr(self, self.solved_for)
        if answer % 1 == 0:
            return float(answer)
        context = Context(
            prec=6, rounding=ROUND_FLOOR if self.solved_for == "rho" else ROUND_CEILING, traps=[]
        )
        return float(context.create_decimal(f"{answer:.9g}"))  # further digits are the search's noise

    def _exchange(self) -> str:
        if math.isnan(self.equivalent_rho):
            return ""
        cut = 100 * (1 - self.equivalent_rho / self.rho)
        return (
            f"A buffer of b = {_number(self.alternatives[0].b)} does as much as {cut:.3g}% less load "
            f"(rho = {self.equivalent_rho:.4g})."
        )

    def _verdict(self) -> str:
        between = f"a source starts a session every {slots(self.time_between_sessions, ',.4g')} on average."
        if math.isnan(self.time_scale):
            return f"The time scale of an overflow is not known here; {between}"
        verdict = (
            "That is too quick for correlation between a source's sessions to matter, so the model applies."
            if self.time_scale < self.time_between_sessions
            else "An overflow spans several sessions of a source, so the model may not apply if they are "
            "correlated."
        )
        most = math.floor(self.n * self.time_scale / self.time_between_sessions)
        sources = (
            "This verdict rests on what a source is: the same link passes the test if its traffic comes from "
            f"more than {_number(most)} independent source{'s' * (most > 1)}, and fails it otherwise."
            if most
            else "The same link passes this test for any number of sources."
        )
        return f"The time scale of an overflow is {slots(self.time_scale)}, and {between} {verdict} {sources}"


def wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value % 1 == 0 and value < 1e12 else f"{value:,.6g}"


def slots(count: float, layout: str = "") -> str:
    figure = format(count, layout) if layout else _number(count)
    return f"{figure} slot{'s' * (figure != '1')}"


def probability(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.2e}"


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(("  " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in rows)
