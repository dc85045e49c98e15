"""Finds finished cells of which a part has been lost.

A chunk that holds only its fill value has no file, so a lost file reads as an empty chunk. It shows where the
status promises more than the other arrays hold.
"""

from collections.abc import Callable

import numpy as np

from sweep.cube.cells import BUDGET, HIGH, LOW, REASON, VALUE, Field
from sweep.numeric import Array, Bools
from sweep.status import Status


def damaged_cells(role: str, status: Array, read: Callable[[Field], Array]) -> Bools:
    """`read` gives a field of the chunk that has this `status`, and is called only for those that tell."""
    ok, rough = status == Status.OK, status == Status.UNCONVERGED
    valued, explained = ok | rough, ~ok & (status != Status.PENDING)
    lacking: dict[Field, Bools] = {}
    if explained.any():
        lacking[REASON] = explained & (read(REASON) == 0)
    if valued.any():
        value = read(VALUE)
        lacking[VALUE] = ok & np.isnan(value)
        if role != "approximation":
            # A rough cell may have no value, or no limits, or be an upper limit alone.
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
