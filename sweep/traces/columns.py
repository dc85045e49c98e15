"""How to turn a table's columns into starts, durations and bytes, as its first rows show."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sweep.common.delimited import decimal_marks, read_figure
from sweep.common.errors import SpecError
from sweep.common.units import SIZE, TIME, UnitError
from sweep.numerics.floats import Floats
from sweep.traces import fields
from sweep.traces.formats import ROLES, Choice, choose_columns, key, quoted
from sweep.traces.tables import Table

_EPOCH = (3e8, 5e9)
"""Seconds since 1970, from 1979 to 2128. The range is too narrow to be met in two units."""
_SPREADSHEET_DAYS = (36526, 55000)
"""Days since 1900, from 2000 to 2050."""
_DAY = 86400e6
"""Microseconds."""
_SPREADSHEET_EPOCH = 25569 * _DAY
"""Microseconds from a spreadsheet's day 0 to 1970."""
_LONGEST_FLOW = 1e4
"""A CICFlowMeter log has some flow of more microseconds than this, and hardly one of more seconds."""
_LOOKED_AT = 2000
"""Distinct fields that show what kind of values a column holds. Each costs microseconds."""


@dataclass(frozen=True)
class Reading:
    """What the user says of how to read a table."""

    columns: Mapping[str, str]
    where: Sequence[tuple[str, str]] = ()
    dates: str = ""
    decimal: str = ""


