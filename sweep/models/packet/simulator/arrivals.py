"""The arrival times of a stationary stream of packets, block by block, in flat memory.

    arrivals = describe_arrivals(point)
    stream, past = new_stream(arrivals), new_stream(arrivals)
    begin(rng, arrivals, stream, past)
    count = fill_arrivals(rng, arrivals, stream, times, until)      # again and again

The last two lines work inside kernels too.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep.laws.draws import PackedLaw, draw_duration, draw_length_biased, pack
from sweep.laws.random import Rng, exponential, fill_exponentials, poisson, uniform
from sweep.models.packet.occupancy import live_sessions_law, most_live, skips_silent_sessions
from sweep.models.packet.points import PacketPoint
from sweep.models.packet.simulator.jumps import NO_JUMPS, Jumps, fill_by_jumps, tabulate_jumps
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats

NOW, LIVE, NEXT_START = range(3)
_DRAWN_AT_ONCE = 256
"""Enough for vector instructions, and few are wasted when a replication ends."""


class ArrivalLaw(NamedTuple):
    law: PackedLaw
    start_rate: float
    packet_rate: float
    places: int
    """The cap, or without one a count that is never reached."""
    count_cdf: Floats
    skips_silent: bool
    """Whether a session is drawn only as it sends its first packet. `start_rate` is then that of packets."""
    jumps: Jumps
    """Empty unless durations are exponential. With it, a stream counts its sessions and keeps no heap."""


class Stream(NamedTuple):
    state: Floats
    """Indexed by NOW, LIVE and NEXT_START."""
    ends: Floats
    """A heap of the times at which the live sessions end."""


def describe_arrivals(point: PacketPoint) -> ArrivalLaw:
    places = most_live(point.n, point.max_sessions)
    skips = bool(skips_silent_sessions(point.n, point.max_sessions, point.rho, point.duration.mean))
    start_rate = point.rho if skips else point.session_rate
    count_cdf = np.cumsum(live_sessions_law(point.n, places))
    jumps = tabulate_jumps(point, places) if point.duration.memoryless and not skips else NO_JUMPS
    return ArrivalLaw(
        pack(point.duration), float(start_rate), point.packet_rate, places, count_cdf, skips, jumps
    )


def new_stream(arrivals: ArrivalLaw) -> Stream:
    return Stream(np.zeros(3), np.full(arrivals.places + 1, np.inf))


@kernel
def begin(rng: Rng, arrivals: ArrivalLaw, stream: Stream, past: Stream) -> None:
    """Put both streams at time 0 with the same sessions, drawn from equilibrium.

    `past` runs backward in time, where the sessions look the same, with their ages for what is left of them.
    """
    for side in (stream, past):
        for place in range(int(side.state[LIVE])):
            side.ends[place] = math.inf
    live, chance = 0, uniform(rng) * arrivals.count_cdf[-1]
    while arrivals.count_cdf[live] < chance:
        if not arrivals.jumps.spacings.size:
            length, share = draw_length_biased(rng, arrivals.law), uniform(rng)
            push(stream.ends, live, length * share)
            push(past.ends, live, length * (1 - share))
        live += 1
    for side in (stream, past):
        side.state[NOW], side.state[LIVE] = 0.0, live
        side.state[NEXT_START] = exponential(rng) / arrivals.start_rate


@kernel
def fill_arrivals(rng: Rng, arrivals: ArrivalLaw, stream: Stream, times: Floats, until: float) -> int:
    """Write the next arrival times, until `times` is full or one is past `until`. Return their number."""
    law, start_rate, packet_rate, places, _, skips_silent, jumps = arrivals
    state, ends = stream
    now, live, next_start = state[NOW], int(state[LIVE]), state[NEXT_START]
    if jumps.spacings.size:
        count, state[LIVE] = fill_by_jumps(rng, jumps, now, live, times, until)
        state[NOW] = times[count - 1]
        return count
    between_starts = 1 / start_rate
    count = drawn = 0
    while count < times.size and (count == 0 or times[count - 1] < until):
        if count == drawn:  # the hazard that is left until a packet waits in the place of its time
            drawn = min(count + _DRAWN_AT_ONCE, times.size)
            fill_exponentials(rng, times[count:drawn])
        if live == places and next_start < ends[0]:  # the starts until a place is free are lost
            next_start = ends[0] + exponential(rng) * between_starts
        change, rate = min(next_start, ends[0]), live * packet_rate
        if times[count] < (change - now) * rate:
            spacing = 1 / rate
            while True:
                now += times[count] * spacing
                times[count] = now
                count += 1
                if count == drawn or now >= until or times[count] >= (change - now) * rate:
                    break
            continue
        times[count] -= (change - now) * rate
        now = change
        if ends[0] <= next_start:
            pop(ends, live)
            live -= 1
            continue
        next_start += exponential(rng) * between_starts
        left = _left_if_silent(rng, law, packet_rate, now) if skips_silent else draw_duration(rng, law)
        if left > 0:
            push(ends, live, now + left)
            live += 1
            if skips_silent:
                times[count] = now
                count += 1
    state[NOW], state[LIVE], state[NEXT_START] = now, live, next_start
    return count


@kernel
def _left_if_silent(rng: Rng, law: PackedLaw, packet_rate: float, now: float) -> float:
    """Draw a live session. What is left of it, if it began after time 0 and has sent nothing; or else 0."""
    length = draw_length_biased(rng, law)
    age = length * uniform(rng)
    return length - age if age < now and packet_rate * age < exponential(rng) else 0.0


@kernel
def complete_heap(rng: Rng, arrivals: ArrivalLaw, stream: Stream) -> None:
    """Put every live session in the heap, those only counted or skipped too. This ends the stream."""
    state, ends = stream
    for place in range(int(state[LIVE]) if arrivals.jumps.spacings.size else 0):
        push(ends, place, state[NOW] + draw_duration(rng, arrivals.law))
    if arrivals.skips_silent:
        for _ in range(poisson(rng, arrivals.start_rate / arrivals.packet_rate)):
            left = _left_if_silent(rng, arrivals.law, arrivals.packet_rate, state[NOW])
            if left > 0 and state[LIVE] < arrivals.places:
                push(ends, int(state[LIVE]), state[NOW] + left)
                state[LIVE] += 1


@kernel
def push(heap: Floats, size: int, time: float) -> None:
    """Add to a binary heap of `size` times. Its unused places hold infinity, and so must its last."""
    place = size
    while place > 0 and heap[(place - 1) >> 1] > time:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = time


@kernel
def pop(heap: Floats, size: int) -> None:
    """Remove the earliest time, `heap[0]`."""
    place, child, last = 0, 1, heap[size - 1]
    while child < size - 1:
        child += heap[child + 1] < heap[child]
        if heap[child] >= last:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = last
    heap[size - 1] = math.inf
