"""Walker's alias tables: a draw from a finite law for one look-up, with no branch to mispredict."""

import numpy as np
from numpy.typing import NDArray

from sweep.compiled import kernel
from sweep.numeric import Floats

Table = NDArray[np.uint64]
"""Each entry holds a threshold in its high bits, and the outcome for a draw above it in its low bits."""

_THRESHOLD_BITS = 42
_SPARE_BITS = 64 - _THRESHOLD_BITS


def alias_tables(masses: Floats) -> Table:
    """One table for each row of probabilities. A row's length is a power of two, 1024 at most."""
    width = masses.shape[1]
    heights = masses * (width / masses.sum(axis=1, keepdims=True))
    tables = np.empty(masses.shape, dtype=np.uint64)
    _level(heights, tables)
    return tables


@kernel
def _level(heights: Floats, tables: Table) -> None:
    """Fill each short column up to height 1 from a tall one."""
    rows, width = heights.shape
    for row in range(rows):
        for column in range(width):
            tables[row, column] = column
        tall = 0
        for column in range(width):
            short = column
            while heights[row, short] < 1 and tables[row, short] == short:
                while tall < width and heights[row, tall] < 1:
                    tall += 1
                if tall == width:  # only round-off is left
                    break
                threshold = int(max(heights[row, short], 0.0) * 2.0**_THRESHOLD_BITS)
                tables[row, short] = np.uint64(threshold) << np.uint64(_SPARE_BITS) | np.uint64(tall)
                heights[row, tall] -= 1 - heights[row, short]
                short = tall


@kernel
def look_up(entry: np.uint64, column: np.uint64, random: np.uint64) -> np.uint64:
    """The outcome in a column. It reads the high 42 bits of `random`, and leaves 22 to the caller."""
    spare = np.uint64((1 << _SPARE_BITS) - 1)
    return column if (random | spare) < entry else entry & spare
