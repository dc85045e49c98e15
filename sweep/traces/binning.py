"""From rows to the bytes of each slot. A row spreads its bytes evenly over max(1, ⌈duration/slot⌉) slots."""

import math
import tempfile
from dataclasses import dataclass

import numpy as np

from sweep.common.errors import SpecError
from sweep.common.units import TIME
from sweep.numerics.floats import Floats
from sweep.traces.rows import Rows

MOST_SLOTS = 20_000_000
"""Two days at 10 ms. An array of them takes 160 MB, and a search replays it some twenty times."""
_IN_MEMORY = 1 << 26
"""Bytes of rows that wait in memory for the first start to be known. The rest wait on disk."""
_TELLING_LEAD = 20
"""Flows that would have ended before the first end, at the later pace. So many are not missing by chance."""
_SHORTEST_LEAD = 0.01
"""Share of the trace. A shorter lead-in changes no answer."""


@dataclass(frozen=True)
class Moment:
    microseconds: float
    is_date: bool
    """If not, it counts from the first start."""


@dataclass(frozen=True, eq=False)
class Traffic:
    arrivals: Floats
    """Bytes in each slot."""
    slot: float
    """Seconds."""
    rows: int
    seconds: float
    bytes: float
    outside: int
    """Rows that lie wholly outside the window."""
    lead_in: float
    """Seconds left out at the start, unasked, since the log is incomplete there."""
    spread: float
    """Share of the bytes in rows that last more than a slot."""
    resolution: float
    """Seconds of which the gaps between all starts are multiples."""


class _Extent:
    def __init__(self, rows: Rows, slot: int, since: Moment | None, until: Moment | None) -> None:
        self.rows, self.slot, self.since, self.until = rows, slot, since, until
        self.first_start = self.first_end = math.inf
        self.last_end, self.count = -math.inf, 0

    def add(self, start: Floats, duration: Floats) -> None:
        self.first_start = min(self.first_start, start.min())
        self.first_end = min(self.first_end, (start + duration).min())
        self.last_end = max(self.last_end, (start + duration).max())
        self.count += start.size
        if self.until is None or self.until.is_date:  # so later rows can only make the window longer
            self.check(
                self._at(self.since, self.first_end), min(self._at(self.until, math.inf), self.last_end)
            )

    def _at(self, moment: Moment | None, default: float) -> float:
        if moment is None:
            return default
        return moment.microseconds + (0 if moment.is_date else self.first_start)

    def window(self) -> tuple[float, float]:
        """A log of ended flows lacks those that ended before it began: it is complete from its first end."""
        lead, rest = self.first_end - self.first_start, self.last_end - self.first_end
        incomplete = rest > 0 and lead > rest * max(_SHORTEST_LEAD, _TELLING_LEAD / self.count)
        begin = self._at(self.since, self.first_end if incomplete else self.first_start)
        end = self._at(self.until, math.inf)
        if end <= max(begin, self.first_start) or begin > self.last_end:
            raise SpecError(
                f"No traffic lies between --from and --to. {self._span()}, and is read from "
                f"{self._shown(begin)}. Change them, or give --from 0s."
            )
        # Time that the log does not cover is not idle time.
        begin += max(self.first_start - begin, 0) // self.slot * self.slot
        end = end if end < self.last_end + self.slot else math.inf
        self.check(begin, min(end, self.last_end))
        return begin, end

    def check(self, begin: float, end: float) -> None:
        if self.rows.columns.clock_only and self.last_end - self.first_start > 12 * 3600e6:
            raise SpecError(
                f"{self.rows.table.name} has times of day with no date, and may pass midnight. Export it "
                "with dates, or name both columns, as in --start Date+Time."
            )
        if (slots := (end - max(begin, self.first_start)) / self.slot) > MOST_SLOTS:
            raise SpecError(
                f"{self._span()}, which is {slots:.3g} slots of {TIME.show(self.slot / 1e6)}, and the limit "
                f"is {MOST_SLOTS:,}. If one of those times is a stray, or a part will do, give --from and "
                "--to. Else give a longer --slot."
            )

    def _span(self) -> str:
        return (
            f"{self.rows.table.name} runs from {self._shown(self.first_start)} to "
            f"{self._shown(self.last_end)}"
        )

    def _shown(self, time: float) -> str:
        return (
            str(np.datetime64(int(time // 1e6), "s")) if self.rows.columns.dated else f"{time / 1e6:,.3f} s"
        )


def bin_rows(rows: Rows, slot: int, since: Moment | None, until: Moment | None) -> Traffic:
    """`slot` is in microseconds."""
    extent, sizes = _Extent(rows, slot, since, until), []
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as spool:
        for block in rows:
            extent.add(block[0], block[1])
            sizes.append(spool.write(block.tobytes()))
        begin, end = extent.window()
        length = min(end, extent.last_end + slot) - begin
        most = math.ceil(length / slot) + 1 if math.isinf(end) else math.ceil((end - begin) / slot)
        steps = np.zeros(most + 1)
        used = filled = resolution = 0
        total = spread = 0.0
        spool.seek(0)
        for size in sizes:
            start, duration, work = np.frombuffer(spool.read(size)).reshape(3, -1)
            first = (start - begin).astype(np.int64) // slot
            width = np.maximum(-(-duration.astype(np.int64) // slot), 1)
            low, high = np.clip(first, 0, most), np.clip(first + width, 0, most)
            inside = high > low
            np.add.at(steps, low[inside], (work / width)[inside])
            np.subtract.at(steps, high[inside], (work / width)[inside])
            work = work * ((high - low) / width)
            used, filled = used + int(inside.sum()), max(filled, int(high[inside].max(initial=0)))
            total, spread = total + work.sum(), spread + work[width > 1].sum()
            resolution = math.gcd(
                resolution, int(np.gcd.reduce((start - extent.first_start).astype(np.int64)))
            )
    if not total > 0:
        raise SpecError(f"{rows.table.name} has no bytes in the time chosen. Change --bytes, --from or --to.")
    arrivals = np.cumsum(steps, out=steps)[: filled if math.isinf(end) else most]
    return Traffic(
        arrivals=np.maximum(arrivals, 0, out=arrivals),  # round-off is left where the last flow has ended
        slot=slot / 1e6,
        rows=used,
        seconds=float((extent.last_end if math.isinf(end) else end) - begin) / 1e6,
        bytes=float(total),
        outside=extent.count - used,
        lead_in=0.0 if since else float(begin - extent.first_start) / 1e6,
        spread=float(spread / total),
        resolution=resolution / 1e6,
    )
