"""The state in which a replication begins: its past is cut into stages, which are then played in turn.

By Loynes' construction the stationary backlog depends on the whole past, and under heavy tails on a past far
longer than any replication. But seen from t slots later, only sessions that are long at the scale of t matter
one by one. Each stage draws those, and takes the others as a Brownian motion of their mean and variance.
"""

import heapq
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sweep.laws.draws import PackedLaw, inverse_tail
from sweep.laws.random import Rng, exponential, fill_exponentials, fill_normals, uniform
from sweep.laws.rounded import Rounded
from sweep.laws.starts import STARTS
from sweep.models.slotted.points import SlottedPoint
from sweep.models.slotted.simulator.emission import Changes
from sweep.models.slotted.simulator.finite_buffers import Buffers, diffuse, draw_stationary, largest_rise
from sweep.models.slotted.simulator.fractional import PastNoise, stray
from sweep.models.slotted.simulator.queue import LARGEST_BACKLOG
from sweep.models.slotted.simulator.starts import StartWalk
from sweep.numerics import heap
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Array, Floats, Ints

_SHORT = 1 / 32
"""A session is short beside a time if it lasts less than this share of it."""
_LONGEST_FEW = 12
"""So many of a stage's longest sessions are enough to leave a sum that is nearly normal."""
_RELAXATION_TIMES = 40
"""What is left after so many is about e^−20 of it."""
_STEPS_PER_STAGE = 4
"""At least. A step that could reach both ends of a finite buffer is then erased by the later ones."""
_LEAST_SLACK = 1e-9
"""It stands for ρ − 1 at a load of 1, where only the loss is asked for, which needs far less of the past."""
_ROUGHNESS = 2.0
"""It allows 16% at H = 0.9 and 25% at H = 0.75: about the largest bias seen with the shortest warm-up."""
_DRAWS_AT_ONCE = 256
"""Enough for vector instructions, and few are left unused."""
FAR_PAST = 1e100
"""In slots. Its cube is still a float."""

