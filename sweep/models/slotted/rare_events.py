"""Which mixture importance sampling draws from at a point and level, and one piece of its paths."""

import copy
import math
from typing import NamedTuple

import numpy as np

from sweep.models.slotted.long_sessions.design import LOWEST_LOG_BOUND, Design, design
from sweep.models.slotted.many_sources.mixture import Mixture, mixture
from sweep.models.slotted.points import SlottedPoint
from sweep.numerics.floats import Floats, snap

_STEPS_OF_A_PATH = 64
"""With long sessions, a unit of budget pays for so many steps. The default budget then takes 3 s at most."""
_CROWD = 200
"""With so many sessions live, one more hardly matters, and the exponential tilt is worth a try."""
_LARGEST_MISSED = 0.01
"""The tilt suffices if its horizon misses no more than this share of the overflow."""
_APPROXIMATION = 0.003
"""Allowed either way for the dust and the lattice, or for old starts taken as Poisson."""
_TOKEN_PATHS = 2048
"""Where the horizon may miss most of the overflow, more paths would not make the result converge."""


class Request(NamedTuple):
    """One piece of the paths for one level."""

    point: SlottedPoint
    level: float
    scores_loss: list[bool]
    """For each result: whether it is the packets lost in a slot, and not the overflow."""
    budget: int
    """Of all the level's pieces together."""
    piece: int
    pieces: int
    batches: int
    seeds: np.random.SeedSequence


class Piece(NamedTuple):
    """What its paths gave. It has none if they are too long for the budget."""

    means: Floats
    """The mean score of each batch."""
    paths: float = 0.0
    """In each batch."""
    overflow: float = math.nan
    """The mean score for the overflow, at least roughly."""
    log_unit: float = math.nan
    """Of the scores. It is also a Chernoff bound on the overflow, summed over the windows."""
    log_missed: float = math.nan
    """ln of the bound on the overflows beyond the horizon."""
    log_rough: float = -math.inf
    """ln of what the overflow should exceed, if the tilts fit."""
    allowance: float = 0.0
    """For the relative bias of approximate paths."""


def sample(request: Request) -> list[Piece]:
    """From the exponential tilt where that suffices, and otherwise with the long sessions counted."""
    point = request.point
    can_count = point.plain
    heavy = can_count and point.duration.law.subexponential
    crowded = point.rho * point.capacity / point.q >= _CROWD
    tilted = None
    if crowded or not heavy:
        tilted = mixture(point, request.level, request.budget)
    if tilted and (not can_count or tilted.log_missed <= tilted.log_rough + math.log(_LARGEST_MISSED)):
        return _tilted(request, tilted)
    counted = (
        design(point, float(snap(point.n * request.level))) if can_count and (heavy or not tilted) else None
    )
    if counted and counted.log_unit > LOWEST_LOG_BOUND:
        return [_counted(request, counted, loss) for loss in request.scores_loss]
    if tilted:
        return _tilted(request, tilted)
    pathless = Piece(np.zeros(request.batches))
    if counted:
        pathless = pathless._replace(log_unit=counted.log_unit, log_missed=counted.log_missed)
    return [pathless] * len(request.scores_loss)


def _tilted(request: Request, law: Mixture) -> list[Piece]:
    hopeless = law.log_missed > law.log_rough and not request.point.plain
    in_all = law.paths * (min(_TOKEN_PATHS / request.budget, 1) if hopeless else 1)
    paths = max(int(in_all / request.pieces / request.batches), 1)
    overflows, lost = law.weights(request.seeds, request.batches * paths).reshape(2, -1, paths).mean(axis=2)
    allowance = _APPROXIMATION * (request.point.arrivals != "poisson")
    rest = paths, overflows.mean(), law.log_unit, law.log_missed, law.log_rough, allowance
    return [Piece(lost if loss else overflows, *rest) for loss in request.scores_loss]


def _counted(request: Request, law: Design, loss: bool) -> Piece:
    rough, steps = law.trial
    steps = law.steps_for_loss if loss else steps
    # So that a long path does not overdraw the budget, only some of the pieces may get one for each batch.
    in_all = int(request.budget * _STEPS_OF_A_PATH / steps / request.batches)
    paths = (in_all + request.pieces - 1 - request.piece) // request.pieces
    means = np.zeros(request.batches)
    if paths:
        seeds = copy.deepcopy(request.seeds)  # spawning changes them, and the other score needs them too
        means, steps = law.batches(seeds, (request.batches, paths), loss)
    if math.isinf(steps):
        paths = 0
    overflow = rough if loss else means.mean()
    return Piece(means, paths, overflow, law.log_unit, law.log_missed, allowance=_APPROXIMATION)
