"""A rectangle of results, a row for each point and a column for each level, and how damage shows in it.

A chunk that holds only its fill value has no file, so a lost file reads as an empty chunk. It shows where the
status promises more than the other arrays hold.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sweep.common.status import Status, note_reasons, reason_code
from sweep.models.estimator import Estimate
from sweep.numerics.floats import Array, Bools


def filled(shape: tuple[int, ...], fill: float, dtype: np.dtype | str) -> Array:
    """Read-only, and at no cost: `is_filled` knows it without a scan."""
    return np.broadcast_to(np.array(fill, dtype), shape)


def is_filled(array: Array, fill: float) -> bool:
    def same(part: Array) -> bool:
        return bool(np.isnan(part).all() if np.isnan(fill) else (part == fill).all())

    repeats = not any(stride for stride, size in zip(array.strides, array.shape, strict=True) if size > 1)
    return same(array.flat[:1]) and (repeats or same(array))


@dataclass(frozen=True)
class Field:
    """One of the arrays that a metric has. `fill` is what a result holds until it is computed."""

    suffix: str
    dtype: str
    fill: float = field(compare=False)  # a NaN that came from a worker is not equal to ours
    long_name: str

    def fills(self, rows: Array) -> bool:
        """Whether `rows` hold nothing but the fill value."""
        return is_filled(rows, self.fill)


VALUE = Field("", "float64", np.nan, "{}")
LOW = Field("_low", "float64", np.nan, "lower limit of the {}")
HIGH = Field("_high", "float64", np.nan, "upper limit of the {}")
STATUS = Field("_status", "int8", 0, "status of the {}")
REASON = Field("_reason", "int32", 0, "key of the reason for the status of the {}")
BUDGET = Field("_budget", "float64", np.nan, "budget behind the sampled {}")
FIELDS = (VALUE, LOW, HIGH, STATUS, REASON, BUDGET)

_LONGEST_REASON = 300
"""In characters. Every distinct reason is held in the metadata."""


@dataclass
class Results:
    arrays: dict[Field, Array]
    """A field that is absent holds its fill value throughout, and so costs nothing to send or store."""
    reasons: dict[int, str] = field(default_factory=dict)

    @classmethod
    def marked(cls, shape: tuple[int, int], status: Status, reason: str) -> Self:
        cells = cls({STATUS: np.zeros(shape, STATUS.dtype)})
        cells.mark(np.ones(shape, dtype=bool), status, reason)
        return cells

    @classmethod
    def from_estimate(cls, estimate: Estimate, shape: tuple[int, ...]) -> Self:
        """`shape` is what the estimator was asked for: (points, levels), or (points,)."""

        def fitted(array: object, dtype: type) -> Array:
            return np.array(np.broadcast_to(np.asarray(array, dtype), shape)).reshape(shape[0], -1)

        given = {VALUE: estimate.value, LOW: estimate.low, HIGH: estimate.high}
        cells = cls({name: fitted(array, float) for name, array in given.items() if array is not None})
        cells.arrays[STATUS] = np.full(cells.arrays[VALUE].shape, Status.OK, STATUS.dtype)
        for flag in estimate.flags:
            if np.count_nonzero(flag.where):
                cells.mark(fitted(flag.where, bool), flag.status, flag.reason)
        missing = np.isnan(cells.arrays[VALUE]) & (cells.arrays[STATUS] == Status.OK)
        cells.mark(missing, Status.FAILED, "the result is not a number")
        if len(cells.reasons) > 1:  # a later flag may have overridden an earlier one everywhere
            cells.reasons = {
                code: text for code, text in cells.reasons.items() if code in cells.arrays[REASON]
            }
        if estimate.flags or missing.any():
            void = (cells.arrays[STATUS] != Status.OK) & (cells.arrays[STATUS] != Status.UNCONVERGED)
            for name in given.keys() & cells.arrays.keys():
                cells.arrays[name][void] = np.nan
        return cells

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """The rows of all parts, in order."""
        present = [name for name in FIELDS if any(name in part.arrays for part in parts)]
        arrays = {name: np.concatenate([part.get(name) for part in parts]) for name in present}
        stacked = cls(arrays)
        for part in parts:
            note_reasons(stacked.reasons, part.reasons)
        return stacked

    def get(self, name: Field) -> Array:
        if name in self.arrays:
            return self.arrays[name]
        return np.full(self.arrays[STATUS].shape, name.fill, name.dtype)

    def put(self, columns: Array, other: Self) -> None:
        """Replace those columns."""
        for name in self.arrays.keys() | other.arrays.keys():
            self.arrays[name] = self.get(name)
            self.arrays[name][:, columns] = other.get(name)
        note_reasons(self.reasons, other.reasons)
        self.reasons = {code: text for code, text in self.reasons.items() if code in self.get(REASON)}

    def meets(self, precision: float) -> Array:
        """Which results are `ok`, with a relative half-width of at most `precision`."""
        with np.errstate(invalid="ignore"):
            narrow = (self.get(HIGH) - self.get(LOW)) / 2 <= precision * np.abs(self.get(VALUE))
        return narrow & (self.arrays[STATUS] == Status.OK)

    def mark(self, where: Array, status: Status, reason: str) -> None:
        if not where.any():
            return
        reason = reason[:_LONGEST_REASON]
        self.arrays[STATUS][where] = status
        self.arrays[REASON] = self.get(REASON)
        self.arrays[REASON][where] = reason_code(reason)
        if reason:
            note_reasons(self.reasons, {reason_code(reason): reason})


def damaged_cells(role: str, status: Array, read: Callable[[Field], Array]) -> Bools:
    """`read` gives a field of the chunk that has this `status`, and is called only for those that tell."""
    ok, rough = status == Status.OK.value, status == Status.UNCONVERGED.value
    valued, explained = ok | rough, ~ok & (status != Status.PENDING.value)
    lacking: dict[Field, Bools] = {}
    if explained.any():
        lacking[REASON] = explained & (read(REASON) == 0)
    if valued.any():
        value = read(VALUE)
        lacking[VALUE] = ok & np.isnan(value)
        if role != "approximation":
            # A rough result may have no value, or no limits, or be an upper limit alone.
            low, high, finite = read(LOW), read(HIGH), np.isfinite(value)
            bounded = ~np.isnan(low) if role == "sampled" else low > 0
            lacking[VALUE] |= rough & bounded & VALUE.fills(value)
            for name, own, other in ((LOW, low, high), (HIGH, high, low)):
                paired = rough & ~np.isnan(other) & name.fills(own)
                lacking[name] = finite & ((ok & np.isnan(own)) | paired)
        if role == "sampled":
            lacking[BUDGET] = valued & np.isnan(read(BUDGET))
    damaged = np.zeros(status.shape, dtype=bool)
    for name, where in lacking.items():
        damaged |= where
        if where.any() and name.fills(read(name)):  # with the file went the remarks and rough values too
            damaged |= valued
    return damaged
