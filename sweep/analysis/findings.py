"""What a survey found, in words and in tables of text, for the terminal and the report alike."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sweep.analysis import measures, wording
from sweep.analysis.comparison import Comparison
from sweep.analysis.ranking import Ranking, Survey
from sweep.analysis.region import EVERYWHERE
from sweep.analysis.tally import Standing

_MOST_NAMED = 4
"""More make a sentence too long to read."""
FAR_OFF = 10
"""A factor. A decade off would change any design."""
BLURRED_FROM = 0.25
"""A share of cells. From here on, the noise shapes the range of errors as much as the formula does."""


@dataclass(frozen=True)
class Table:
    header: list[str]
    align: str
    """A `<` or `>` for each column."""
    rows: list[list[str]]


def heading(survey: Survey) -> str:
    return subject(survey.comparison)


def subject(part: Comparison) -> str:
    return f"{part.metric}: {part.long_name}" + (f", {part.law} sessions" if part.law else "")


def unsafe_side(comparison: Comparison) -> str:
    return "low" if comparison.safe_side == "above" else "high"


def basis(*laws: Survey) -> str:
    """Which cells have a reference, and which can have none or lack results."""
    counts = sum((Counter(survey.sources) for survey in laws), Counter[str]())
    cells = wording.count(sum(survey.cells for survey in laws), "cell")
    sources = wording.listing([f"{name} in {count:,}" for name, count in counts.items()])
    text = f"Reference: {sources} of {cells}." if sources else f"No reference in any of {cells}."
    if unstable := sum(survey.unstable for survey in laws):
        text += f" The queue is unstable in {unstable:,}."
    if pending := sum(survey.pending for survey in laws):
        text += f" Unfinished: results are still pending in {pending:,}."
    if absent := sum(survey.absent for survey in laws):
        text += (
            f" Results are masked or missing in {absent:,}, and count neither for nor against. Unless you "
            "masked them, the store may be damaged: `sweep status` tells, and `sweep run` mends it."
        )
    return text


def gaps(*laws: Survey) -> Iterator[str]:
    """How many stable cells are not judged, where they lie, and what to run."""
    parts = []
    for survey in laws:
        (where, there), stable = survey.unjudged_at, survey.overall.stable
        if count := stable - survey.overall.cells:
            place = f" ({'all' if there == count else f'{there:,}'} at {where})" if where else ""
            parts.append(f"{count:,} of {stable:,} {survey.comparison.law}".rstrip() + f" cells{place}")
    if parts:
        text = f"Not judged: {wording.listing(parts)}."
        if zeros := sum(sum(survey.sources.values()) - survey.overall.cells for survey in laws):
            text += f" In {zeros:,} the reference is zero, or too small for a float."
        if remedies := dict.fromkeys(remedy for survey in laws for remedy in survey.remedies):
            text += f" To judge more, {', or '.join(remedies)}."
        elif zeros < sum(survey.overall.stable - survey.overall.cells for survey in laws):
            text += " `sweep show` prints why they have no reference."
        yield text


def unconverged(*laws: Survey) -> Iterator[str]:
    doubtful, cells = Counter[str](), Counter[str]()
    for standing in (standing for survey in laws for standing in survey.overall.standings):
        doubtful[standing.estimator] += standing.unconverged
        cells[standing.estimator] += standing.cells
    if parts := [f"{name} in {count:,} of {cells[name]:,} cells" for name, count in (+doubtful).items()]:
        yield f"Unconverged, which counts as a miss: {wording.listing(parts)}."


def obstacle(survey: Survey) -> str:
    """Why nothing is ranked."""
    if not survey.comparison.candidates:
        return "The cube has no exact or sampled estimator. Add one to the spec, or name a reference."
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
    if not overall.leaders:
        judged = f"{overall.cells:,} of the {overall.stable:,} cells"
        return [f"No leader is named, since only {judged} are judged.", *unconverged(survey)]
    first, *others = overall.standings
    opening = f"{first.estimator}{' ranks first:' if others else ' is'}"
    if len(overall.leaders) > 1:
        opening = f"{wording.listing([s.estimator for s in overall.leaders])} tie. {first.estimator} is"
    sentences = [f"{opening} {_record(first, overall, limit)}."]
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
    if first.blurred >= BLURRED_FROM:
        sentences.append(
            f"Sampling noise hides the error of {first.estimator} in {wording.share(first.blurred)} "
            "of its cells; a larger budget would sharpen the ranking."
        )
    if overall.never_judged:
        sentences.append(f"No cell of {wording.listing(overall.never_judged)} has a reference.")
    return [*sentences, *unconverged(survey)]


def _caveats(first: Standing, others: Sequence[Standing]) -> Iterator[str]:
    """Whom the first has not beaten, and whether it fails badly somewhere."""
    groups = {
        "It is level with": [s.estimator for s in others if s.rank > 1 and first.duels.get(s.estimator) == 0],
        "In the cells that they share, it loses to": [name for name, lead in first.duels.items() if lead < 0],
        "It shares no cell with": [s.estimator for s in others if s.estimator not in first.duels],
    }
    yield from (f"{words} {wording.listing(names)}." for words, names in groups.items() if names)
    if first.worst_factor >= FAR_OFF:
        where = f", at {first.worst.place}" if first.worst.at else ""
        yield f"But it can be far off: its worst case is {_worst(first)}{where}."


def details(survey: Survey) -> Iterator[str]:
    """More findings, for a page that has room: who leads in which regime, and what is safe or not."""
    standings, limit = survey.overall.standings, wording.tolerance(survey.tolerance)
    leaders: dict[str, list[str]] = {}
    for ranking in survey.by_regime:
        if len(ranking.leaders) == 1 and ranking.leaders[0].estimator != standings[0].estimator:
            leaders.setdefault(ranking.leaders[0].estimator, []).append(ranking.regime)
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
        yield f"Unsafe, since mostly too {unsafe_side(survey.comparison)} and mostly beyond {limit}: {risky}."


def _record(standing: Standing, ranking: Ranking, limit: str) -> str:
    cells = wording.count(standing.cells, "cell")
    scope = f"its {cells} (of {ranking.stable:,})" if standing.cells < ranking.stable else f"the {cells}"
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
    header = ["#", "estimator", "judged", "beats", "median", "90th", f"±{wording.tolerance(tolerance)}"]
    header += ["safe", "noise", "lowest", "highest", "worst", "worst at"]
    ranks = Counter(s.rank for s in ranking.standings)
    rows = [
        [
            "=" * (ranks[s.rank] > 1) + str(s.rank) if ranking.leaders else "–",
            s.estimator,
            f"{s.cells:,}/{s.cells + s.unjudged:,}",
            f"{s.beats}/{len(s.duels)}" if s.duels else "–",
            wording.size(s.median, s.median_factor),
            wording.size(s.p90, s.p90_factor),
            *map(wording.share, (s.within, s.safe, s.unresolved)),
            *map(wording.ratio, (s.lowest, s.highest)),
            _worst(s),
            s.worst.place,
        ]
        for s in ranking.standings
    ]
    return Table(header, "><>>>>>>>>>><", rows)


def _leader(ranking: Ranking) -> list[str]:
    if not ranking.leaders:
        unjudged = measures.mostly_unjudged(ranking.cells, ranking.stable)
        name = "(too few judged)" if unjudged else "(none applies)"
        return [name, f"{ranking.cells:,}/{ranking.stable:,}", "", "", ""]
    s, *tied = ranking.leaders
    name = (
        s.estimator + " (tie)" * bool(tied)
        if ranking.served or s.median_factor < math.inf
        else "(none usable)"
    )
    median = wording.size(s.median, s.median_factor)
    return [name, f"{s.cells:,}/{ranking.stable:,}", median, _worst(s), wording.share(s.within)]


def regime_table(survey: Survey) -> Table:
    """The first of each regime's ranking."""
    header = ["regime", "ranks first", "judged", "median", "worst", f"±{wording.tolerance(survey.tolerance)}"]
    regimes = survey.by_regime if survey.overall.standings else []
    return Table(header, "<<>>>>", [[part.regime, *_leader(part)] for part in regimes])


def regime_heading(ranking: Ranking) -> str:
    judged = f", of which {ranking.cells:,} are judged" * (ranking.cells < ranking.stable)
    return f"{ranking.regime}: {wording.count(ranking.stable, 'cell')}{judged}"


def region_table(survey: Survey) -> Table:
    header = [
        "estimator",
        "cells",
        f"within {wording.tolerance(survey.tolerance)} in every checked cell with",
    ]
    regions = [(s.estimator, s.region) for s in survey.overall.standings if s.region]
    return Table(header, "<><", [[name, f"{region.cells:,}", region.words] for name, region in regions])


LEGEND = {
    "judged": "cells that have a reference, of the stable cells in which it applies (in a regime: of all)",
    "beats": "rivals that it beats on the cells that both cover; this sets the order, and = marks a tie",
    "×3, ÷3": "too high, too low by that factor (median and 90th: either way)",
    "±": "share of its cells within the tolerance",
    "safe": "share on the cautious side of the reference",
    "noise, ~": "share, or case, where the reference's uncertainty hides the error",
}
