"""Ranks a cube's approximations, overall and by regime, and advises on them, in one pass over its blocks."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from sweep.analysis import advice, cubes, measures, recovery, regimes
from sweep.analysis.advice import Advice
from sweep.analysis.bins import Bins
from sweep.analysis.comparison import Comparison, Names, as_names
from sweep.analysis.gaps import Gaps
from sweep.analysis.region import RegionFinder
from sweep.analysis.splitting import Division
from sweep.analysis.tally import APPLIED, Judged, Standing, Tally
from sweep.common.errors import LossWarning, SpecError
from sweep.common.status import Status

EXACT_QUANTILES_UP_TO = 2_000_000
"""Cells times contenders."""
_BLOCK_VALUES = 1 << 21
"""Cells times contenders. It keeps each array of a block at 16 MB."""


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
) -> list[Survey]:
    """With `by` None, the regimes are those built-in ones that divide the cells."""
    measures.check_tolerance(tolerance)
    parts = comparisons(cube, metrics, reference, estimators)
    known = dict.fromkeys(name for part in parts for name in regimes.available(part.data))
    for name, _ in regimes.requests(by):
        cubes.require("regime or parameter", name, known)
    by_metric: dict[str, list[tuple[Survey, list[Division]]]] = {}
    for part in parts:
        if by is None:
            partitions = list(regimes.built_in(part.data).values())
        else:
            partitions = list(filter(None, [regimes.crossed(by, part.data)]))
        contenders = part.contenders(estimators)
        found = _survey(part, contenders, partitions, tolerance, by is None, advise)
        by_metric.setdefault(part.metric, []).append(found)
    return [
        replace(survey, advice=boxes)
        for laws in by_metric.values()
        for (survey, _), boxes in zip(laws, advice.share_out([ways for _, ways in laws]), strict=True)
    ]


def _survey(
    comparison: Comparison,
    contenders: list[str],
    partitions: Sequence[regimes.Partition],
    tolerance: float,
    only_dividing: bool,
    advise: bool,
) -> tuple[Survey, list[Division]]:
    """With the ways to advise on the law, among which the other laws have a say."""
    exact = math.prod(comparison.sizes.values()) * len(contenders) <= EXACT_QUANTILES_UP_TO
    partitions = [regimes.WHOLE, *partitions]
    tallies = [[Tally(contenders, exact) for _ in partition.labels] for partition in partitions]
    finder = RegionFinder(comparison.data, comparison.sizes, len(contenders))
    bins, gaps = Bins(comparison, contenders) if advise else None, Gaps(comparison)
    sources: Counter[str] = Counter()
    infinite = unstable = pending = absent = 0
    for positions, block in loaded_blocks(comparison, contenders):
        status, source = block.data["status"].values, block.reference["source"]
        stable = block.stable().values.ravel()
        unstable += int(((status == Status.UNSTABLE).any(axis=0).ravel() & ~stable).sum())
        pending += int((status == Status.PENDING).any(axis=0).sum())
        absent += int((status == recovery.ABSENT).any(axis=0).sum())
        sources.update({name: int((source.values == at).sum()) for at, name in enumerate(block.candidates)})
        judged = Judged.of(block, contenders, tolerance)
        infinite += int(np.isinf(judged.reference).sum())
        outcomes = np.zeros((2, len(contenders), source.size), dtype=bool)
        outcomes[:, :, judged.position] = judged.within, judged.covered & ~judged.within
        finder.add(positions, *outcomes)
        unjudged = stable & ~measures.measurable(block.reference["value"].values.ravel())
        rows = [list(block.roles).index(name) for name in contenders]
        applied = np.isin(status.reshape(len(block.roles), -1)[rows][:, unjudged], APPLIED)
        if bins:
            bins.add(positions, stable, judged)
            gaps.add(block, unjudged)
        for partition, row in zip(partitions, tallies, strict=True):
            every = partition.codes(block.data).variable.set_dims(block.sizes).values.ravel()
            codes, others = every[judged.position], every[unjudged]
            for code in np.flatnonzero(np.bincount(codes)):
                row[code].add(judged.take(codes == code), partial(_locate, source))
            for code in np.flatnonzero(np.bincount(others)):
                row[code].add_unjudged(applied[:, others == code])
    whole = Ranking.of("all", tallies[0][0])
    standings = [replace(s, region=finder.region(contenders.index(s.estimator))) for s in whole.standings]
    by_regime = []
    for partition, row in zip(partitions[1:], tallies[1:], strict=True):
        filled = [(label, tally) for label, tally in zip(partition.labels, row, strict=True) if tally.stable]
        if len(filled) > 1 or not only_dividing:
            by_regime += [Ranking.of(label, tally) for label, tally in filled]
    counts = dict(+sources), infinite, unstable, pending, absent
    survey = Survey(
        comparison, tolerance, contenders, *counts, replace(whole, standings=standings), by_regime
    )
    if not bins:
        return survey, [Division(0, ())]
    if whole.cells < whole.stable:
        survey = replace(survey, unjudged_at=bins.unjudged_box(), remedies=tuple(gaps.remedies()))
    return survey, advice.divisions(bins, tolerance)


def loaded_blocks(comparison: Comparison, contenders: list[str]) -> Iterator[tuple[cubes.Block, Comparison]]:
    most = min(cubes.BLOCK_CELLS, _BLOCK_VALUES // max(len(contenders), 1))
    for positions in cubes.blocks(comparison.data["value"].isel(estimator=0), most):
        yield positions, comparison.isel(positions).load(contenders)


def _locate(block: xr.DataArray, position: int) -> dict[str, Any]:
    indices = np.unravel_index(position, block.shape)
    return {
        str(axis): block[axis].values[[at]].tolist()[0] for axis, at in zip(block.dims, indices, strict=True)
    }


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
