"""Ranks a cube's approximations, overall and by regime, and advises on them, in one pass over its blocks."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import dask
import numpy as np
from dask.system import CPU_COUNT

from sweep.analysis import advice, cubes, measures, recovery, regimes, wording
from sweep.analysis.advice import Advice
from sweep.analysis.bins import Bins, Sums
from sweep.analysis.comparison import Comparison, Names, as_names
from sweep.analysis.gaps import Gaps
from sweep.analysis.region import RegionFinder
from sweep.analysis.splitting import Division
from sweep.analysis.tally import APPLIED, Judged, Standing, Tally
from sweep.common.errors import LossWarning, SpecError
from sweep.common.status import Status
from sweep.common.threads import in_parallel
from sweep.numerics.floats import Bools

EXACT_QUANTILES_UP_TO = 2_000_000
"""Cells times contenders."""
_BLOCK_VALUES = 1 << 21
"""Cells times contenders. It keeps each array of a block at 16 MB."""
_CHUNKS_IN_A_BLOCK = 2
"""For the advice alone. With one, xarray's and Dask's overhead shows, and with four, the fresh memory."""
_THREADS = min(CPU_COUNT, 4)
"""Each holds a block, and more would wait for Python's lock."""

Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]
"""Given the number of results, it gives a function to call with each number of them that has been read."""


@dataclass(frozen=True)
class Ranking:
    regime: str
    cells: int
    """Those that have a reference other than zero."""
    served: int
    """Those in which some contender is within the tolerance."""
    standings: list[Standing]
    stable: int
    never_judged: list[str]

    @classmethod
    def of(cls, regime: str, tally: Tally) -> Self:
        return cls(regime, tally.cells, tally.served, tally.standings(), tally.stable, tally.never_judged())

    @property
    def leaders(self) -> list[Standing]:
        """Those in first place, or nobody where most cells are unjudged."""
        if measures.mostly_unjudged(self.cells, self.stable):
            return []
        return [standing for standing in self.standings if standing.rank == 1]


@dataclass(frozen=True)
class Survey:
    """All that is said about one metric of one law."""

    comparison: Comparison
    tolerance: float
    contenders: list[str]
    sources: dict[str, int]
    """In how many cells each estimator is the reference."""
    infinite: int
    """Cells whose reference is infinite."""
    unstable: int
    pending: int
    """Cells in which a reference or a contender is still to be computed."""
    absent: int
    """Cells in which a reference or a contender is masked, or was in none of the cubes that were combined."""
    overall: Ranking
    by_regime: list[Ranking]
    advice: tuple[Advice, ...] = ()
    unjudged_at: tuple[str, int] = ("", 0)
    """The box where the unjudged cells gather, in words, and how many it holds."""
    remedies: tuple[str, ...] = ()

    @property
    def cells(self) -> int:
        return math.prod(self.comparison.sizes.values())


def comparisons(
    cube: cubes.Cube,
    metrics: Names = None,
    reference: Names = None,
    estimators: Names = None,
    ordered: bool = True,
) -> list[Comparison]:
    """In a grown cube the laws may differ. One that has none of the estimators named is left out.

    It warns of what the cube has lost.
    """
    losses = []
    for data in cubes.laws(cube).values():
        losses += [
            f"`{name}` is left out, since the cube no longer has both it and `{name}_status`."
            for name in cubes.without_status(data)
            if name in as_names(metrics) or not as_names(metrics)
        ]
    _warn(losses)
    for metric in as_names(metrics):
        cubes.require("metric", metric, cubes.all_metrics(cube))
    wanted = as_names(reference), as_names(estimators)
    for name in (*wanted[0], *wanted[1]):
        cubes.require("estimator", name, cubes.all_estimators(cube))
    parts = []
    for metric in as_names(metrics) or cubes.all_metrics(cube):
        for law, data in cubes.laws(cube).items():
            has = cubes.estimators(data)
            if metric in cubes.metrics(data) and all(set(names) & set(has) for names in wanted if names):
                parts.append(Comparison.of(law, data, metric, [name for name in wanted[0] if name in has]))
    if not parts:
        raise SpecError("No law of the cube has that metric and those estimators together. Choose others.")
    parts = [part.ordered() for part in parts] if ordered else parts
    _warn([loss for part in parts for loss in part.losses])
    return parts


