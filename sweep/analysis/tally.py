"""The running totals of one regime, from which its ranking is made."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from sweep.analysis import cubes, measures, wording
from sweep.analysis.comparison import Comparison
from sweep.analysis.region import Region
from sweep.common.status import Status
from sweep.numerics.floats import Array, Bools, Floats, Ints

# The bin of x is the leading bits of the float ln(1 + x), so 2^10 bins span each doubling of that.
_DROPPED_BITS = 52 - 10
_FIRST, _LAST = (int(np.float64(end).view(np.int64)) >> _DROPPED_BITS for end in (2.0**-56, 2.0**10))
_DRAW = 1e-12
"""Distances, in decades, that differ by round-off alone."""
APPLIED = (Status.OK, Status.UNCONVERGED, Status.FAILED)


class Quantiles:
    """Of numbers from 0 to ∞, which may be more than fit in memory.

    If `exact` it keeps every number. Otherwise it keeps a histogram, with ln(1 + x) to within 0.05%.
    """

    def __init__(self, exact: bool) -> None:
        self._exact = exact
        self._kept: list[Floats] = []
        self._counts = np.zeros(0, dtype=np.int64)

    def add(self, values: Floats) -> None:
        if self._exact:
            self._kept.append(values)
            return
        bins = (np.log1p(values).view(np.int64) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS
        counts = np.bincount(np.clip(bins, _FIRST, _LAST) - _FIRST, minlength=_LAST - _FIRST + 1)
        self._counts = self._counts + counts if self._counts.size else counts

    def at(self, fraction: float) -> float:
        """As `numpy.quantile`, which however gives NaN beside an infinity."""
        count = sum(map(len, self._kept)) + int(self._counts.sum())
        if not count:
            return np.nan
        position = round(fraction * (count - 1), 9)
        low, high = self._sorted([int(np.floor(position)), int(np.ceil(position))])
        return float(low if low == high else low + position % 1 * (high - low))

    def _sorted(self, ranks: list[int]) -> Floats:
        if self._exact:
            return np.partition(np.concatenate(self._kept), ranks)[ranks]
        bins = np.searchsorted(np.cumsum(self._counts), ranks, "right").astype(np.int64)
        with np.errstate(over="ignore"):
            return np.where(bins == 0, 0.0, np.expm1(((bins + _FIRST) << _DROPPED_BITS).view(np.float64)))


@dataclass(frozen=True)
class Judged:
    """Cells whose reference is not zero, one in each column. Most arrays have a row for each contender."""

    position: Ints
    reference: Floats
    value: Floats
    covered: Bools
    unconverged: Bools
    ratio: Floats
    distance: Floats
    """Infinite where the estimator should have given a value and did not."""
    unresolved: Bools
    sampled: Bools
    """Whether the reference is a sample."""
    scores: tuple[Array, ...]
    """For a ranking: the size of the relative error, whether it is within the tolerance, and whether safe."""

    @classmethod
    def of(cls, block: Comparison, contenders: Sequence[str], tolerance: float, ranked: bool) -> Self:
        measurable = measures.measurable(block.reference["value"].values.ravel())
        position, rows = np.flatnonzero(measurable), [list(block.roles).index(name) for name in contenders]

        def kept(array: Array) -> Array:
            return array if position.size == measurable.size else array.take(position, axis=-1)

        def columns(key: str) -> Array:
            return kept(block.data[key].values.reshape(len(block.roles), -1)[rows])

        keys = ("value", "low", "high", "source")
        truth, *limits, source = (kept(block.reference[key].values.ravel()) for key in keys)
        status, value = columns("status"), columns("value").astype(float, copy=False)
        value[~cubes.among(status, (Status.OK, Status.UNCONVERGED))] = np.nan
        low = high = value
        if any(block.roles[name] != "approximation" for name in contenders):
            low, high = np.fmin(columns("low"), value), np.fmax(columns("high"), value)
        covered, failed = cubes.among(status, APPLIED), np.isnan(value)
        sampled = np.zeros(position.size, bool)
        for at, name in enumerate(block.candidates):
            if name in contenders:
                covered[contenders.index(name)] &= source != at
            if block.roles[name] == "sampled":
                sampled |= source == at
        ratio, distance = measures.ratio(value, truth), np.abs(measures.log10(value, truth))
        ratio[~covered], distance[failed] = np.nan, np.inf
        unconverged, scores = status == Status.UNCONVERGED.value, []
        if ranked:
            scores = [
                np.where(failed, np.inf, np.abs(ratio - 1)),
                covered & ~unconverged & measures.within(value, truth, tolerance),
                covered & ~unconverged & measures.on_safe_side(value, truth, block.safe_side),
            ]
        unresolved = covered & ~failed & measures.overlap(low, high, *limits)
        return cls(
            position, truth, value, covered, unconverged, ratio, distance, unresolved, sampled, (*scores,)
        )

    def take(self, keep: Bools) -> Self:
        if keep.all():
            return self
        *arrays, scores = vars(self).values()
        taken: Any = partial(np.take, indices=np.flatnonzero(keep), axis=-1)
        return type(self)(*map(taken, arrays), scores=tuple(map(taken, scores)))  # type: ignore[misc]


@dataclass(frozen=True)
class Worst:
    size: float = -1.0
    estimate: float = np.nan
    reference: float = np.nan
    unresolved: bool = False
    at: dict[str, Any] = field(default_factory=dict)
    """For `sel`."""
    place: str = ""
    """In words, with the keys of a paired point."""


@dataclass(frozen=True)
class Standing:
    """One line of a ranking. Shares are of the cells that the estimator covers."""

    estimator: str
    cells: int
    coverage: float
    duels: dict[str, int]
    """For each rival that shares a cell with it, 1 if it beats that one, −1 if it is beaten, and else 0."""
    median: float
    p90: float
    median_factor: float
    p90_factor: float
    within: float
    safe: float
    unresolved: float
    blurred: float
    """The part of `unresolved` that is due to sampling."""
    failed: int
    by_error: Worst
    by_factor: Worst
    lowest: float
    highest: float
    unjudged: int
    unconverged: int
    rank: int = 0
    """Those that tie share one."""
    region: Region | None = None

    @property
    def beats(self) -> int:
        return sum(lead > 0 for lead in self.duels.values())

    @property
    def worst_factor(self) -> float:
        return _factor(self.by_factor.size)

    @property
    def worst(self) -> Worst:
        """The one to show."""
        return self.by_error if self.worst_factor < wording.FACTOR_FROM else self.by_factor


def _factor(decades: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.power(10.0, decades))


class Tally:
    def __init__(self, contenders: Sequence[str], exact: bool) -> None:
        self.contenders = contenders
        self.cells = 0
        self.stable = 0
        self.served = 0
        """Cells in which some contender is within the tolerance."""
        count = len(contenders)
        self._counts: dict[str, Ints] = defaultdict(lambda: np.zeros(count, int))
        self._quantiles = {key: [Quantiles(exact) for _ in contenders] for key in ("error", "distance")}
        self._worst = {key: [Worst()] * count for key in ("error", "distance")}
        self._lowest, self._highest = np.full((2, count), np.nan)
        self._met = np.zeros((count, count), bool)
        self._lead = np.zeros((count, count))
        """In how many more cells the row's contender is closer than the column's."""
        self._margin = np.zeros((count, count))
        """By how many decades in all, which settles an even count."""

    def add_unjudged(self, applied: Bools) -> None:
        """Stable cells without a reference, one in each column."""
        self.stable += applied.shape[1]
        self._counts["unjudged"] += applied.sum(axis=1)

    def add(self, cells: Judged, locate: Callable[[int], tuple[dict[str, Any], str]]) -> None:
        """Without scores it keeps only what the advice tells of: the cells covered, and the extremes."""
        self.cells += cells.position.size
        self.stable += cells.position.size
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(cells.ratio, axis=1))
        self._highest = np.fmax(self._highest, np.fmax.reduce(cells.ratio, axis=1))
        masks = {"covered": cells.covered, "unconverged": cells.unconverged}
        if cells.scores:
            error, masks["within"], masks["safe"] = cells.scores
            masks |= {"unresolved": cells.unresolved, "blurred": cells.unresolved & cells.sampled}
            masks["failed"] = cells.covered & np.isnan(cells.value)
            self.served += int(masks["within"].any(axis=0).sum())
            self._add_sizes(cells, {"error": error, "distance": cells.distance}, locate)
            self._add_duels(cells)
        for key, mask in masks.items():
            self._counts[key] += np.array([np.count_nonzero(row) for row in mask], int)

    def _add_sizes(self, cells: Judged, kinds: dict[str, Floats], locate: Callable[[int], Any]) -> None:
        present = np.flatnonzero(cells.covered.any(axis=1))
        for row, key in itertools.product(present, self._quantiles):
            sizes = np.where(cells.covered[row], kinds[key][row], -1.0)
            self._quantiles[key][row].add(sizes[cells.covered[row]])
            at = sizes.argmax()
            if sizes[at] > self._worst[key][row].size:
                numbers = float(sizes[at]), float(cells.value[row, at]), float(cells.reference[at])
                self._worst[key][row] = Worst(
                    *numbers, bool(cells.unresolved[row, at]), *locate(cells.position[at])
                )

    def _add_duels(self, cells: Judged) -> None:
        present = np.flatnonzero(cells.covered.any(axis=1))
        distances = np.where(cells.unconverged, np.inf, cells.distance).clip(max=measures.FARTHEST)
        noisy = cells.unresolved & ~cells.unconverged
        for one, other in itertools.combinations(present, 2):
            both = cells.covered[one] & cells.covered[other]
            decided = both & ~(noisy[one] & noisy[other])
            gaps = distances[other] - distances[one]
            gaps = np.where(decided & (np.abs(gaps) > _DRAW), gaps, 0.0)
            self._met[one, other] = self._met[other, one] = self._met[one, other] or both.any()
            for totals, total in ((self._lead, np.sign(gaps).sum()), (self._margin, gaps.sum())):
                totals[one, other] += total
                totals[other, one] -= total

    def _outcome(self, row: int, other: int) -> int:
        return int(np.sign(self._lead[row, other] or self._margin[row, other]))

    def standings(self) -> list[Standing]:
        """Best first: whoever loses to the fewest of those left, each pair judged on the cells it shares."""
        left = {row: self._standing(row) for row in np.flatnonzero(self._counts["covered"]).tolist()}

        def merit(row: int) -> tuple[float, ...]:
            defeats = sum(self._outcome(row, other) < 0 for other in left)
            return defeats, -self._counts["within"][row], left[row].median_factor, -left[row].cells

        placed: list[Standing] = []
        while left:
            new = left.pop(min(left, key=merit))
            peers = [s for s in placed if s.rank == placed[-1].rank]
            tied = peers and all(new.duels.get(s.estimator) == 0 and new.cells == s.cells for s in peers)
            placed.append(replace(new, rank=peers[0].rank if tied else len(placed) + 1))
        return placed

    def never_judged(self) -> list[str]:
        """The contenders that apply only where there is no reference."""
        rows = np.flatnonzero((self._counts["unjudged"] > 0) & (self._counts["covered"] == 0))
        return [self.contenders[row] for row in rows.tolist()]

    def _standing(self, row: int) -> Standing:
        counts = defaultdict(int, {key: int(counts[row]) for key, counts in self._counts.items()})
        cells = counts["covered"]
        errors, distances = self._quantiles["error"][row], self._quantiles["distance"][row]
        return Standing(
            estimator=self.contenders[row],
            cells=cells,
            coverage=cells / self.cells,
            duels={
                name: self._outcome(row, at) for at, name in enumerate(self.contenders) if self._met[row, at]
            },
            median=errors.at(0.5),
            p90=errors.at(0.9),
            median_factor=_factor(distances.at(0.5)),
            p90_factor=_factor(distances.at(0.9)),
            within=counts["within"] / cells,
            safe=counts["safe"] / cells,
            unresolved=counts["unresolved"] / cells,
            blurred=counts["blurred"] / cells,
            failed=counts["failed"],
            by_error=self._worst["error"][row],
            by_factor=self._worst["distance"][row],
            lowest=float(self._lowest[row]),
            highest=float(self._highest[row]),
            unjudged=counts["unjudged"],
            unconverged=counts["unconverged"],
        )
