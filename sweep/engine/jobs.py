"""Turns planned blocks into jobs: tasks sized by cost, and what to do with their results."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sweep.common.status import Status
from sweep.cube.checkpoints import Checkpoint, Checkpoints
from sweep.cube.results import REASON, STATUS, Results
from sweep.cube.writer import Patch, Writer
from sweep.engine.bundles import Work, divide
from sweep.engine.compute import Bundle, ByMetric, Failure, Trials, compute, guarded, sample_pieces
from sweep.engine.plan import BlockPlan
from sweep.engine.progress import Progress
from sweep.models.estimator import Experiment, Formula, Sampler
from sweep.numerics.floats import Floats
from sweep.spec.spec import Spec

_PARTS_OF_A_LOST_BUNDLE = 64
"""Three rounds then find one bad point in the largest task."""


@dataclass(frozen=True)
class Task:
    call: Callable[[], Any]
    """Runs on a worker."""
    on_result: Callable[[Any], None]
    """Runs in the driver, as soon as there is a result."""
    divisible: bool = False
    """Whether the job can look for the culprit among smaller tasks, should this one kill its worker."""


Job = Generator[list[Task], list[Any], None]
"""Yields tasks, and is sent their results in order. A task lost with its worker gives a `Failure`."""


@dataclass
class Jobs:
    spec: Spec
    writer: Writer
    checkpoints: Checkpoints
    progress: Progress
    task_seconds: float
    failed_redos: Counter[str] = field(default_factory=Counter)
    """Results that keep their older value since a larger budget failed, by reason."""

    def of(self, plan: BlockPlan) -> Iterator[Job]:
        self._write_exclusions(plan)
        for work in divide(self.spec, plan, self.task_seconds):
            is_long = plan.sampling and work.seconds[0] > 2 * self.task_seconds
            yield self._sample_in_pieces(work) if is_long else self._compute(work)

    def _write_exclusions(self, plan: BlockPlan) -> None:
        for metric in plan.metrics.values():
            for exclusion in metric.exclusions:
                index = np.flatnonzero(exclusion.where & metric.missing.any(axis=1))
                if index.size:
                    wanted = metric.missing[index]
                    cells = Results.marked(wanted.shape, exclusion.status, exclusion.reason)
                    self.writer.put(metric.chunk, Patch(plan.rows[index], metric.columns, wanted, cells))

    def _store(self, work: Work, results: ByMetric) -> None:
        for name, cells in results.items():
            metric = work.plan.metrics[name]
            own = work.level_index if self.spec.model.metric(name).has_level else np.zeros(1, dtype=int)
            wanted = metric.missing[work.index]
            wanted = wanted if own.size == wanted.shape[1] else wanted[:, own]
            failed = wanted & (cells.arrays[STATUS] == Status.FAILED)
            self.progress.advance(cells=int(wanted.sum()), failed=int(failed.sum()))
            if failed.any() and (kept := failed & metric.redone[np.ix_(work.index, own)]).any():
                self.failed_redos.update(
                    cells.reasons.get(code, "") for code in cells.get(REASON)[kept].tolist()
                )
                wanted = wanted & ~kept
            if wanted.any():
                rows = work.plan.rows[work.index]
                self.writer.put(metric.chunk, Patch(rows, metric.columns[own], wanted, cells))

    def _compute(self, whole: Work) -> Job:
        def done(work: Work, results: ByMetric) -> None:
            self._store(work, results)
            self.progress.advance(seconds=float(work.seconds.sum()))

        def task(work: Work) -> Task:
            return Task(partial(compute, work.bundle), partial(done, work), work.index.size > 1)

        # Splitting may change a formula's round-off, so a worker's one death must not lead to it.
        if isinstance(whole.bundle.estimator, Formula) and whole.index.size > 1:
            (outcome,) = yield [task(whole)]
            if not isinstance(outcome, Failure):
                return
        works = [whole]
        while works:
            outcomes = yield [task(work) for work in works]
            lost = [pair for pair in zip(works, outcomes, strict=True) if isinstance(pair[1], Failure)]
            works = []
            for work, failure in lost:
                if (count := work.index.size) == 1:
                    done(work, work.bundle.failed(failure))
                else:
                    parts = np.array_split(np.arange(count), min(count, _PARTS_OF_A_LOST_BUNDLE))
                    works += map(work.take, parts)

    def _sample_in_pieces(self, work: Work) -> Job:
        """One long experiment, spread over the workers."""
        bundle, sampler = work.bundle, work.bundle.estimator
        assert isinstance(sampler, Sampler) and bundle.sampling
        uncredited = seconds = float(work.seconds[0])
        trials, checkpoints = Trials(bundle), []
        for part, experiment in trials:
            share = seconds * experiment.budget / bundle.sampling.budget
            share *= part.levels.size / bundle.levels.size if sampler.levels_apart else 1
            credit = min(share, uncredited)
            uncredited -= credit
            checkpoints.append(self.checkpoints.of(sampler, experiment, share))
            tallies = yield from self._tallies(sampler, experiment, checkpoints[-1], share, credit)
            if isinstance(tallies, Failure):
                break
            trials.record(guarded(partial(_summarise, sampler, experiment, tallies), part))
        results = bundle.failed(tallies) if isinstance(tallies, Failure) else trials.results
        self._store(work, results)
        self.progress.advance(seconds=uncredited)
        if not isinstance(tallies, Failure):  # else a retry can use the pieces that did finish
            for checkpoint in checkpoints:
                self.writer.when_stored(checkpoint.remove)

    def _tallies(
        self,
        sampler: Sampler,
        experiment: Experiment[Any],
        checkpoint: Checkpoint,
        seconds: float,
        credit: float,
    ) -> Generator[list[Task], list[Any], Floats | Failure]:
        count = sampler.pieces(experiment)
        tallies = checkpoint.load()
        self.progress.advance(seconds=credit * len(tallies) / count)

        def done(pieces: range, result: Floats | Failure) -> None:
            self.progress.advance(seconds=credit * len(pieces) / count)
            if not isinstance(result, Failure):
                tallies.update(zip(pieces, result, strict=True))
                checkpoint.save(pieces.start, result)

        per_task = max(int(count * self.task_seconds / seconds), 1)
        ranges = _ranges([piece for piece in range(count) if piece not in tallies], per_task)
        outcomes = yield [
            Task(partial(sample_pieces, sampler, experiment, each), partial(done, each)) for each in ranges
        ]
        failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
        return failures[0] if failures else np.stack([tallies[piece] for piece in range(count)])


def _summarise(sampler: Sampler, experiment: Experiment[Any], tallies: Floats, bundle: Bundle) -> ByMetric:
    return bundle.cells(sampler.summarise(experiment, tallies), experiment.budget)


def _ranges(pieces: list[int], longest: int) -> list[range]:
    """Consecutive numbers joined into ranges."""
    ranges: list[range] = []
    for piece in pieces:
        if ranges and ranges[-1].stop == piece and len(ranges[-1]) < longest:
            ranges[-1] = range(ranges[-1].start, piece + 1)
        else:
            ranges.append(range(piece, piece + 1))
    return ranges
