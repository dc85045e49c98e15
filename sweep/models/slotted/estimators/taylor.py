"""De Turck et al.'s Taylor series in q, alone and joined to what is known at the far end."""

from dataclasses import replace

import numpy as np

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Formula, Rule
from sweep.models.slotted import chain
from sweep.models.slotted.metrics import MOMENTS
from sweep.models.slotted.points import BERNOULLI_DETAIL, CAPACITY_ONE, GEOMETRIC_DURATIONS, SlottedPoints
from sweep.models.slotted.taylor_series import Expansion, boundary_moments, expand, saturation_variance
from sweep.numerics.floats import Bools, Floats, snap

_HIGHEST_ORDER = 16
"""The cost grows like its cube, and the alternating terms lose digits."""
_RULES = (GEOMETRIC_DURATIONS, BERNOULLI_DETAIL, CAPACITY_ONE)
_POLE = "the Padé approximant has a pole at a q in [0, 1]"


def _stable_at_full_emission(points: SlottedPoints) -> Bools:
    return snap(points.n * points.rate * points.mean_duration, rtol=1e-11) < 1


def _full_emission_overflow(points: SlottedPoints, expansion: Expansion, highest: int) -> Floats:
    """[value, low or high; B; process]: the exact overflow at q = 1, up to the `highest` B."""
    found = np.empty((3, highest + 1, expansion.sessions.mean.size))
    for process, first in enumerate(np.unique(expansion.index, return_index=True)[1].tolist()):
        point = replace(points.point(first), q=1.0, rho=float(expansion.sessions.mean[process]))
        exact = chain.solve(point, np.arange(highest + 1) / point.n, ["overflow"])["overflow"]
        for row, cells in zip(found, (exact.value, exact.low, exact.high), strict=True):
            row[:, process] = cells
    return found


class _Series(Formula):
    """The series to order K of the content's first two moments, each with something added.

    The other moments follow from Q = max(U − 1, 0), P[U > 0] = ρ and De Turck (24).
    """

    metrics: tuple[str, ...] = MOMENTS
    default_order: int

    def __init__(self, order: int) -> None:
        self.order = order
        self.name = self.family.replace("K", str(order))
        self.by_default = order == self.default_order

    def seconds(self, points: SlottedPoints, levels: Floats) -> float:
        processes = np.unique(points.rate).size * len(points.laws.distinct)
        return (min(processes / len(points), 1) * 2e-8 * self.order**3) + 2e-7 + 2e-8 * levels.size

    def addition(self, points: SlottedPoints, expansion: Expansion, power: int) -> tuple[Floats, Bools]:
        """What is added to the series of E[U^power], and where that has a pole."""
        return np.zeros(len(points)), np.zeros(len(points), dtype=bool)

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Floats | Estimate:
        expansion, rho = expand(points, self.order), points.rho
        if metric in ("overflow", "delay_tail"):
            overflow = expansion.overflow(points.q, points.buffers(levels))
            return overflow if metric == "overflow" else overflow / rho[:, None]
        added, pole = self.addition(points, expansion, 1)
        mean = expansion.backlog_moment(points.q, 1) + added
        if metric.endswith("_mean"):
            value = {"backlog_mean": mean, "content_mean": mean + rho, "delay_mean": 1 + mean / rho}[metric]
        else:
            added_square, second_pole = self.addition(points, expansion, 2)
            square = expansion.backlog_moment(points.q, 2) + added_square - 2 * added
            pole = pole | second_pole
            value = {
                "backlog_var": square - mean**2,
                "content_var": square - mean**2 + (2 * mean + rho) * (1 - rho),
                "delay_var": square / rho - (mean / rho) ** 2,
            }[metric]
        return Estimate(value).flag(pole, Status.UNCONVERGED, _POLE)


class Taylor(_Series):
    """De Turck (13) and (21), to order K in q."""

    family = "taylor_K"
    source = "De Turck et al. 2011, (13) and (21)"
    summary = "the Taylor series in q to order K"
    metrics = ("overflow", "delay_tail", *MOMENTS)
    rules = _RULES
    default_order = 3


