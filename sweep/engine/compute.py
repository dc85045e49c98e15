"""What a worker runs: an estimator on a bundle of points, with every exception turned into a status."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sweep.common.status import Status
from sweep.cube.results import BUDGET, STATUS, Results
from sweep.engine.experiments import experiment_seed, first_budget, next_budgets, point_key
from sweep.models import get_model
from sweep.models.estimator import Estimate, Estimator, Experiment, Formula, Sampler, Solver
from sweep.models.points import Points
from sweep.numerics.floats import Array, Floats
from sweep.spec.spec import Sampling

ByMetric = dict[str, Results]


@dataclass(frozen=True)
class Failure:
    """Why a task has no result."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        return cls(f"{type(error).__name__}: {error}")


@dataclass(frozen=True, eq=False)
class Bundle:
    """Points that one task computes by one estimator."""

    model: str
    estimator: Estimator
    points: Points
    levels: Floats
    metrics: tuple[str, ...]
    seed: int
    sampling: Sampling | None

    def take(self, which: Array | slice) -> Self:
        return replace(self, points=self.points.take(which))

    def shape(self, metric: str) -> tuple[int, ...]:
        has_level = get_model(self.model).metric(metric).has_level
        return (len(self.points), self.levels.size) if has_level else (len(self.points),)

    def cells(self, estimates: Mapping[str, Estimate], budget: int | None = None) -> ByMetric:
        results = {
            metric: Results.from_estimate(estimates[metric], self.shape(metric)) for metric in self.metrics
        }
        if budget is not None:
            for cells in results.values():
                cells.arrays[BUDGET] = np.full(cells.arrays[STATUS].shape, float(budget))
        return results

    def failed(self, failure: Failure) -> ByMetric:
        return self.cells(dict.fromkeys(self.metrics, Estimate().flag(True, Status.FAILED, failure.reason)))

    def experiment(self, budget: int) -> Experiment[Any]:
        """For a bundle of one point."""
        key = point_key(get_model(self.model), self.points, 0)
        seed = experiment_seed(self.seed, self.estimator.name, key, budget)
        assert isinstance(self.estimator, Sampler)
        return Experiment(self.estimator.point_of(self.points), self.levels, self.metrics, budget, seed)


class Trials:
    """The experiments at a bundle's one point, each with the part of the bundle that it serves.

    The caller records each one's results before it takes the next.
    """

    def __init__(self, bundle: Bundle) -> None:
        assert isinstance(bundle.estimator, Sampler) and bundle.sampling
        self._bundle, self._sampler, self._sampling = bundle, bundle.estimator, bundle.sampling
        self._todo = [(first_budget(self._sampler, self._sampling), np.arange(bundle.levels.size))]
        self.results: ByMetric = {}

    def __iter__(self) -> Iterator[tuple[Bundle, Experiment[Any]]]:
        while self._todo:
            budget, columns = self._todo[0]
            part = replace(self._bundle, levels=self._bundle.levels[columns])
            yield part, part.experiment(budget)

    def record(self, results: ByMetric) -> None:
        budget, columns = self._todo.pop(0)
        if columns.size == self._bundle.levels.size:
            self.results = results
        else:
            for metric, cells in results.items():
                self.results[metric].put(columns, cells)
        budgets = next_budgets(budget, results, self._sampling, self._sampler.levels_apart)
        for larger in np.unique(budgets[budgets > 0]).tolist():
            self._todo.append((larger, columns[np.broadcast_to(budgets == larger, columns.shape)]))


def compute(bundle: Bundle) -> ByMetric:
    if isinstance(bundle.estimator, Formula):
        return _stack(list(_evaluate(bundle.estimator, bundle)))
    return _stack([guarded(_one_point, bundle.take(slice(i, i + 1))) for i in range(len(bundle.points))])


def guarded(work: Callable[[Bundle], ByMetric], bundle: Bundle) -> ByMetric:
    try:
        return work(bundle)
    except Exception as error:
        return bundle.failed(Failure.of(error))


def sample_pieces(sampler: Sampler, experiment: Experiment[Any], pieces: range) -> Floats | Failure:
    try:
        return np.stack([sampler.sample(experiment, piece) for piece in pieces])
    except Exception as error:
        return Failure.of(error)


def _stack(parts: list[ByMetric]) -> ByMetric:
    if len(parts) == 1:
        return parts[0]
    return {metric: Results.stack([part[metric] for part in parts]) for metric in parts[0]}


def _evaluate(formula: Formula, bundle: Bundle) -> Iterator[ByMetric]:
    """Halve a bundle that raises, so that only the points that raise fail."""
    try:
        with np.errstate(all="ignore"):  # an overflow or a NaN shows in the result
            values = {
                metric: formula.evaluate(bundle.points, bundle.levels, metric) for metric in bundle.metrics
            }
        results = bundle.cells({m: v if isinstance(v, Estimate) else Estimate(v) for m, v in values.items()})
    except Exception as error:
        if len(bundle.points) == 1:
            yield bundle.failed(Failure.of(error))
            return
    else:
        yield results
        return
    half = len(bundle.points) // 2
    yield from _evaluate(formula, bundle.take(slice(half)))
    yield from _evaluate(formula, bundle.take(slice(half, None)))


def _one_point(bundle: Bundle) -> ByMetric:
    estimator = bundle.estimator
    if isinstance(estimator, Solver):
        return bundle.cells(estimator.solve(bundle.points.point(0), bundle.levels, bundle.metrics))
    assert isinstance(estimator, Sampler)
    trials = Trials(bundle)
    for part, experiment in trials:
        tallies = np.stack(
            [estimator.sample(experiment, piece) for piece in range(estimator.pieces(experiment))]
        )
        trials.record(part.cells(estimator.summarise(experiment, tallies), experiment.budget))
    return trials.results
