"""A table's rows as starts, durations and bytes, with an account of what was taken and what was skipped."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sweep.common.delimited import read_figure
from sweep.common.errors import SpecError
from sweep.numerics.floats import Floats
from sweep.traces import fields
from sweep.traces.columns import Columns, Reading
from sweep.traces.formats import find_column, key, quoted
from sweep.traces.tables import Table

_LARGEST = 2.0**53
"""Of microseconds or bytes: a float holds each whole number up to it. It is the year 2255."""
_MOST_UNREADABLE = 0.1
"""Share of the rows. More is no damage here and there, but a column that is misunderstood."""
_HEADERS = 1000
"""Unreadable rows of a block that are searched for a header. More would only delay a refusal."""
_FEW_LOST = 0.01
"""Share of the rows. Fewer seldom change a capacity by more than that."""


class Rows:
    def __init__(self, table: Table, reading: Reading) -> None:
        if table.sample.empty:
            damage = f" It is {table.file.damage}." if table.file and table.file.damage else ""
            raise SpecError(f"{table.name} has no rows.{damage} Give a flow log or a packet trace.")
        self.table, self.columns = table, Columns(table, reading)
        self._where = [(find_column(table, name, "--where"), value) for name, value in reading.where]
        self.notes = list(self.columns.notes)
        self.notes += [
            f"{quoted(name)} suggests that the traffic was sampled. Its bytes are taken as they are, so "
            "scale them first."
            for name in table.names
            if key(name) in ("samplingrate", "samplerate", "samplinginterval")
            and (pd.to_numeric(table.sample[table.names.index(name)], errors="coerce") > 1).any()
        ]
        self._skipped, self._examples = Counter[str](), dict[str, str]()

    def _frames(self) -> Iterator[pd.DataFrame]:
        """Of the rows that are wanted."""
        columns, names = self.columns, self.table.names
        read = {i for role, choice in columns.chosen.items() if role in columns.taken for i in choice.columns}
        # Argus's management records count its own work in the columns of bytes.
        managed = [i for i, name in enumerate(names) if columns.format == "Argus" and key(name) == "proto"]
        as_text = columns.as_text | {column for column, _ in self._where} | set(managed)
        as_bytes = (columns.as_bytes & read) - as_text
        for frame in self.table.frames(
            sorted(read | as_text), sorted(as_text), columns.decimal, sorted(as_bytes)
        ):
            for column in managed:
                frame = self._without(frame, _equals(frame[column], "man"), "that are management records")
            for column, value in self._where:
                frame = self._without(frame, ~_equals(frame[column], value), "that --where leaves out")
            yield frame

    def __iter__(self) -> Iterator[Floats]:
        """Blocks of three rows: starts and durations in whole microseconds, and bytes."""
        kept_in_all = unreadable = unset = 0
        for frame in self._frames():
            start = self.columns.start(frame)
            with np.errstate(invalid="ignore"):
                block = np.array([start, self.columns.duration(frame, start), self.columns.bytes(frame)])
            kept = np.ones(len(frame), bool)
            for role, values in zip(
                ("start", "end" if "end" in self.columns.taken else "duration", "bytes"), block, strict=True
            ):
                bad = kept & ~((values < _LARGEST) & (values >= (-_LARGEST if role == "start" else 0)))
                if bad.any():
                    unreadable += self._count(role, frame[bad])
                    kept &= ~bad
            kept_in_all += kept.sum()
            unset += self._lacking_a_duration(frame[kept & (block[1] == 0)])
            # A title and a summary take a few lines, however short the file.
            if unreadable > _MOST_UNREADABLE * kept_in_all + 10:
                raise self._refusal("has too many rows that cannot be read")
            if kept.any():
                yield block[:, kept]
        if not kept_in_all:
            raise self._refusal("has no row to use")
        if (lost := unreadable + sum(self.table.skipped().values())) > _FEW_LOST * kept_in_all + 10:
            self.notes.append(
                f"{lost / (lost + kept_in_all):.0%} of the rows could not be read, so the traffic may be "
                "understated."
            )
        if unset:
            self.notes.append(f"A missing duration is taken as 0, in {unset:,} of the rows.")

    def _lacking_a_duration(self, rows: pd.DataFrame) -> int:
        """Zeek leaves out that of a flow of one packet, which is no news."""
        choice = self.columns.chosen.get("duration")
        if not (choice and choice.columns) or self.columns.format == "Zeek's conn.log":
            return 0
        return int(fields.is_missing(rows[choice.columns[0]]).sum())

    def _without(self, frame: pd.DataFrame, unwanted: np.ndarray, reason: str) -> pd.DataFrame:
        self._skipped[reason] += int(unwanted.sum())
        return frame[~unwanted]

    def _count(self, role: str, rows: pd.DataFrame) -> int:
        """Those that have a value, and cannot be read."""
        columns = list(self.columns.chosen[role].columns) if role in self.columns.chosen else []
        present = rows[~np.all([fields.is_missing(rows[i]) for i in columns], axis=0)] if columns else rows
        self._skipped[f"with no {role}"] += len(rows) - len(present)
        self._refuse_another_header(present)
        if len(present):
            example = " ".join(map(fields.as_text, present[columns].iloc[0]))
            reason = f"with an unreadable or impossible value as the {role}, such as {quoted(example)}"
            self._skipped[self._examples.setdefault(role, reason)] += len(present)
        return len(present)

    def _refuse_another_header(self, rows: pd.DataFrame) -> None:
        """Files that were joined may have their columns in different orders."""
        names, texts = self.table.names, rows[:_HEADERS].map(fields.as_text)
        for row in texts[texts.isin([name for name in names if not name.isdecimal()]).all(axis=1)].to_numpy():
            if list(row) != [names[i] for i in rows]:
                raise SpecError(
                    f"{self.table.name} has a second header, whose columns are in another order. Give all "
                    "its parts the same columns, in the same order."
                )

    def skipped(self) -> dict[str, int]:
        return {reason: count for reason, count in (self.table.skipped() | self._skipped).items() if count}

    def _refusal(self, fault: str) -> SpecError:
        counts = "; ".join(f"{count:,} {reason}" for reason, count in self.skipped().items())
        taken = "; ".join(f"{role} = {words}" for role, words in self.columns.taken.items())
        return SpecError(
            f"{self.table.name} {fault}: {counts}. It was read with {taken}. Mend the file, or change "
            "--start, --duration, --end, --bytes, --where, --dates or --decimal."
        )


def _equals(column: pd.Series, value: str) -> np.ndarray:
    """As text in any letter case, or as numbers."""
    wanted, number = value.strip().casefold(), read_figure(value.strip(), ".")
    same = [
        field
        for field in column.dropna().unique()
        if (text := str(field).strip()).casefold() == wanted or read_figure(text, ".") == number
    ]
    return column.isin(same).to_numpy()
