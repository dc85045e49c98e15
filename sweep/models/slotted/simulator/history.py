"""Draws the state in which a replication begins, by playing the stages of its past."""

import heapq
import math

import numpy as np

from sweep.compiled import kernel
from sweep.laws.draws import PackedLaw, inverse_tail
from sweep.laws.random import Rng, exponential, normal, uniform
from sweep.models.slotted.simulator.emission import Changes
from sweep.models.slotted.simulator.queue import LARGEST_BACKLOG
from sweep.models.slotted.simulator.starts import StartWalk
from sweep.numeric import Array, Ints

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


@kernel
def _reflected(rng: Rng, backlog: float, mean: float, variance: float) -> float:
    """An exact step of reflected Brownian motion: its free end, or its largest rise up to that end."""
    if variance <= 0:
        return max(backlog + mean, 0.0)
    move = mean + math.sqrt(variance) * normal(rng)
    if backlog * (backlog + move) > 20 * variance:  # it touches zero with a chance below e^−40
        return backlog + move
    spread = 2 * variance * exponential(rng)
    root = math.sqrt(move * move + spread)
    return max(backlog + move, (root + move) / 2 if move > 0 else spread / (2 * (root - move)))


@kernel
def draw_history(
    rng: Rng,
    changes: Changes,
    backlogs: Ints,
    stages: Array,
    sources: StartWalk,
    law: PackedLaw,
    q: float,
    packet: int,
) -> None:
    """Give each replication its first backlog, in units, and add the sessions that are live as it begins."""
    slots = changes.shape[1] - 1
    ends = [math.inf]  # a heap of the live sessions' ends, above one that never comes
    clock = exponential(rng)  # the hazard that is left until the next start
    for replication in range(changes.shape[0]):
        backlog, now = 0.0, -math.inf
        for index in range(stages.size):
            stage = stages[index]
            position, found = 0.0, True
            while found:
                room = ((stage.end - stage.begin) * sources.n - position) * stage.hazard
                found = clock < room
                time = finish = stage.end
                if found:
                    position += np.floor(clock / stage.hazard) if sources.whole else clock / stage.hazard
                    start = stage.begin + np.floor(position / sources.n)
                    position += sources.stride
                    clock = exponential(rng)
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
                    backlog, now = exponential(rng) * stage.variance / (-2 * stage.drift), time
                while now < time:
                    live, span = len(ends) - 1, min(ends[0], time) - now
                    mean, variance = stage.drift + live * q, stage.variance + live * stage.noise
                    backlog = _reflected(rng, backlog, mean * span, variance * span)
                    now = min(ends[0], time)
                    while ends[0] <= now:
                        heapq.heappop(ends)
                if found:
                    heapq.heappush(ends, finish)
            backlog = max(backlog - stage.early, 0.0)
        backlogs[replication] = int(min(backlog * packet + uniform(rng), LARGEST_BACKLOG))
        while len(ends) > 1:
            changes[replication, 0] += 1
            changes[replication, int(min(heapq.heappop(ends), float(slots)))] -= 1
