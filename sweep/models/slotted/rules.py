"""Conditions that several slotted estimators share."""

from sweep.models.estimator import Rule
from sweep.numeric import is_integer

POISSON_STARTS = Rule("Poisson starts", lambda points: points.arrivals == "poisson")
BERNOULLI_DETAIL = Rule("Bernoulli detail", lambda points: points.detail == "bernoulli")
CONSTANT_EMISSION = Rule(
    "q = 1 with Bernoulli or Markov detail",
    lambda points: points.detail in ("bernoulli", "markov") and points.q == 1,
)
CAPACITY_ONE = Rule("capacity n·c = 1", lambda points: points.capacity == 1)
INTEGER_CAPACITY = Rule("a whole capacity n·c", lambda points: is_integer(points.capacity))
GEOMETRIC_DURATIONS = Rule("geometric durations", lambda points: points.duration == "geometric")
FINITE_SECOND_MOMENT = Rule("durations with a finite variance (α > 2)", lambda points: points.tail_index > 2)