class Pade(_Series):
    """De Turck, section 3.4: the last term θ_K q^K is divided by 1 + d·q, so that q = 1 is exact."""

    family = "pade_K"
    source = "De Turck et al. 2011, section 3.4"
    summary = "the series to order K, bent to meet the exact value at q = 1"
    rules = (*_RULES, Rule("a load below 1 at q = 1", _stable_at_full_emission))
    metrics = ("delay_tail", *MOMENTS)
    default_order = 7

    def evaluate(self, points: SlottedPoints, levels: Floats, metric: str) -> Floats | Estimate:
        if metric != "delay_tail":
            return super().evaluate(points, levels, metric)
        expansion, buffers, q = expand(points, self.order), points.buffers(levels), points.q[:, None]
        has_terms = buffers < self.order - 1
        column = np.where(has_terms, buffers, 0).astype(int)
        at = (column, expansion.index[:, None])
        exact, low, high = _full_emission_overflow(points, expansion, column.max(initial=0))[:, *at]
        last, missing = expansion.tails[-1][at], exact - expansion.tails.sum(axis=0)[at]
        # If the series has met the exact value within its limits, the sign of what is left means nothing.
        met = np.abs(missing) <= high - low
        added, pole = self._bend(q, last, missing, met)
        value = np.where(
            has_terms, (expansion.overflow(points.q, buffers) + added) / points.rho[:, None], np.nan
        )
        return (
            Estimate(value)
            .flag(pole, Status.UNCONVERGED, _POLE)
            .flag(
                ~(high - low <= 2e-6 * exact), Status.UNCONVERGED, "the exact value at q = 1 did not converge"
            )
            .flag(~has_terms, Status.NOT_APPLICABLE, "needs n·b < K − 1, or else the series has no term")
        )

    def _bend(self, q: Floats, last: Floats, missing: Floats, met: Bools) -> tuple[Floats, Bools]:
        """What dividing the `last` term adds, so that q = 1 gains what is `missing`; and the poles."""
        share = np.where(q == 1, 1, last / (last + (1 - q) * missing))
        pole = (np.sign(last) != np.sign(last + missing)) & ~met
        return np.where(met, 0, missing * q ** (self.order + 1) * share), pole

    def addition(self, points: SlottedPoints, expansion: Expansion, power: int) -> tuple[Floats, Bools]:
        # U^power is this mix of Q and Q², and 1 in a busy slot. Here the scale is 1.
        first, second = (1, 0) if power == 1 else (2, 1)
        terms = first * expansion.backlog_terms(1) + second * expansion.backlog_terms(2)
        mean, square = boundary_moments(expansion.sessions)
        missing = first * mean + second * square - terms.sum(axis=0)
        last = terms[-1] + (expansion.sessions.mean if self.order == 1 else 0)
        # If the series has met the exact value, what is left is round-off, whose sign means nothing.
        met = np.abs(missing) <= 1e-13 * np.abs(terms).sum(axis=0)
        return self._bend(points.q, *(array[expansion.index] for array in (last, missing, met)))


class TaylorHeavy(_Series):
    """De Turck (33): the series, and ρ^(K+1) times the heavy-traffic moments (32)."""

    family = "taylor_heavy_K"
    source = "De Turck et al. 2011, (33)"
    summary = "the series to order K, joined to the heavy-traffic limit"
    rules = (*_RULES, Rule("a load of 1 or more at q = 1", lambda points: ~_stable_at_full_emission(points)))
    default_order = 3

    def addition(self, points: SlottedPoints, expansion: Expansion, power: int) -> tuple[Floats, Bools]:
        mean = saturation_variance(expansion.sessions)[expansion.index] / (2 * (1 - points.rho))
        return points.rho ** (self.order + 1) * power * mean**power, np.zeros(len(points), dtype=bool)


ESTIMATORS = tuple(
    kind(order) for kind in (Taylor, Pade, TaylorHeavy) for order in range(1, _HIGHEST_ORDER + 1)
)
