"""The arithmetic of errors, on plain arrays. Every case has a defined result, and none warns."""

from typing import Any

import numpy as np

from sweep.common.errors import SpecError, suggest
from sweep.numerics.floats import Bools, Floats

DEFAULT_TOLERANCE = 0.1
"""About what the papers call a good fit, and above the noise of a default simulation."""
FARTHEST = 1000.0
"""More decades than lie between any two floats."""
_MOST_UNCONVERGED = 0.02
"""A share of a box's judged cells. A few doubtful values should not cost a formula all the others."""
_ROUND_OFF = 1e-12
"""So that an error of just the tolerance, or of just 0, falls on the side that was meant."""


def ratio(estimate: Floats, reference: Floats) -> Floats:
    """estimate/reference. Equal values give 1, also when both are zero or infinite."""
    with np.errstate(all="ignore"):
        found = np.asarray(estimate / (reference + 0.0))  # adding 0.0 takes the sign off a zero
    if (undefined := np.isnan(found)).any():
        x, r = (np.broadcast_to(side, found.shape)[undefined] for side in (estimate, reference))
        found[undefined] = np.where(x == r, 1.0, np.where(np.isinf(x) & np.isinf(r), -np.inf, np.nan))
    return found


def relative(estimate: Floats, reference: Floats) -> Floats:
    return np.asarray(ratio(estimate, reference) - 1)


def absolute(estimate: Floats, reference: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(estimate == reference, 0.0, estimate - reference)


def log10(estimate: Floats, reference: Floats) -> Floats:
    """log10(estimate/reference). An estimate of zero, or of the wrong sign, is −∞: no factor mends it."""
    with np.errstate(all="ignore"):
        error = np.asarray(np.log10(estimate / reference))
        if (odd := ~(np.abs(error) < 300)).any():  # the ratio itself can overflow or underflow
            x, r = (np.broadcast_to(side, error.shape)[odd] for side in (estimate, reference))
            apart = np.log10(np.abs(x)) - np.log10(np.abs(r))
            error[odd] = np.where(x == r, 0.0, np.where(wrong_sign(x, r), -np.inf, apart))
    return error


KINDS = {"relative": relative, "absolute": absolute, "log10": log10}


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise SpecError(f"There is no kind of error `{kind}`. {suggest(str(kind), KINDS)}")


def check_tolerance(tolerance: float) -> None:
    if not isinstance(tolerance, int | float | np.number) or not 0 < tolerance < np.inf:
        raise SpecError(f"The tolerance is {tolerance!r}. Give a number above 0, such as 0.1 for 10%.")


def wrong_sign(estimate: Floats, reference: Floats) -> Bools:
    return ((estimate < 0) & (reference >= 0)) | ((estimate > 0) & (reference < 0))


def measurable(reference: Floats) -> Bools:
    """Where a relative error means something. A zero is often a tail too small for a float."""
    return np.abs(reference) >= np.finfo(float).tiny


def distance(estimate: Floats, reference: Floats) -> Floats:
    """How many decades apart the two are. It weighs too high and too low alike, so it decides who wins."""
    return np.where(measurable(reference), np.abs(log10(estimate, reference)), np.nan)


def within(estimate: Floats, reference: Floats, tolerance: float) -> Bools:
    close = np.abs(relative(estimate, reference)) <= tolerance * (1 + _ROUND_OFF)
    return close & np.isfinite(distance(estimate, reference))


def worst_of_range(lowest: Floats, highest: Floats, tolerance: float) -> tuple[Floats, Bools]:
    """Of ratios between these ends: the largest distance, and whether all are within the tolerance.

    Any value that is too low is within 100%. So beyond 50%, the tolerance limits the factor on that side.
    """
    ends, one = np.array([lowest, highest]), np.ones(1)
    near = lowest * max(1 + tolerance, 2) >= 1 - _ROUND_OFF
    return distance(ends, one).max(axis=0), near & np.logical_and(*within(ends, one, tolerance))


def mostly_unjudged(judged: Any, cells: Any) -> Any:
    """Such a region gets no leader: the cells without a reference are the hard ones."""
    return 2 * judged < cells


def too_often_unconverged(unconverged: Any, judged: Any) -> Any:
    return unconverged > _MOST_UNCONVERGED * judged


def on_safe_side(estimate: Floats, reference: Floats, side: str) -> Bools:
    error = relative(estimate, reference)
    cautious = error >= -_ROUND_OFF if side == "above" else error <= _ROUND_OFF
    return cautious & ~wrong_sign(estimate, reference)


def overlap(low: Floats, high: Floats, reference_low: Floats, reference_high: Floats) -> Bools:
    return (low <= reference_high) & (high >= reference_low)


def error_limits(
    low: Floats, high: Floats, reference: Floats, reference_low: Floats, reference_high: Floats, kind: str
) -> tuple[Floats, Floats]:
    """The least and the greatest error over both intervals."""
    if kind != "absolute":  # a ratio is monotone only while the reference keeps its sign
        reference_low = np.where(reference >= 0, np.maximum(reference_low, 0.0), reference_low)
        reference_high = np.where(reference < 0, np.minimum(reference_high, -5e-324), reference_high)
    corners = [KINDS[kind](end, other) for end in (low, high) for other in (reference_low, reference_high)]
    return np.min(corners, axis=0), np.max(corners, axis=0)
