"""What a worker runs: an estimator on a batch of points, with every exception turned into a status."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sweep.cube.cells import BUDGET, STATUS, Cells
from sweep.engine.seeds import experiment_seed, point_key
from sweep.engine.stopping import first_budget, next_budget
from sweep.models import get_model
from sweep.models.estimator import Estimate, Estimator, Experiment, Formula, Sampler, Solver
from sweep.models.points import Points
from sweep.numeric import Array, Floats
from sweep.spec.spec import Sampling
from sweep.status import Status

Results = dict[str, Cells]
"""By metric."""


@dataclass(frozen=True)
class Failure:
    """Why a task has no result."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        return cls(f"{type(error).__name__}: {error}")


@dataclass(frozen=True, eq=False)
class Batch:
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

    def cells(self, estimates: Mapping[str, Estimate], budget: int | None = None) -> Results:
        results = {
            metric: Cells.from_estimate(estimates[metric], self.shape(metric)) for metric in self.metrics
        }
        if budget is not None:
            for cells in results.values():
                cells.arrays[BUDGET] = np.full(cells.arrays[STATUS].shape, float(budget))
        return results

    def failed(self, failure: Failure) -> Results:
        return self.cells(dict.fromkeys(self.metrics, Estimate().flag(True, Status.FAILED, failure.reason)))

    def experiment(self, budget: int) -> Experiment[Any]:
        """For a batch of one point."""
        key = point_key(get_model(self.model), self.points, 0)
        seed = experiment_seed(self.seed, self.estimator.name, key, budget)
        return Experiment(self.points.point(0), self.levels, self.metrics, budget, seed)


def compute(batch: Batch) -> Results:
    if isinstance(batch.estimator, Formula):
        return _stack(list(_evaluate(batch.estimator, batch)))
    return _stack([guarded(_one_point, batch.take(slice(i, i + 1))) for i in range(len(batch.points))])


def guarded(work: Callable[[Batch], Results], batch: Batch) -> Results:
    try:
        return work(batch)
    except Exception as error:
        return batch.failed(Failure.of(error))


def sample_pieces(sampler: Sampler, experiment: Experiment[Any], pieces: range) -> Floats | Failure:
    try:
        return np.stack([sampler.sample(experiment, piece) for piece in pieces])
    except Exception as error:
        return Failure.of(error)


def _stack(parts: list[Results]) -> Results:
    if len(parts) == 1:
        return parts[0]
    return {metric: Cells.stack([part[metric] for part in parts]) for metric in parts[0]}


def _evaluate(formula: Formula, batch: Batch) -> Iterator[Results]:
    """Halve a batch that raises, so that only the points that raise fail."""
    try:
        with np.errstate(all="ignore"):  # an overflow or a NaN shows in the cell
            values = {
                metric: formula.evaluate(batch.points, batch.levels, metric) for metric in batch.metrics
            }
        results = batch.cells({m: v if isinstance(v, Estimate) else Estimate(v) for m, v in values.items()})
    except Exception as error:
        if len(batch.points) == 1:
            yield batch.failed(Failure.of(error))
            return
    else:
        yield results
        return
    half = len(batch.points) // 2
    yield from _evaluate(formula, batch.take(slice(half)))
    yield from _evaluate(formula, batch.take(slice(half, None)))


def _one_point(batch: Batch) -> Results:
    estimator = batch.estimator
    if isinstance(estimator, Solver):
        return batch.cells(estimator.solve(batch.points.point(0), batch.levels, batch.metrics))
    assert isinstance(estimator, Sampler) and batch.sampling
    budget: int | None = first_budget(estimator, batch.sampling)
    while budget:
        experiment = batch.experiment(budget)
        tallies = np.stack(
            [estimator.sample(experiment, piece) for piece in range(estimator.pieces(experiment))]
        )
        results = batch.cells(estimator.summarise(experiment, tallies), budget)
        budget = next_budget(budget, results, batch.sampling)
    return results