def _warn(losses: list[str]) -> None:
    for loss in dict.fromkeys(losses):
        warnings.warn(loss, LossWarning, stacklevel=5)  # the line that called the accessor


def survey_cube(
    cube: cubes.Cube,
    metrics: Names = None,
    *,
    by: regimes.By = None,
    tolerance: float = measures.DEFAULT_TOLERANCE,
    reference: Names = None,
    estimators: Names = None,
    advise: bool = True,
    ranked: bool = True,
    progress: Progress = lambda results: nullcontext(lambda done: None),
) -> list[Survey]:
    """With `by` None, the regimes are those built-in ones that divide the cells.

    Unless `ranked`, there are no regimes, and the standings hold only their cells and extreme ratios.
    """
    measures.check_tolerance(tolerance)
    parts = comparisons(cube, metrics, reference, estimators)
    known = dict.fromkeys(name for part in parts for name in regimes.available(part.data))
    for name, _ in regimes.requests(by):
        cubes.require("regime or parameter", name, known)
    by_metric: dict[str, list[tuple[Survey, list[Division]]]] = {}
    with progress(sum(part.data["value"].size for part in parts)) as advance:
        for part in parts:
            divided = regimes.built_in(part.data).values() if by is None else [regimes.crossed(by, part.data)]
            partitions = [partition for partition in divided if partition and ranked]
            surveyor = _Surveyor(part, part.contenders(estimators), partitions, tolerance, advise, ranked)
            for reading in in_parallel(surveyor.read, surveyor.blocks(), _THREADS):
                surveyor.add(reading)
                advance(reading.unjudged.size * len(part.roles))
            by_metric.setdefault(part.metric, []).append(surveyor.result(only_dividing=by is None))
    return [
        replace(survey, advice=boxes)
        for laws in by_metric.values()
        for (survey, _), boxes in zip(laws, advice.share_out([ways for _, ways in laws]), strict=True)
    ]


@dataclass(frozen=True)
class _Reading:
    """What one block holds."""

    positions: cubes.Block
    block: Comparison
    judged: Judged
    unjudged: Bools
    sums: Sums | None
    counts: dict[str, int]
    sources: dict[str, int]


