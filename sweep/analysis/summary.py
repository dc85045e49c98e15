"""The advice on one metric in words, for the terminal, Markdown and the report alike."""

from collections.abc import Iterator, Sequence

from sweep.analysis import findings, wording
from sweep.analysis.advice import Advice
from sweep.analysis.findings import Table
from sweep.analysis.ranking import Survey

_MOST_WARNED = 7
"""Approximations that are named as far off. So many fit on two lines."""


def by_metric(surveys: Sequence[Survey]) -> list[list[Survey]]:
    groups: dict[str, list[Survey]] = {}
    for survey in surveys:
        groups.setdefault(survey.comparison.metric, []).append(survey)
    return list(groups.values())


def heading(laws: Sequence[Survey]) -> str:
    part = laws[0].comparison
    return f"{part.metric}: {part.long_name}. Too {findings.unsafe_side(part)} is the unsafe side."


def table(laws: Sequence[Survey]) -> Table:
    header = ["sessions", "where", "use", "error", f"±{wording.tolerance(laws[0].tolerance)}"]
    rows = [[survey.comparison.law, *_row(box)] for survey in laws for box in survey.advice]
    return Table([*header, "cautious", "judged"], "<<<<<<>", rows)


def named(box: Advice) -> str:
    """The approximation that the table names for a box, if any."""
    return "" if box.mostly_unjudged else box.use


def _row(box: Advice) -> list[str]:
    judged = f"{box.judged:,}/{box.cells:,}"
    if not box.cells:
        return [box.box, "(unstable)", "", "", "", judged]
    if box.mostly_unjudged:
        return [box.box, "(too few judged)" if box.judged else "(not judged)", "", "", "", judged]
    if not box.use:
        return [box.box, "(none covers it)", "", "", "", judged]
    ends = dict.fromkeys(map(wording.ratio, (box.lowest, box.highest)))
    error = "~ " * (box.blurred >= findings.BLURRED_FROM) + " to ".join(ends)
    cautious = f"{box.cautious} {wording.ratio(box.margin)}" if box.cautious else "none"
    cautious = "the same" if box.cautious == box.use else cautious
    return [
        box.box,
        box.use + "*" * bool(box.unconverged) + " (tie)" * bool(box.tied),
        error,
        "yes" if box.within else "no",
        cautious,
        judged,
    ]


def notes(laws: Sequence[Survey]) -> list[str]:
    """What the table rests on, and what it leaves out."""
    found = [findings.basis(*laws), *findings.gaps(*laws)]
    if not any(survey.overall.standings for survey in laws):
        return found + list(dict.fromkeys(map(findings.obstacle, laws)))
    if infinite := sum(survey.infinite for survey in laws):
        found[0] += f" The true value is infinite in {wording.count(infinite, 'cell')}."
    advised = [box for survey in laws for box in survey.advice if not box.mostly_unjudged]
    ties = dict.fromkeys(frozenset([box.use, *box.tied]) for box in advised if box.tied)
    marks = [f"Ties: {'; '.join(' = '.join(sorted(names)) for names in ties)}."] * bool(ties)
    if any(box.blurred >= findings.BLURRED_FROM for box in advised):
        marks.append("Sampling noise hides much of an error marked ~.")
    found += [" ".join(marks)] * bool(marks)
    found += findings.unconverged(*laws)
    if any(box.unconverged for box in advised):
        found[-1] += " * marks a box that holds a few of those cells: check the status of yours."
    return [*found, *_dangers(laws)]


def _dangers(laws: Sequence[Survey]) -> Iterator[str]:
    """Those that are far off on the unsafe side somewhere, the worst first."""
    side = findings.unsafe_side(laws[0].comparison)
    low, standings = side == "low", [s for survey in laws for s in survey.overall.standings]
    ends = [(s.lowest if low else s.highest, s.estimator) for s in standings]
    far = [(x, name) for x, name in ends if (x <= 1 / findings.FAR_OFF if low else x >= findings.FAR_OFF)]
    worst: dict[str, float] = {}
    for ratio, name in sorted(far, reverse=not low):
        worst.setdefault(name, ratio)
    named = [f"{name} {wording.ratio(ratio)}" for name, ratio in worst.items()]
    if len(named) > _MOST_WARNED:
        named[_MOST_WARNED - 1 :] = [f"{len(named) - _MOST_WARNED + 1} more"]
    if named:
        yield f"Far too {side} in places: {wording.listing(named)}."


LEGEND = (
    "error: its range over the judged cells. ÷3 is 3 times too low, and ×3 too high.",
    "cautious: the closest that is never on the unsafe side, and its largest error.",
)
