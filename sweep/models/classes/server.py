"""The simulation's kernel: one server and its queues.

Only their lengths are kept, since Little's law gives the mean waits.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep.laws.random import Rng, exponential
from sweep.models.classes.points import ClassesPoint
from sweep.models.packet.simulator.arrivals import begin, describe_arrivals, fill_arrivals, new_stream
from sweep.models.replication.plan import ReplicationPlan
from sweep.numerics.compiled import inline_kernel, kernel
from sweep.numerics.floats import Floats, Ints

DONE = -1
"""No class has this number."""
_NOW, _FREE_AT = range(2)
_BLOCK = 8192
"""Arrivals that are drawn at once, so that the return to Python costs little."""
_LONGEST_BURST = 1 << 20
"""A replication with this many packets beyond four times its share is cut short, to end in bounded time."""


class Server(NamedTuple):
    service_times: Floats
    tiers: Ints
    quotas: Ints
    clock: Floats
    """The present, and the end of the service in progress: infinity when there is none."""
    waiting: Ints
    turn: Ints
    """For each tier, the class that it last served."""
    credit: Ints
    """For each tier, how many more packets that class may send in this turn."""
    waited: Floats
    """The integral of each queue's length over time."""
    arrived: Floats


def empty_server(point: ClassesPoint) -> Server:
    count = len(point.classes)
    return Server(
        service_times=np.array([traffic.service_time for traffic in point.classes]),
        tiers=np.array(point.discipline.tiers[:count]),
        quotas=np.array(point.discipline.quotas[:count]),
        clock=np.array([0.0, math.inf]),
        waiting=np.zeros(count, dtype=np.int64),
        turn=np.full(count, count - 1),
        credit=np.zeros(count, dtype=np.int64),
        waited=np.zeros(count),
        arrived=np.zeros(count),
    )


@inline_kernel
def take_next(waiting: Ints, tiers: Ints, quotas: Ints, turn: Ints, credit: Ints) -> int:
    """Take a packet from its queue, and return its class: −1 if none waits. Tiers rise with the class."""
    count, k = waiting.size, -1
    for j in range(count - 1, -1, -1):
        if waiting[j] > 0:
            k = j
    if k < 0:
        for j in range(count):  # an idle server ends every turn
            credit[j] = 0
    else:
        tier = tiers[k]
        k = turn[tier]
        while credit[tier] == 0 or waiting[k] == 0:
            k = k + 1 if k + 1 < count else 0
            credit[tier] = quotas[k] if tiers[k] == tier else 0
        turn[tier] = k
        credit[tier] -= 1
        waiting[k] -= 1
    return k


@kernel
def serve(rng: Rng, server: Server, times: Floats, used: Ints, filled: Ints, until: float) -> int:
    """Run up to `until`, and return DONE; or stop early, and return a class whose arrivals are used up.

    Class k's coming arrivals are `times[k, used[k]:filled[k]]`.
    """
    service_times, tiers, quotas, clock, waiting, turn, credit, waited, arrived = server
    now, free_at = clock[_NOW], clock[_FREE_AT]
    while True:
        first = 0
        for k in range(1, waiting.size):
            if times[k, used[k]] < times[first, used[first]]:
                first = k
        arrival = times[first, used[first]]
        event = min(arrival, free_at, until)
        for k in range(waiting.size):
            waited[k] += waiting[k] * (event - now)
        now = event
        if now == until:
            first = DONE
            break
        if arrival < free_at:
            waiting[first] += 1
            arrived[first] += 1
            used[first] += 1
        if free_at == now or free_at == math.inf:
            k = take_next(waiting, tiers, quotas, turn, credit)
            free_at = math.inf if k < 0 else now + service_times[k] * exponential(rng)
        if used[first] == filled[first]:
            break
    clock[_NOW], clock[_FREE_AT] = now, free_at
    return first


def tally_piece(rng: Rng, point: ClassesPoint, plan: ReplicationPlan[None]) -> Floats:
    """A row for each batch: each class's total wait, then each one's packets. NaN if one was cut short."""
    arrival_laws = [describe_arrivals(traffic.stream) for traffic in point.classes]
    streams, pasts = ([new_stream(arrivals) for arrivals in arrival_laws] for _ in range(2))
    times = np.empty((len(arrival_laws), _BLOCK))
    used, filled = np.zeros((2, len(arrival_laws)), dtype=np.int64)
    warm_up, end = plan.warm_up / point.packet_rate, (plan.warm_up + plan.length) / point.packet_rate

    def refill(k: int) -> int:
        used[k], filled[k] = 0, fill_arrivals(rng, arrival_laws[k], streams[k], times[k], end)
        return int(filled[k])

    batches = np.zeros((plan.batches_per_piece, 2 * len(arrival_laws)))
    for batch in np.repeat(np.arange(len(batches)), plan.replications_per_batch):
        server, packets = empty_server(point), 0
        for k, arrivals in enumerate(arrival_laws):
            begin(rng, arrivals, streams[k], pasts[k])
            packets += refill(k)
        for until in (warm_up, end):
            server.waited[:] = server.arrived[:] = 0
            while (k := serve(rng, server, times, used, filled, until)) != DONE:
                packets += refill(k)
                if packets > 4 * plan.length + _LONGEST_BURST:
                    return np.full(batches.shape, np.nan)
        batches[batch] += np.append(server.waited, server.arrived)
    return batches