class _Surveyor:
    """Of one metric of one law. Blocks are read on any thread, and added in order, so that sums repeat."""

    def __init__(
        self,
        comparison: Comparison,
        contenders: list[str],
        partitions: Sequence[regimes.Partition],
        tolerance: float,
        advise: bool,
        ranked: bool,
    ) -> None:
        self._comparison, self._contenders, self._tolerance = comparison, contenders, tolerance
        exact = math.prod(comparison.sizes.values()) * len(contenders) <= EXACT_QUANTILES_UP_TO
        self._partitions = [regimes.WHOLE, *partitions]
        self._tallies = [[Tally(contenders, exact) for _ in x.labels] for x in self._partitions]
        self._finder = RegionFinder(comparison.data, comparison.sizes, len(contenders)) if ranked else None
        self._bins, self._gaps = Bins(comparison, contenders) if advise else None, Gaps(comparison)
        self._counts, self._sources = Counter[str](), Counter[str]()
        # A cube may be held by the user's cluster.
        self._scheduler = dask.config.get("scheduler", None) or dask.get

    def blocks(self) -> Iterator[cubes.Block]:
        chunks = 1 if self._finder else _CHUNKS_IN_A_BLOCK
        most = min(chunks * cubes.BLOCK_CELLS, _BLOCK_VALUES // max(len(self._contenders), 1))
        return cubes.blocks(self._comparison.data["value"].isel(estimator=0), most)

    def read(self, positions: cubes.Block) -> _Reading:
        block = self._comparison.isel(positions).load(self._contenders, scheduler=self._scheduler)
        status, source = block.data["status"].values, block.reference["source"].values
        stable = block.stable().values.ravel()
        judged = Judged.of(block, self._contenders, self._tolerance, self._finder is not None)
        masks = {
            "infinite": np.isinf(judged.reference),
            "unstable": (status == Status.UNSTABLE.value).any(axis=0).ravel() & ~stable,
            "pending": (status == Status.PENDING.value).any(axis=0),
            "absent": (status == recovery.ABSENT).any(axis=0),
        }
        unjudged = stable.copy()
        unjudged[judged.position] = False
        return _Reading(
            positions,
            block,
            judged,
            unjudged,
            self._bins.summed(positions, stable, judged) if self._bins else None,
            {key: int(np.count_nonzero(mask)) for key, mask in masks.items()},
            {name: int(np.count_nonzero(source == at)) for at, name in enumerate(block.candidates)},
        )

    def add(self, reading: _Reading) -> None:
        block, judged, unjudged = reading.block, reading.judged, reading.unjudged
        self._counts.update(reading.counts)
        self._sources.update(reading.sources)
        if self._finder:
            _, within, _ = judged.scores
            self._finder.add(reading.positions, judged.position, within, judged.covered & ~within)
        if self._bins and reading.sums:
            self._bins.add(reading.sums)
            self._gaps.add(block, unjudged)
        status = block.data["status"].values.reshape(len(block.roles), -1).compress(unjudged, axis=1)
        applied = cubes.among(status[[list(block.roles).index(name) for name in self._contenders]], APPLIED)
        for partition, row in zip(self._partitions, self._tallies, strict=True):
            some = partition.codes(block.data).variable.astype(np.int16)
            every = some.set_dims(block.sizes).values.ravel()
            codes, others = every[judged.position], every[unjudged]
            for code in np.unique(some.values):
                if (here := codes == code).any():
                    row[code].add(judged.take(here), partial(_locate, block))
                row[code].add_unjudged(applied.compress(others == code, axis=1))

    def result(self, only_dividing: bool) -> tuple[Survey, list[Division]]:
        """With the ways to advise on the law, among which the other laws have a say."""
        whole, contenders, by_regime = Ranking.of("all", self._tallies[0][0]), self._contenders, []
        if finder := self._finder:
            regions = {name: finder.region(at) for at, name in enumerate(contenders)}
            whole = replace(
                whole, standings=[replace(s, region=regions[s.estimator]) for s in whole.standings]
            )
        for partition, row in zip(self._partitions[1:], self._tallies[1:], strict=True):
            filled = [(label, x) for label, x in zip(partition.labels, row, strict=True) if x.stable]
            if len(filled) > 1 or not only_dividing:
                by_regime += [Ranking.of(label, tally) for label, tally in filled]
        counts: Any = {key: self._counts[key] for key in ("infinite", "unstable", "pending", "absent")}
        counts |= {"sources": dict(+self._sources), "overall": whole, "by_regime": by_regime}
        survey = Survey(self._comparison, self._tolerance, contenders, **counts)
        if not self._bins:
            return survey, [Division(0, ())]
        if whole.cells < whole.stable:
            remedies = tuple(self._gaps.remedies())
            survey = replace(survey, unjudged_at=self._bins.unjudged_box(), remedies=remedies)
        return survey, advice.divisions(self._bins, self._tolerance)


def _locate(block: Comparison, position: int) -> tuple[dict[str, Any], str]:
    indices = zip(block.axes, np.unravel_index(position, tuple(block.sizes.values())), strict=True)
    cell = {axis: block.data[axis].values[[at]].tolist()[0] for axis, at in indices}
    return cell, wording.place(cubes.spelled_out(block.data, cell))


COLUMNS = (
    *("metric", "duration", "regime", "estimator", "rank", "cells", "coverage", "beats", "rivals"),
    *("median", "p90", "worst", "worst_at", "median_factor", "p90_factor", "worst_factor", "worst_factor_at"),
    *("within", "safe", "unresolved", "failed", "region"),
    *("lowest", "highest", "unjudged", "unconverged"),
)


def records(surveys: Sequence[Survey]) -> list[dict[str, Any]]:
    """Every line of every ranking, as plain data."""
    rows = []
    for survey in surveys:
        for ranking in (survey.overall, *survey.by_regime):
            for standing in ranking.standings:
                row = vars(standing) | {
                    "metric": survey.comparison.metric,
                    "duration": survey.comparison.law,
                    "regime": ranking.regime,
                    "beats": standing.beats,
                    "rivals": len(standing.duels),
                    "worst": standing.by_error.size,
                    "worst_at": standing.by_error.at,
                    "worst_factor": standing.worst_factor,
                    "worst_factor_at": standing.by_factor.at,
                    "region": standing.region.words if standing.region else "",
                }
                rows.append({column: row[column] for column in COLUMNS})
    return rows
