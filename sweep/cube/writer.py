"""The one writer of a cube. It gathers results, and writes each chunk's values before its status."""

import time
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sweep.cube.cells import STATUS, Cells, Field
from sweep.cube.group import Group
from sweep.numeric import Array, Bools, Ints
from sweep.spec.grid import Block
from sweep.status import Status

_LONGEST_WAIT_SECONDS = 1.0
_MOST_WAITING_CELLS = 1 << 20


@dataclass(frozen=True)
class Chunk:
    """One estimator's cells for one metric, in one block of points."""

    group: Group
    metric: str
    estimator: str
    block: Block

    def read(self, name: Field) -> Array:
        return self.group.read(self.metric, name, self.estimator, self.block)

    def write(self, name: Field, rows: Array) -> None:
        self.group.write(self.metric, name, self.estimator, self.block, rows)


@dataclass(frozen=True)
class Patch:
    """Results for some rows and columns of a chunk. Only those in `wanted` are written."""

    rows: Ints
    columns: Ints
    wanted: Bools
    cells: Cells

    def apply(self, target: Array, source: Array) -> None:
        where = (self.rows,) if self.columns.size == target.shape[1] else np.ix_(self.rows, self.columns)
        target[where] = source if self.wanted.all() else np.where(self.wanted, source, target[where])


class Writer:
    def __init__(self) -> None:
        self._waiting: dict[Chunk, list[Patch]] = defaultdict(list)
        self._waiting_cells = 0
        self._flushed = time.monotonic()

    def put(self, chunk: Chunk, patch: Patch) -> None:
        self._waiting[chunk].append(patch)
        self._waiting_cells += patch.wanted.size

    def flush_if_due(self) -> None:
        if (
            self._waiting_cells > _MOST_WAITING_CELLS
            or time.monotonic() - self._flushed > _LONGEST_WAIT_SECONDS
        ):
            self.flush()

    def flush(self) -> None:
        for chunk in list(self._waiting):
            _write(chunk, self._waiting[chunk])
            del self._waiting[chunk]
        self._waiting_cells, self._flushed = 0, time.monotonic()


def _write(chunk: Chunk, patches: list[Patch]) -> None:
    """At every step, a cell that is not pending has its own value, limits and reason."""
    stored = chunk.read(STATUS)
    status = stored.copy()
    for patch in patches:
        patch.apply(status, np.full(patch.wanted.shape, Status.PENDING, STATUS.dtype))
    if not np.array_equal(status, stored):  # finished cells are being replaced
        chunk.write(STATUS, status)
    chunk.group.add_reasons({code: text for patch in patches for code, text in patch.cells.reasons.items()})
    for name in chunk.group.layout.fields:
        if name is STATUS:
            continue
        # A field that no patch has may still hold what an interrupted run or an older version left.
        rows = chunk.read(name)
        if any(name in patch.cells.arrays for patch in patches) or not _is_filled(rows, name):
            for patch in patches:
                patch.apply(rows, patch.cells.get(name))
            chunk.write(name, rows)
    for patch in patches:
        patch.apply(status, patch.cells.arrays[STATUS])
    chunk.write(STATUS, status)


def _is_filled(rows: Array, name: Field) -> bool:
    return bool(np.isnan(rows).all()) if np.isnan(name.fill) else not rows.any()
