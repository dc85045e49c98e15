"""Values that differ by round-off alone are one coordinate: on one axis, and in a spec and a stored cube."""

import numpy as np

from sweep.numeric import RANGE_DIGITS, Array, Floats, alike, are_near, has_digits


def distinct(values: Floats) -> Floats:
    """Sorted, with one value for each coordinate, whatever the order in which they were given."""
    values = np.unique(values)
    keep, kept = np.ones(values.size, dtype=bool), 0
    for at in (np.flatnonzero(are_near(values[:-1], values[1:])) + 1).tolist():
        kept = at - 1 if keep[at - 1] else kept
        if alike(float(values[kept]), float(values[at])):
            kept, dropped = sorted((kept, at), key=lambda i: _noise(float(values[i])))
            keep[dropped] = False
    return values[keep]


def _noise(value: float) -> tuple[bool, int]:
    """1/3 is better than 0.333333333333, which was cut, and than 1 − 2/3, which prints longer."""
    return (has_digits(value, RANGE_DIGITS) or value % 1 == 0) and not has_digits(value, 8), len(repr(value))


def as_stored(asked: Array, stored: Array) -> Array:
    """`asked`, with the stored value in place of each that is the same coordinate. `stored` is sorted."""
    if asked.dtype.kind != "f" or stored.dtype.kind != "f":
        return asked
    result, new = asked.copy(), np.flatnonzero(~np.isin(asked, stored))
    above = np.searchsorted(stored, asked[new])
    below, above = stored[np.maximum(above - 1, 0)], stored[np.minimum(above, stored.size - 1)]
    with np.errstate(invalid="ignore"):
        nearest = np.where(asked[new] - below <= above - asked[new], below, above)
    near = are_near(asked[new], nearest)
    for at, value in zip(new[near].tolist(), nearest[near].tolist(), strict=True):
        if alike(float(asked[at]), value):
            result[at] = value
    return result
