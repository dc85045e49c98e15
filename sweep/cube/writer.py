"""The one writer of a cube. It gathers results, and writes each chunk's values before its status."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep.common.status import Status, note_reasons
from sweep.cube.group import Chunk, Group
from sweep.cube.results import REASON, STATUS, Results
from sweep.numerics.floats import Array, Bools, Ints

_SHORTEST_WAIT_SECONDS = 1.0
"""Between flushes. Each rewrites whole chunks, so it should bring many results."""
_LONGEST_WAIT_SECONDS = 4.0
"""It bounds the finished work that a kill loses."""
_MOST_REASONS = 1000
"""They are held in the metadata, which every reader parses."""
_MOST_WAITING_CELLS = 1 << 20
"""Their fields take about 40 MB."""


@dataclass(frozen=True)
class Patch:
    """Results for some rows and columns of a chunk. Only those in `wanted` are written."""

    rows: Ints
    columns: Ints
    wanted: Bools
    cells: Results

    def within(self, columns: slice) -> "Patch":
        """The part in these columns, which it counts from the first of them."""
        part = slice(*np.searchsorted(self.columns, [columns.start, columns.stop]))
        cells = Results({name: array[:, part] for name, array in self.cells.arrays.items()})
        return Patch(self.rows, self.columns[part] - columns.start, self.wanted[:, part], cells)

    def apply(self, target: Array, source: Array) -> None:
        where = (self.rows,) if self.columns.size == target.shape[1] else np.ix_(self.rows, self.columns)
        target[where] = source if self.wanted.all() else np.where(self.wanted, source, target[where])


class Writer:
    def __init__(self, check_lease: Callable[[], None] = lambda: None) -> None:
        self._check_lease = check_lease
        self._waiting: dict[Chunk, list[Patch]] = defaultdict(list)
        self._waiting_cells = 0
        self._afterwards: list[Callable[[], None]] = []
        self._due = time.monotonic() + _SHORTEST_WAIT_SECONDS

    def put(self, chunk: Chunk, patch: Patch) -> None:
        self._waiting[chunk].append(patch)
        self._waiting_cells += patch.wanted.size
        if self._waiting_cells > _MOST_WAITING_CELLS:
            self.flush()

    def when_stored(self, action: Callable[[], None]) -> None:
        """Call `action` once all that has been put so far is written."""
        self._afterwards.append(action)

    def flush_if_due(self) -> None:
        if time.monotonic() > self._due:
            self.flush()

    def flush(self) -> None:
        started = time.monotonic()
        if self._waiting:
            self._check_lease()
        for group in {chunk.group for chunk in self._waiting}:
            own = (patches for chunk, patches in self._waiting.items() if chunk.group is group)
            _add_reasons(group, [patch.cells for patches in own for patch in patches])
        for chunk in list(self._waiting):
            for columns in chunk.columns:
                parts = (patch.within(columns) for patch in self._waiting[chunk])
                if patches := [part for part in parts if part.wanted.any()]:
                    _write(chunk, columns, patches)
            del self._waiting[chunk]
        while self._afterwards:
            self._afterwards.pop()()
        # A slow store is written less often, so that the driver still has time to feed the workers.
        wait = min(max(3 * (time.monotonic() - started), _SHORTEST_WAIT_SECONDS), _LONGEST_WAIT_SECONDS)
        self._waiting_cells, self._due = 0, time.monotonic() + wait


def _add_reasons(group: Group, results: list[Results]) -> None:
    """Exceptions may each have a text of their own, and the attribute that lists them must stay small."""
    reasons = dict(group.reasons)
    for cells in results:
        new, room = [code for code in cells.reasons if code not in reasons], _MOST_REASONS - len(reasons)
        if surplus := new[max(room, 0) :]:
            codes = cells.arrays[REASON]
            unlisted = (cells.arrays[STATUS] == Status.FAILED) & np.isin(codes, surplus)
            cells.mark(unlisted, Status.FAILED, "an error whose text is not kept, since there are too many")
            cells.reasons = {code: cells.reasons[code] for code in np.unique(codes[codes != 0]).tolist()}
        note_reasons(reasons, cells.reasons)
    group.add_reasons(reasons)


def _write(chunk: Chunk, columns: slice, patches: list[Patch]) -> None:
    """At every step, a result that is not pending has its own value, limits and reason."""
    stored = chunk.read(STATUS, columns)
    status = stored.copy()
    for patch in patches:
        patch.apply(status, np.full(patch.wanted.shape, Status.PENDING, STATUS.dtype))
    if not np.array_equal(status, stored):  # finished results are being replaced
        chunk.write(STATUS, status, columns)
    for name in chunk.group.layout.fields:
        if name is STATUS:
            continue
        # A field that no patch has may still hold what an interrupted run or an older version left.
        rows = chunk.read(name, columns)
        if any(name in patch.cells.arrays for patch in patches) or not name.fills(rows):
            rows = rows.copy()
            for patch in patches:
                patch.apply(rows, patch.cells.get(name))
            chunk.write(name, rows, columns)
    for patch in patches:
        patch.apply(status, patch.cells.arrays[STATUS])
    chunk.write(STATUS, status, columns)
