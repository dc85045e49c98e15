"""A simulation as an estimator. A model gives its plan, its kernel and its reading of the tallies."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
from numpy.typing import ArrayLike

from sweep.common.status import Status
from sweep.models.estimator import Estimate, Experiment, Point, Sampler
from sweep.models.parameter import Metric
from sweep.models.replication.plan import Past, ReplicationPlan
from sweep.numerics.floats import Floats

if TYPE_CHECKING:
    from sweep.laws.random import Rng


class Simulator(Sampler, Generic[Point, Past]):
    """Subclasses import their kernels inside these methods, since numba takes half a second to load."""

    name = "simulation"
    source = "the model itself; Hall 1992 for the intervals"
    default_budget = 10**7

    @abstractmethod
    def plan(self, point: Point, budget: int) -> ReplicationPlan[Past] | str:
        """The plan, or else the reason why the point is out of reach."""

    @abstractmethod
    def tally(self, rng: "Rng", experiment: Experiment[Point], plan: ReplicationPlan[Past]) -> Floats:
        """Make the replications of one piece, and give a row of sums for each of its batches."""

    @abstractmethod
    def estimates(
        self, experiment: Experiment[Point], plan: ReplicationPlan[Past], batches: Floats
    ) -> Mapping[str, Estimate]:
        """From the rows of all pieces."""

    def reaches(self, points: Any, levels: Floats, metric: Metric) -> ArrayLike:
        """A level may be passed too seldom to be seen, and only the result can tell."""
        return not metric.has_level

    def pieces(self, experiment: Experiment[Point]) -> int:
        plan = _plan(type(self), experiment.point, experiment.budget)
        return 1 if isinstance(plan, str) else plan.pieces

    def sample(self, experiment: Experiment[Point], piece: int) -> Floats:
        from sweep.laws.random import new_rng

        plan = _plan(type(self), experiment.point, experiment.budget)
        if isinstance(plan, str):
            return np.zeros(1)
        return self.tally(new_rng(experiment.seeds(piece)), experiment, plan)

    def summarise(self, experiment: Experiment[Point], tallies: Floats) -> Mapping[str, Estimate]:
        plan = _plan(type(self), experiment.point, experiment.budget)
        if isinstance(plan, str):
            return dict.fromkeys(experiment.metrics, Estimate().flag(True, Status.UNCONVERGED, plan))
        with np.errstate(all="ignore"):  # a cell with no packet or no hit is flagged
            estimates = self.estimates(experiment, plan, tallies.reshape(-1, tallies.shape[-1]))
        remark = f"fewer {self.unit} were simulated than the budget, since each takes so many sessions"
        return {name: each.flag_first(plan.shortened, Status.OK, remark) for name, each in estimates.items()}


@lru_cache(maxsize=8)  # each piece asks for it again, and each task brings an instance of its own
@np.errstate(all="ignore")  # the tails of durations underflow far in the past
def _plan(kind: type[Simulator[Point, Past]], point: Point, budget: int) -> ReplicationPlan[Past] | str:
    return kind().plan(point, budget)