class Columns:
    """`start`, `duration` and `bytes` read a frame, in microseconds and bytes. What cannot be read is NaN."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self.table, self.reading = table, reading
        self.format, self.chosen = choose_columns(table, reading.columns)
        self.taken: dict[str, str] = {}
        """Each role's columns and unit, in words."""
        self.notes: list[str] = []
        self.dated = self.clock_only = False
        self.doubtful_day = ""
        """A date whose day or month may come first. While all rows have it, that changes nothing."""
        self.as_text, self.as_bytes = set[int](), set[int]()
        self._units: dict[str, str] = {}
        self._days = set[float]()
        self._clocks = {role for role in ("start", "end") if self._is_clock(role)}
        """The roles that hold only times of day."""
        self._date_the_starts()
        self._marks = self._decimal_marks()
        self.decimal = "," if "," in self._marks.values() else "."
        self.start = self._times("start")
        self._refuse_gaps()
        self.duration = self._durations()
        self.bytes = self._amounts("bytes", self.chosen["bytes"].unit or "bytes")

    def _texts(self, column: int) -> list[str]:
        return fields.texts(self.table.sample[column], _LOOKED_AT)

    def _is_clock(self, role: str) -> bool:
        columns = self.chosen[role].columns if role in self.chosen else ()
        texts = self._texts(columns[0]) if len(columns) == 1 else []
        return 2 * sum(map(fields.is_clock, texts)) > len(texts)

    def _date_the_starts(self) -> None:
        """Without the column of dates beside times of day, several days would be laid over each other."""
        start, names = self.chosen["start"], self.table.names
        dates = [i for i, name in enumerate(names) if key(name) in ("date", "startdate", "datestart")]
        if "start" in self._clocks and dates:
            label = f"{quoted(names[dates[0]])} + {start.label}"
            self.chosen["start"] = replace(start, columns=(dates[0], *start.columns), label=label)
            self._clocks.remove("start")

    def _decimal_marks(self) -> dict[int, str]:
        """Each column's own, or else that of the others."""
        columns = [column for choice in self.chosen.values() for column in choice.columns]
        if self.reading.decimal:
            return dict.fromkeys(columns, self.reading.decimal)
        shown = {column: decimal_marks(self._texts(column)) for column in columns}
        common = max((mark for mark, _ in shown.values()), default="")
        sizes, marks = self.chosen["bytes"], {}
        whole = sizes.columns if key(sizes.unit) in ("", "b", "byte", "bytes", "octets") else ()
        for column, (mark, doubtful) in shown.items():
            unsure = not common and ("," in doubtful or self.table.delimiter == ";")
            # Bytes are whole, so 1.234 of them casts doubt on what the other columns show.
            unsure |= column in whole and (common or ".") in doubtful
            if doubtful and unsure and not mark:
                raise SpecError(
                    f"In {quoted(self.table.names[column])}, the mark in {quoted(doubtful)} may be a decimal "
                    "mark or a thousands separator. Give --decimal point or --decimal comma."
                )
            marks[column] = mark or common or "."
        return marks

    def _amounts(self, role: str, unit: str) -> Callable[[pd.DataFrame], Floats]:
        """Microseconds or bytes. Of several columns, one that has no value counts as 0."""
        choice, dimension = self.chosen[role], ROLES[role]
        try:
            factor = dimension.read(f"1 {unit}")
        except UnitError as error:
            raise SpecError(f"The unit of {choice.label} {error} Give it as --{role} COLUMN:UNIT.") from None
        self.taken[role], self._units[role] = (
            f"{choice.label}, in {'bytes' if dimension is SIZE and factor == 1 else unit}",
            unit,
        )

        def read(frame: pd.DataFrame) -> Floats:
            total, absent = np.zeros(len(frame)), np.ones(len(frame), bool)
            for i in choice.columns:
                if frame[i].dtype.kind == "m":
                    values = (frame[i] / pd.Timedelta(1, "us")).to_numpy(float) / 1e6 / factor
                else:
                    values = fields.numbers(frame[i], self._marks[i], dimension, factor)
                missing = np.isnan(values)
                missing[missing] = fields.is_missing(frame[i][missing])
                with np.errstate(invalid="ignore", over="ignore"):
                    total, absent = total + np.where(missing, 0, values), absent & missing
            if role != "duration":  # a missing one is 0
                total[absent] = np.nan
            with np.errstate(over="ignore"):
                return total * factor if dimension is SIZE else fields.microseconds(total, factor)

        return read

    def _figures(self, choice: Choice) -> Floats:
        """The first column's numbers, if it is one of numbers."""
        texts = self._texts(choice.columns[0])
        values = np.array([read_figure(text, self._marks[choice.columns[0]]) for text in texts])
        return values[np.isfinite(values)] if np.isfinite(values).sum() >= len(texts) / 2 else values[:0]

    def _times(self, role: str) -> Callable[[pd.DataFrame], Floats]:
        choice = self.chosen[role]
        if self.table.sample[choice.columns[0]].dtype.kind == "m":
            return self._amounts(role, "s")
        if not (values := self._figures(choice)).size:
            return self._stamps(role, choice)
        typical = np.median(values)
        since_1970 = [
            u for u in ("s", "ms", "us", "ns") if _EPOCH[0] < typical * TIME.read(f"1{u}") < _EPOCH[1]
        ]
        unit = choice.unit or (since_1970[0] if since_1970 else self._units.get("start", "s"))
        could_be_days = _SPREADSHEET_DAYS[0] < values.min() <= values.max() < _SPREADSHEET_DAYS[1]
        if not (choice.unit or since_1970) and role == "start":
            if could_be_days and np.ptp(values) < 31:
                raise SpecError(
                    f"{choice.label} may hold seconds, or a spreadsheet's days. Give --start COLUMN:s or "
                    "COLUMN:d."
                )
            if (values % 1 == 0).all():
                self.notes.append(_assumed(choice, role))
        read = self._amounts(role, unit)
        if could_be_days and TIME.read(f"1 {unit}") == 86400:
            self.dated = True
            return lambda frame: read(frame) - _SPREADSHEET_EPOCH
        if _EPOCH[0] < typical * TIME.read(f"1 {unit}") < _EPOCH[1]:
            self.dated = True
            self.taken[role] += " since 1970"
        return read

    def _stamps(self, role: str, choice: Choice) -> Callable[[pd.DataFrame], Floats]:
        def joined(frame: pd.DataFrame) -> pd.Series:
            first, *others = (frame[i] for i in choice.columns)
            return first.astype(str) + " " + others[0].astype(str) if others else first

        (self.as_text if choice.columns[1:] else self.as_bytes).update(choice.columns)
        texts = fields.texts(joined(self.table.sample), _LOOKED_AT)
        dated = role not in self._clocks
        if role == "start":
            self.dated, self.clock_only = dated, not dated
        order = self.reading.dates or fields.date_order(texts)
        kind = "as a date, in UTC unless it names a zone" if dated else "as a time of day"
        self.taken[role] = f"{choice.label}, {kind}"
        if not order and fields.is_one_doubtful_day(texts):
            order, self.doubtful_day = "dmy", texts[0]
            self.taken[role] = f"{choice.label}, all of one date, so --dates does not matter"

        def read(frame: pd.DataFrame) -> Floats:
            stamps = fields.dates(joined(frame), order, dated)
            if self.doubtful_day:
                self._days.update(np.unique(stamps[np.isfinite(stamps)] // _DAY))
                if len(self._days) > 1:
                    raise fields.doubtful_date(self.doubtful_day)
            return stamps

        return read

    def _refuse_gaps(self) -> None:
        """Wireshark exports times as it shows them, which may be as the gap since the packet before."""
        if self.format != "Wireshark's CSV" or key(self.table.names[0]) != "no" or self.dated:
            return
        sample = self.table.sample[:_LOOKED_AT]
        starts = self.start(sample)[np.argsort(fields.numbers(sample[0], ".", SIZE, 1), kind="stable")]
        if (np.diff(starts) < 0).sum() > len(starts) / 4:
            raise SpecError(
                f"The times in {self.table.name} do not rise with the packets' numbers, and may be gaps. In "
                "Wireshark choose another Time Display Format and export again, or give the capture itself."
            )

    def _durations(self) -> Callable[[pd.DataFrame, Floats], Floats]:
        choice, sample = self.chosen.get("duration"), self.table.sample[:_LOOKED_AT]
        if choice and not choice.columns:
            return self._constant(1e6 * TIME.read(choice.label), "as given")
        if choice is None and "end" in self.chosen:
            end = self._times("end")
            return lambda frame, start: self._between(start, end(frame))
        if choice is None:
            return self._bins_or_packets(self.start(sample))
        read = self._amounts("duration", choice.unit or "s")
        self._refuse_seconds(choice)
        if not choice.unit and (values := self._figures(choice)).size:
            doubtful = TIME.read(f"1 {self._units.get('start', 's')}") < 1
            if "end" in self.chosen:
                lasts, stated = (
                    np.nansum(self._between(self.start(sample), self._times("end")(sample))),
                    np.nansum(read(sample)),
                )
                doubtful = bool(stated > 30 * lasts + 1e6 * len(sample))
                del self.taken["end"]
            elif (values % 1 == 0).all():
                self.notes.append(_assumed(choice, "duration"))
            if doubtful:
                raise SpecError(
                    f"{choice.label} names no unit, and the other times suggest that it is not in seconds. "
                    "Give it as --duration COLUMN:ms, or with s, us or ns."
                )
        return lambda frame, _: read(frame)

    def _between(self, start: Floats, end: Floats) -> Floats:
        """An end with no date is the one nearest to its dated start."""
        if self.dated and "end" in self._clocks:
            return (end - start + _DAY / 2) % _DAY - _DAY / 2
        return end - start

    def _refuse_seconds(self, choice: Choice) -> None:
        """Some versions of the Python port of CICFlowMeter write seconds under the same name."""
        if self.format != "CICFlowMeter" or ":" in self.reading.columns.get("duration", ""):
            return
        if choice.unit == "us" and 0 < self._figures(choice).max(initial=0) < _LONGEST_FLOW:
            raise SpecError(
                f"{choice.label} is usually in microseconds, but is so small that it may be in seconds. Give "
                "--duration COLUMN:s or COLUMN:us."
            )

    def _bins_or_packets(self, starts: Floats) -> Callable[[pd.DataFrame, Floats], Floats]:
        steps = np.diff(np.sort(starts[np.isfinite(starts)]))
        if (
            steps.size > 1
            and (step := steps.min()) > 0
            and np.median(steps) == step
            and not (steps % step).any()
        ):
            name = self.table.names[self.chosen["start"].columns[0]]
            if name == self.chosen["start"].unit or {"packets", "pkts", "bin"} & set(
                map(key, self.table.names)
            ):
                return self._constant(step, "since the rows are evenly spaced counts")
            self.notes.append(
                "The rows are evenly spaced, and are read as packets. If each counts the bytes of an "
                f"interval, give --duration {TIME.show(step / 1e6).replace(' ', '')}."
            )
        return self._constant(0, "since the rows are packets")

    def _constant(self, microseconds: float, why: str) -> Callable[[pd.DataFrame, Floats], Floats]:
        self.taken["duration"] = f"{TIME.show(microseconds / 1e6) if microseconds else 0}, {why}"
        return lambda frame, _: np.full(len(frame), float(round(microseconds)))


def _assumed(choice: Choice, role: str) -> str:
    return (
        f"{choice.label} holds whole numbers and names no unit, so it is read as seconds. If it is not, give "
        f"--{role} COLUMN:ms, or us or ns."
    )
