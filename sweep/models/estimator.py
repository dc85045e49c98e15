"""The three kinds of estimator, and what they return. Each says what it gives, where, and at what cost.

An estimator only sees points at which the metrics asked are defined, and which pass its rules for them.
Its result for a cell must not depend on the other points, levels or metrics of the call:
for a sampler bit for bit, and for the others beyond their numerical error.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sweep.common.status import Status
from sweep.models.parameter import Metric
from sweep.numerics.floats import Floats

Role = Literal["exact", "sampled", "approximation"]
Point = TypeVar("Point")


@dataclass(frozen=True)
class Flag:
    where: ArrayLike
    status: Status
    reason: str


@dataclass(frozen=True)
class Estimate:
    """One metric's values and their limits. A cell is `ok` unless it is flagged; a bare NaN is `failed`.

    The limits are a 95% interval for a sampled value, and the numerical error for an exact one.
    An approximation has none.
    """

    value: ArrayLike = np.nan
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    flags: tuple[Flag, ...] = ()

    def flag(self, where: ArrayLike, status: Status, reason: str) -> Self:
        """Give the cells in `where` a status and a reason. A later flag overrides an earlier one.

        An `unconverged` cell keeps its value and limits. With `Status.OK` the reason is a remark.
        Keep a point's numbers out of `reason`: the cube stores each distinct text once.
        """
        return replace(self, flags=(*self.flags, Flag(where, status, reason)))

    def flag_first(self, where: ArrayLike, status: Status, reason: str) -> Self:
        """As `flag`, but the flags that are there already override this one."""
        return replace(self, flags=(Flag(where, status, reason), *self.flags))


@dataclass(frozen=True)
class Rule:
    """A condition on points. Where it fails, a cell is `not_applicable` with the reason "needs …"."""

    needs: str
    holds: Callable[[Any], ArrayLike]
    """From the model's `Points` to a truth value for each, or one for all."""
    metrics: tuple[str, ...] = ()
    """The metrics that it limits. Empty: all."""
    finding: bool = False
    """Whether its failure is itself a result, as with an infinite moment, and so never a spec's mistake."""
    failure: str = ""
    """The reason, where "needs …" does not suit."""

    @property
    def reason(self) -> str:
        return self.failure or f"needs {self.needs}"

    @classmethod
    def finite(cls, moment: str, holds: Callable[[Any], ArrayLike], metrics: tuple[str, ...]) -> "Rule":
        """That a moment exists, which a simulation needs."""
        return cls(
            f"a finite {moment}", holds, metrics, True, f"needs a finite {moment}, and here it is infinite"
        )


class Estimator(ABC):
    """A module in a model's `estimators` package lists its instances in `ESTIMATORS`."""

    name: str
    summary: str
    source: str = ""
    """The paper and equation, as docs/papers.md lists them."""
    metrics: tuple[str, ...]
    rules: tuple[Rule, ...] = ()
    role: Role = "approximation"
    version: str = "1"
    """Change it whenever results change, so that stored cells are computed again."""
    by_default: bool = True
    """Whether a spec without `estimators` gets it."""
    fills_gaps: bool = False
    """If not, whether such a spec gets it all the same where no exact method serves a cell that it would."""
    family: str = ""
    """The name under which siblings are listed together, such as `taylor_K`."""

    @abstractmethod
    def seconds(self, points: Any, levels: Floats) -> ArrayLike:
        """Rough time on one core for each point (a sampler's: per unit of budget). It sizes the tasks."""

    def seconds_for(self, points: Any, levels: Floats, metrics: Sequence[str]) -> ArrayLike:
        """As `seconds`, for an estimator whose metrics do not share their work."""
        return self.seconds(points, levels)

    def reaches(self, points: Any, levels: Floats, metric: Metric) -> ArrayLike:
        """A forecast: at which of the points where it applies it is likely to converge at every level."""
        return True


class Formula(Estimator):
    """Works on arrays of points."""

    def seconds(self, points: Any, levels: Floats) -> ArrayLike:
        return 3e-8 * levels.size

    @abstractmethod
    def evaluate(self, points: Any, levels: Floats, metric: str) -> Floats | Estimate:
        """Values of shape (points, levels), or (points,) for a metric that has no level."""


class Solver(Estimator):
    """Works on one point, with all its levels and metrics at once."""

    takes_budget: bool = False
    """Whether a spec can limit its work. It then reads `budget`."""
    budget: int | None = None

    def within(self, budget: int) -> Self:
        """The budget decides which cells converge, so it is a part of the version."""
        limited = copy.copy(self)
        limited.budget, limited.version = budget, f"{self.version}, budget {budget}"
        return limited

    @abstractmethod
    def solve(self, point: Any, levels: Floats, metrics: Sequence[str]) -> Mapping[str, Estimate]:
        """For each metric, values of shape (levels,), or a scalar where it has no level."""


@dataclass(frozen=True)
class Experiment(Generic[Point]):
    """One point, sampled with one budget."""

    point: Point
    levels: Floats
    metrics: tuple[str, ...]
    budget: int
    seed: int
    """Made from the spec's seed, the estimator's name, the point's values and the budget."""

    def seeds(self, *key: int) -> np.random.SeedSequence:
        """An independent stream for each key, such as a piece's number."""
        return np.random.SeedSequence(self.seed, spawn_key=key)


class Sampler(Estimator):
    """Samples one point in independent pieces, which may run on different workers.

    With a `precision`, the engine tries growing budgets from `pilot_budget` on, until it is met.
    """

    role: Role = "sampled"
    unit: str
    """What the budget counts."""
    default_budget: int
    default_precision: float | None = None
    pilot_budget: int
    precision_budget: int | None = None
    """The budget of a spec that gives a precision alone, if not the default."""
    least_budget: int = 100
    """Each of an interval's batches needs a step."""
    levels_apart: bool = False
    """Whether each level has samples of its own. Then only the levels that need it get a larger budget."""

    def point_of(self, points: Any) -> Any:
        """An experiment's `point`, from `Points` that hold one."""
        return points.point(0)

    @abstractmethod
    def pieces(self, experiment: Experiment[Any]) -> int:
        """How many pieces of about equal cost make the experiment.

        A piece is the unit of parallel work and of loss in a crash, so it should take seconds at most.
        """

    @abstractmethod
    def sample(self, experiment: Experiment[Any], piece: int) -> Floats:
        """The tally of one piece: a small array, fixed by the experiment and the piece's number."""

    @abstractmethod
    def summarise(self, experiment: Experiment[Any], tallies: Floats) -> Mapping[str, Estimate]:
        """Estimates as from `Solver.solve`, given the tallies stacked in order. It must be cheap."""