DURATION_GRID = np.unique(np.floor(np.append(np.arange(100), np.geomspace(100, FAR_PAST, 11_000))))
"""Whole durations from 0 up, each within about 2% of the one before."""
MIDDLES = (DURATION_GRID[:-1] + 1 + DURATION_GRID[1:]) / 2
STAGE = np.dtype(
    [
        # Sessions start from `begin` until before `end`, and emit from `visible` on. The past ends at 0.
        ("begin", float),
        ("visible", float),
        ("end", float),
        ("hazard", float),
        # Their durations are those at which the law's tail lies between these two.
        ("least_tail", float),
        ("most_tail", float),
        # The backlog's drift and variance in a slot from all other sessions, and a live session's variance.
        ("drift", float),
        ("variance", float),
        ("noise", float),
        # Work that the Brownian motion has counted early, and that is taken back at the stage's end.
        ("early", float),
        # Whether the next stage drains whatever the Brownian motion alone leaves, so that it can be skipped.
        ("forgotten", bool),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Past:
    stages: Array
    """Of type `STAGE`, oldest first."""
    sessions: float
    """How many are drawn for one replication, on average."""
    most_sessions: int
    """More have a chance below e^−50, by Chernoff's bound for a sum of geometric counts."""
    missed: float
    """About the probability that sessions from before the oldest stage still matter."""
    missed_traffic: float
    """Their share of the traffic."""
    detail_memory: float
    """The share of a session's variance that builds up too slowly for the warm-up: from 0 to 1.

    For fractional Brownian detail, the relative error allowed to what depends on the first backlog.
    """


def plan_past(point: SlottedPoint, warm_up: int, negligible: float) -> Past:
    """The past up to the start of the warm-up, back to where what is `missed` is negligible."""
    tails, masses = grid_masses(point.duration)
    starts, q = point.n * point.rate, point.q
    slack = 1 - point.rho if point.rho < 1 else max(point.rho - 1, _LEAST_SLACK)
    ages = warm_up * 2.0 ** np.arange(int(math.log2(FAR_PAST / warm_up)))
    nodes = _shortest_drawn(point, ages, tails)
    rough_long_means, rough_means, rough_squares = _grid_moments(point.duration)
    count = np.count_nonzero(starts * rough_long_means[nodes] > negligible * min(slack, 1.0)) + 1
    ages, nodes = ages[:count], nodes[:count]

    cuts = DURATION_GRID[nodes]
    long_means = point.duration.tail_sum(cuts) + cuts * tails[nodes]
    rough_means = rough_means[nodes]
    means = np.where(rough_means > 0, np.maximum(point.duration.mean - long_means, 0.0), 0.0)
    # Scaling by the exact mean mends the grid's error for a law that lies between two nodes.
    stretch = np.clip(means / np.maximum(rough_means, 1e-300), 0.98, 1.02)
    squares = rough_squares[nodes] * stretch**2
    emitted = emission_variances(point)
    dispersion = STARTS[point.arrivals].dispersion * point.rate * (q * means) ** 2
    variances = starts * (q * q * squares + up_to_nodes(masses * emitted[1:])[nodes] + dispersion)
    # At capacity 1 the Brownian motion stands for the backlog plus all that live short sessions have yet to
    # emit. On a link that carries many sessions it is ahead by about one standard deviation of that.
    ahead = starts * q * np.maximum(squares - means, 0.0) / 2 * min(math.sqrt(2 * q / point.capacity), 1.0)

    # Each stage is followed by one of no length, which draws the live sessions that stop being short there.
    drawn, joining = (stages := np.zeros((ages.size, 2), dtype=STAGE)).T
    drawn["begin"] = drawn["visible"] = warm_up - 2 * ages
    drawn["end"] = joining["visible"] = joining["end"] = warm_up - ages
    joining["begin"] = joining["end"] - np.minimum(cuts, DURATION_GRID[np.count_nonzero(tails[:-1])])
    drawn["most_tail"] = joining["least_tail"] = tails[nodes]
    joining["most_tail"] = np.append(1.0, tails[nodes[:-1]])
    joining["early"] = np.diff(ahead, prepend=0.0)
    stages["drift"] = -point.capacity * (1 - point.rho * means / point.duration.mean)[:, None]
    stages["variance"] = np.maximum(variances, 0.0)[:, None]
    if point.detail != "fbm":  # there, each session has its own
        stages["noise"] = (np.interp(ages, DURATION_GRID, emitted) / ages)[:, None]
    forgotten = ages * (point.capacity * (1 - point.rho)) ** 2 > _RELAXATION_TIMES * variances
    stages["forgotten"] = np.logical_and.accumulate(forgotten[::-1])[::-1, None]
    joining["forgotten"][0] = False
    rates = point.rate * (stages["most_tail"] - stages["least_tail"])
    stages["hazard"] = STARTS[point.arrivals].hazard(rates)

    sessions = float(point.n * (rates * (stages["end"] - stages["begin"])).sum())
    return Past(
        stages=stages[::-1].ravel(),
        sessions=sessions,
        most_sessions=int(2 * sessions + 100 * (1 + max(STARTS[point.arrivals].dispersion, 0) * point.rate)),
        missed=min(starts * float(long_means[-1]) / slack, 1.0),
        missed_traffic=float(long_means[-1]) / point.duration.mean,
        detail_memory=_detail_memory(point, emitted, warm_up),
    )


def _shortest_drawn(point: SlottedPoint, ages: Floats, tails: Floats) -> Ints:
    """For the stage that ends at each age, the node of the grid above which sessions are drawn."""
    # Whole sessions leave the link at least this drift. A session may be left out if the drift dwarfs it.
    spare = point.capacity * (1 - point.rho) / point.q
    slowest_drift = abs(spare - round(spare)) if abs(spare) < 1e9 else 0.5
    harmless = np.searchsorted(DURATION_GRID, _SHORT * slowest_drift * ages, side="right") - 1
    with np.errstate(divide="ignore", over="ignore"):
        among_many = np.searchsorted(-tails, -_LONGEST_FEW / (point.n * point.rate * ages))
    short = np.searchsorted(DURATION_GRID, _SHORT * ages, side="right") - 1
    return np.minimum(short, np.maximum(harmless, among_many))


def _detail_memory(point: SlottedPoint, emitted: Floats, warm_up: int) -> float:
    """Growth of the variance per slot from an eighth of the warm-up to all of it, where sessions last."""
    spans = np.array([warm_up // 8, warm_up], dtype=float)
    early, late = np.interp(spans, DURATION_GRID, emitted) / spans
    if point.detail != "fbm" and late <= early:
        return 0.0
    lasting = point.n * point.rate * float(point.duration.tail_sum(spans[0]))
    if point.detail == "fbm":
        # The slopes carry its memory, but what they leave is too rough as a Brownian motion. That counts by
        # the noise's share of a long session's variance. A heavy tail's backlog always comes from long ones.
        share = float(late / (late + point.q**2 * warm_up))
        felt = 1.0 if point.duration.law.subexponential else min(10 * lasting, 1.0)
        return _ROUGHNESS * abs(2 * point.hurst - 1) * min(point.hurst, 1 - point.hurst) * share * felt
    # Squared, since a short memory only shifts the variance by a constant, which the warm-up forgets.
    return float(1 - early / late) ** 2 * min(10 * lasting, 1.0)


@lru_cache(maxsize=16)
def grid_masses(duration: Rounded) -> tuple[Floats, Floats]:
    """P[σ > k] on each node, and the probability between each node and the next."""
    tails = duration.tail(DURATION_GRID)
    return tails, tails[:-1] - tails[1:]


@lru_cache(maxsize=16)
def _grid_moments(duration: Rounded) -> tuple[Floats, Floats, Floats]:
    """The part of E[σ] above each node, and the parts of E[σ] and E[σ²] below it."""
    tails, masses = grid_masses(duration)
    above = up_to_nodes((masses * MIDDLES)[::-1])[::-1] + FAR_PAST * tails[-1]
    return above, up_to_nodes(masses * MIDDLES), up_to_nodes(masses * MIDDLES**2)


def up_to_nodes(terms: Floats) -> Floats:
    """Sums of the terms below each node."""
    return np.append(0.0, np.cumsum(terms))


def emission_variances(point: SlottedPoint) -> Floats:
    """The variance of what one session emits in k slots, for each k on the grid."""
    k, q = DURATION_GRID, point.q
    if point.inner is not None:
        return q / point.inner.mean * _squared_overlaps(point.inner)
    if point.detail == "fbm":
        return point.variance * k ** (2 * point.hurst)
    if point.detail == "bernoulli" or q == 1:
        return q * (1 - q) * k
    switch = min(1 / (point.burst * (1 - q)), 2.0)  # 1 less the correlation of neighbouring slots
    if switch * FAR_PAST < 1:
        return q * (1 - q) * k * k
    forgotten = -np.expm1(k * np.log1p(-switch)) if switch < 1 else 1 - (1 - switch) ** k
    mixing = (k * (2 - switch) - 2 * (1 - switch) * forgotten / switch) / switch
    return q * (1 - q) * np.where(k * switch < 1e-4, k * k, np.maximum(mixing, 0.0))


def _squared_overlaps(inner: Rounded) -> Floats:
    """The expected sum, over all shifts, of the squared overlap of an inner session and k slots.

    For lengths s ≤ l that sum is l·s² − (s³ − s)/3.
    """
    k, length = DURATION_GRID, MIDDLES
    tails, masses = grid_masses(inner)
    beyond = float(inner.tail_sum(k[-1])) + k[-1] * tails[-1]
    longer_mean = up_to_nodes((masses * length)[::-1])[::-1] + beyond
    shorter = k * up_to_nodes(masses * length**2) - up_to_nodes(masses * (length**3 - length) / 3)
    return shorter + k * k * longer_mean - (k**3 - k) / 3 * tails


@kernel
def draw_history(
    rng: Rng,
    changes: Changes,
    backlogs: Ints,
    stages: Array,
    most_sessions: int,
    sources: StartWalk,
    law: PackedLaw,
    q: float,
    packet: int,
    buffers: Buffers | None,
    heights: Floats,
    noise: PastNoise | None,
) -> list[tuple[float, float, float, float]] | None:
    """Give each replication its first backlog, in units, and add the sessions that are live as it begins.

    Its row of `heights` takes the first height of each of the `buffers`, or with none the backlog in packets.
    With `noise`, each session strays from q. The live ones are then returned, as `draw_arrivals` takes them.
    The code for what is None is not compiled, which halves the wait for a first simulation.
    """
    slots = changes.shape[1] - 1
    live: Any = np.int64(0)  # for a plain 0, numba would compile `pop` twice
    ends = np.empty(most_sessions + 1)  # a heap of the live sessions' ends
    ends[1] = math.inf
    normals, rises, gaps = np.empty(_DRAWS_AT_ONCE), np.empty(_DRAWS_AT_ONCE), np.empty(_DRAWS_AT_ONCE)
    steps_left = gaps_left = 0
    if noise is not None:
        strays = [(math.inf, 0.0, 0.0, 0.0)]  # a heap of them too, above one that never ends
        left_live = strays[:0]
    clock = exponential(rng)  # the hazard that is left until the next start
    for replication in range(changes.shape[0]):
        backlog, now = 0.0, -math.inf
        for index in range(stages.size):
            stage = stages[index]
            position, found, slope, roughness = 0.0, True, 0.0, 0.0
            if noise is not None:
                for i in range(len(strays)):
                    if strays[i][0] < math.inf:
                        strays[i] = stray(rng, noise, strays[i], stage.visible, stage.end)
                        slope, roughness = slope + strays[i][1], roughness + strays[i][3]
            longest = math.inf if buffers is None else (stage.end - stage.begin) / _STEPS_PER_STAGE
            while found:
                room = ((stage.end - stage.begin) * sources.n - position) * stage.hazard
                found = clock < room
                time = finish = stage.end
                if found:
                    position += np.floor(clock / stage.hazard) if sources.whole else clock / stage.hazard
                    start = stage.begin + np.floor(position / sources.n)
                    position += sources.stride
                    if not gaps_left:
                        fill_exponentials(rng, gaps)
                        gaps_left = _DRAWS_AT_ONCE
                    gaps_left -= 1
                    clock = gaps[gaps_left]
                    tail = stage.least_tail + (stage.most_tail - stage.least_tail) * uniform(rng)
                    finish = start + max(np.ceil(inverse_tail(law, tail)), 1.0)
                    time = max(start, stage.visible)
                    if finish <= time:
                        continue
                else:
                    clock -= room
                    if now == -math.inf and stage.forgotten:
                        continue
                if now == -math.inf:  # until now there was only the Brownian motion, so it is stationary
                    now = time
                    if buffers is not None:
                        draw_stationary(rng, heights[replication], buffers, stage.drift, stage.variance)
                    else:
                        backlog = exponential(rng) * stage.variance / (-2 * stage.drift)
                while now < time:
                    until = min(ends[1], time, now + longest)
                    mean = (stage.drift + live * q + slope) * (until - now)
                    variance = (stage.variance + live * stage.noise + max(roughness, 0.0)) * (until - now)
                    if buffers is not None:
                        diffuse(rng, heights[replication], buffers, mean, variance)
                    else:
                        if not steps_left:
                            fill_normals(rng, normals)
                            fill_exponentials(rng, rises)
                            steps_left = _DRAWS_AT_ONCE
                        steps_left -= 1
                        # An exact step of reflected Brownian motion: its free end, or its largest rise.
                        move = mean + math.sqrt(variance) * normals[steps_left]
                        backlog = max(backlog + move, largest_rise(move, variance, rises[steps_left]))
                    now = until
                    while ends[1] <= now:
                        live = heap.pop(ends, live)
                        if noise is not None:
                            ended = heapq.heappop(strays)
                            slope, roughness = slope - ended[1], roughness - ended[3]
                if found:
                    live = heap.push(ends, live, finish)
                    if noise is not None:
                        begun = stray(rng, noise, (finish, 0.0, 0.0, 0.0), time, stage.end)
                        heapq.heappush(strays, begun)
                        slope, roughness = slope + begun[1], roughness + begun[3]
            backlog = max(backlog - stage.early, 0.0)
            if buffers is not None and stage.early:
                diffuse(rng, heights[replication], buffers, -stage.early, 0.0)
        if buffers is None:
            heights[replication, 0] = backlog
        backlogs[replication] = int(min(backlog * packet + uniform(rng), LARGEST_BACKLOG))
        changes[replication, 0] += live
        for i in range(live):
            changes[replication, int(min(ends[i + 1], float(slots)))] -= 1
        ends[1], live = math.inf, 0
        if noise is not None:
            while len(strays) > 1:
                left = heapq.heappop(strays)
                left_live.append((float(replication), left[0], left[1], left[2]))
    if noise is not None:
        return left_live
    return None
