"""What a survey found, in words and in tables of text, for the terminal and the report alike."""

from dataclasses import dataclass

from sweep.analysis import wording
from sweep.analysis.ranking import Ranking, Survey
from sweep.analysis.tally import Standing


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
    if survey.unstable:
        text += f" The queue is unstable in {survey.unstable:,}."
    if survey.pending:
        text += f" Unfinished: results are still pending in {survey.pending:,}."
    return text


def obstacle(survey: Survey) -> str:
    """Why nothing is ranked."""
    if not survey.comparison.candidates:
        return "Add `exact` or `simulation` to the spec's estimators, or name a reference."
    if not survey.overall.cells:
        return "A reference must have the status `ok`, so there is nothing to compare with."
    if not survey.contenders:
        return "The cube has no approximation to judge."
    return "No approximation gives this metric in a cell that has a reference."


def verdict(survey: Survey) -> list[str]:
    """The findings, a sentence each."""
    overall, limit = survey.overall, wording.tolerance(survey.tolerance)
    if not overall.standings:
        return [obstacle(survey)]
    first, *others = overall.standings
    role = "ranks first" if others else "is the only one that can be checked"
    sentences = [f"{first.estimator} {role}: {_record(first, overall, limit)}."]
    widest = max(overall.standings, key=lambda standing: standing.within * standing.cells)
    if round(widest.within * widest.cells) > round(first.within * first.cells):
        sentences.append(f"{widest.estimator} serves more cells: {_record(widest, overall, limit)}.")
    if others and (unserved := overall.cells - overall.served):
        sentences.append(
            f"None is within {limit} in {unserved:,} of the {wording.count(overall.cells, 'cell')}."
        )
    if first.unresolved >= 0.25 and any(
        survey.comparison.roles[name] == "sampled" for name in survey.sources
    ):
        sentences.append(
            f"Sampling noise hides the error of {first.estimator} in {wording.share(first.unresolved)} "
            "of its cells; a larger budget would sharpen the ranking."
        )
    return sentences


def _record(standing: Standing, ranking: Ranking, limit: str) -> str:
    cells = wording.count(standing.cells, "cell")
    scope = f"its {cells} (of {ranking.cells:,})" if standing.cells < ranking.cells else f"the {cells}"
    if standing.median_factor < wording.FACTOR_FROM:
        typical = f"a median error of {wording.percent(standing.median)}"
    elif standing.median_factor == float("inf"):
        typical = "no usable value in half of them or more"
    else:
        typical = f"a median error of a factor {wording.factor(standing.median_factor)}"
    return f"within {limit} in {wording.share(standing.within)} of {scope}, with {typical}"


def _worst(standing: Standing) -> str:
    worst = standing.worst
    return ("~" if worst.unresolved and worst.size else "") + wording.signed(worst.estimate, worst.reference)


def ranking_table(ranking: Ranking, tolerance: float) -> Table:
    header = ["#", "estimator", "cells", "wins", "median", "90th", "worst"]
    header += [f"±{wording.tolerance(tolerance)}", "safe", "noise", "worst at"]
    rows = [
        [
            str(rank),
            s.estimator,
            f"{s.cells:,}",
            wording.share(s.wins),
            wording.size(s.median, s.median_factor),
            wording.size(s.p90, s.p90_factor),
            _worst(s),
            *map(wording.share, (s.within, s.safe, s.unresolved)),
            wording.place(s.worst.at),
        ]
        for rank, s in enumerate(ranking.standings, 1)
    ]
    return Table(header, "><>>>>>>>><", rows)


def regime_table(survey: Survey) -> Table:
    """The first of each regime's ranking."""
    header = ["regime", "ranks first", "cells", "median", "worst", f"±{wording.tolerance(survey.tolerance)}"]
    rows = [
        [
            ranking.regime,
            s.estimator,
            f"{s.cells:,}/{ranking.cells:,}",
            wording.size(s.median, s.median_factor),
            _worst(s),
            wording.share(s.within),
        ]
        for ranking in survey.by_regime
        for s in ranking.standings[:1]
    ]
    return Table(header, "<<>>>>", rows)


def region_table(survey: Survey) -> Table:
    header = [
        "estimator",
        "cells",
        f"within {wording.tolerance(survey.tolerance)} in every checked cell with",
    ]
    regions = [(s.estimator, s.region) for s in survey.overall.standings if s.region]
    return Table(header, "<><", [[name, f"{region.cells:,}", region.words] for name, region in regions])


LEGEND = {
    "wins": "how often it is closer than a rival, in the cells that both cover; these duels set the order",
    "×3, ÷3": "off by a factor, which is shown from 2 on; as the worst case, too high and too low",
    "±": "the share of its cells within the tolerance",
    "safe": "the share on the cautious side of the reference",
    "noise, ~": "errors within the reference's own uncertainty (unresolved)",
}
