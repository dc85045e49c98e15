"""What a survey found, in words and in tables of text, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sweep.analysis import wording
from sweep.analysis.ranking import Ranking, Survey
from sweep.analysis.region import EVERYWHERE
from sweep.analysis.tally import Standing

_MOST_NAMED = 4
"""More make a sentence too long to read."""
_FAR_OFF = 10
"""A factor. A decade off would change any design."""


@dataclass(frozen=True)
class Table:
    header: list[str]
    align: str
    """A `<` or `>` for each column."""
    rows: list[list[str]]


def heading(survey: Survey) -> str:
    part = survey.comparison
    return f"{part.metric}: {part.long_name}" + (f", {part.law} sessions" if part.law else "")


def basis(survey: Survey) -> str:
    """Which cells have a reference, and why the others have none."""
    cells = wording.count(survey.cells, "cell")
    sources = wording.listing([f"{name} in {count:,}" for name, count in survey.sources.items()])
    text = f"Reference: {sources} of {cells}." if sources else f"No reference in any of {cells}."
    if zeros := sum(survey.sources.values()) - survey.overall.cells:
        text += f" In {zeros:,} it is zero, or too small for a float; those are left out."
    if survey.unstable:
        text += f" The queue is unstable in {survey.unstable:,}."
    if survey.pending:
        text += f" Unfinished: results are still pending in {survey.pending:,}."
    if survey.absent:
        text += f" Results are masked or missing in {survey.absent:,}, and count neither for nor against."
    return text


def obstacle(survey: Survey) -> str:
    """Why nothing is ranked."""
    if not survey.comparison.candidates:
        return "Add `exact` or `simulation` to the spec's estimators, or name a reference."
    if not survey.overall.cells:
        return "There is nothing to compare with: a reference must have the status `ok`, and not be zero."
    if not survey.contenders:
        return "The cube has no approximation to judge."
    return "No approximation gives this metric in a cell that has a reference."


def verdict(survey: Survey) -> list[str]:
    """The findings, a sentence each."""
    overall, limit = survey.overall, wording.tolerance(survey.tolerance)
    if not overall.standings:
        return [obstacle(survey)]
    first, *others = overall.standings
    sentences = [f"{first.estimator}{' ranks first:' if others else ' is'} {_record(first, overall, limit)}."]
    if not overall.served:
        typical = _typical(first)
        sentences = [f"No approximation is within {limit} in any cell."]
        sentences += [f"The closest is {first.estimator}, with {typical}."] * (first.median_factor < math.inf)
    else:
        sentences += _caveats(first, others)
    widest = max(overall.standings, key=lambda standing: standing.within * standing.cells)
    if round(widest.within * widest.cells) > round(first.within * first.cells):
        sentences.append(f"{widest.estimator} serves more cells: {_record(widest, overall, limit)}.")
    if others and 0 < overall.served < overall.cells:
        sentences.append(
            f"In {overall.cells - overall.served:,} of the {overall.cells:,} cells, none is within {limit}."
        )
    if survey.infinite:
        sentences.append(f"The true value is infinite in {wording.count(survey.infinite, 'cell')}.")
    if first.blurred >= 0.25:
        sentences.append(
            f"Sampling noise hides the error of {first.estimator} in {wording.share(first.blurred)} "
            "of its cells; a larger budget would sharpen the ranking."
        )
    return sentences


def _caveats(first: Standing, others: Sequence[Standing]) -> Iterator[str]:
    """Whom the first has not beaten, and whether it fails badly somewhere."""
    groups = {
        "It is level with": [name for name, lead in first.duels.items() if lead == 0],
        "In the cells that they share, it loses to": [name for name, lead in first.duels.items() if lead < 0],
        "It shares no cell with": [s.estimator for s in others if s.estimator not in first.duels],
    }
    yield from (f"{words} {wording.listing(names)}." for words, names in groups.items() if names)
    if first.worst_factor >= _FAR_OFF:
        where = f", at {wording.place(first.worst.at)}" if first.worst.at else ""
        yield f"But it can be far off: its worst case is {_worst(first)}{where}."


def details(survey: Survey) -> Iterator[str]:
    """More findings, for a page that has room: who leads in which regime, and what is safe or not."""
    standings, limit = survey.overall.standings, wording.tolerance(survey.tolerance)
    leaders: dict[str, list[str]] = {}
    for ranking in survey.by_regime:
        if ranking.standings and ranking.standings[0].estimator != standings[0].estimator:
            leaders.setdefault(ranking.standings[0].estimator, []).append(ranking.regime)
    for name, regimes in leaders.items():
        more = f"; and {len(regimes) - _MOST_NAMED} more" * (len(regimes) > _MOST_NAMED)
        yield f"{name} ranks first under {'; '.join(regimes[:_MOST_NAMED])}{more}."
    regions = sorted(
        ((s.region, s.estimator) for s in standings if s.region), key=lambda pair: -pair[0].cells
    )
    for region, name in regions[:_MOST_NAMED]:
        where = "" if region.words == EVERYWHERE else f" with {region.words}"
        cells = wording.count(region.cells, "cell")
        yield f"{name} stays within {limit} in every checked cell{where} ({cells})."
    if risky := wording.listing([s.estimator for s in standings if s.safe < 0.5 and s.within < 0.5]):
        side = "low" if survey.comparison.safe_side == "above" else "high"
        yield f"Unsafe, since mostly too {side} and mostly beyond {limit}: {risky}."


def _record(standing: Standing, ranking: Ranking, limit: str) -> str:
    cells = wording.count(standing.cells, "cell")
    scope = f"its {cells} (of {ranking.cells:,})" if standing.cells < ranking.cells else f"the {cells}"
    return f"within {limit} in {wording.share(standing.within)} of {scope}, with {_typical(standing)}"


def _typical(standing: Standing) -> str:
    if standing.median_factor < wording.FACTOR_FROM:
        return f"a median error of {wording.percent(standing.median)}"
    if standing.median_factor == math.inf:
        return "no usable value in half or more"
    return f"a median error of a factor of {wording.factor(standing.median_factor)}"


def _worst(standing: Standing) -> str:
    worst = standing.worst
    return ("~" if worst.unresolved and worst.size > wording.ROUND_OFF else "") + wording.signed(
        worst.estimate, worst.reference
    )


def ranking_table(ranking: Ranking, tolerance: float) -> Table:
    header = ["#", "estimator", "cells", "beats", "median", "90th", "worst"]
    header += [f"±{wording.tolerance(tolerance)}", "safe", "noise", "worst at"]
    rows = [
        [
            str(rank),
            s.estimator,
            f"{s.cells:,}",
            f"{s.beats}/{len(s.duels)}" if s.duels else "–",
            wording.size(s.median, s.median_factor),
            wording.size(s.p90, s.p90_factor),
            _worst(s),
            *map(wording.share, (s.within, s.safe, s.unresolved)),
            wording.place(s.worst.at),
        ]
        for rank, s in enumerate(ranking.standings, 1)
    ]
    return Table(header, "><>>>>>>>><", rows)


def _leader(ranking: Ranking) -> Iterator[list[str]]:
    for s in ranking.standings[:1]:
        name = s.estimator if ranking.served or s.median_factor < math.inf else "none is usable"
        median = wording.size(s.median, s.median_factor)
        yield [name, f"{s.cells:,}/{ranking.cells:,}", median, _worst(s), wording.share(s.within)]


def regime_table(survey: Survey) -> Table:
    """The first of each regime's ranking."""
    header = ["regime", "ranks first", "cells", "median", "worst", f"±{wording.tolerance(survey.tolerance)}"]
    return Table(
        header, "<<>>>>", [[part.regime, *row] for part in survey.by_regime for row in _leader(part)]
    )


def region_table(survey: Survey) -> Table:
    header = [
        "estimator",
        "cells",
        f"within {wording.tolerance(survey.tolerance)} in every checked cell with",
    ]
    regions = [(s.estimator, s.region) for s in survey.overall.standings if s.region]
    return Table(header, "<><", [[name, f"{region.cells:,}", region.words] for name, region in regions])


def summary_table(surveys: Sequence[Survey]) -> Table:
    """The first of each overall ranking."""
    header = ["metric", "sessions", "ranks first", "cells", "median", "worst"]
    rows = [
        [survey.comparison.metric, survey.comparison.law, *row]
        for survey in surveys
        for row in _leader(survey.overall)
    ]
    return Table([*header, f"±{wording.tolerance(surveys[0].tolerance)}"], "<<<>>>>", rows)


LEGEND = {
    "beats": "rivals that it beats on the cells that both cover; this sets the order",
    "×3, ÷3": "too high, too low by that factor (median and 90th: either way)",
    "±": "share of its cells within the tolerance",
    "safe": "share on the cautious side of the reference",
    "noise, ~": "share, or case, where the reference's uncertainty hides the error",
}
