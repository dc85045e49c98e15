"""The kernel: paths that go from event to event, each drawn for one window and its number of long sessions.

Slots 1, 2, … are those before the present, nearest first, and X_s = A_s − C·s. The backlog exceeds B if X
ever does. A buffer of B loses max_s min(X_s − B, X_1, …, X_s)⁺ packets in slot 1. A path scores either,
over Σ_t exp(θ(t, N_t)·(A_t − L_t)), which is its likelihood ratio to the mixture in units of 1/Σz.

Sessions that are small beside the path's distance from the levels that decide its score are *dust*: their
work is drawn as one normal variable. Near those levels every session and every packet is drawn.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from sweep.laws.random import Rng, binomial, exponential, normal, poisson, uniform
from sweep.models.slotted.long_sessions.bounds import Link
from sweep.models.slotted.long_sessions.lattice import Lattice
from sweep.numerics.compiled import inline_kernel, kernel
from sweep.numerics.floats import Floats, Ints

DUST = 1 / 16
"""The most work of a session of dust, as a share of the distance. The coverage study measures its bias."""

_NEAR = 8.0
"""Within so many packets of a level, single packets can cross it, and a normal law says nothing of that."""
_NORMAL_VARIANCE = 64.0
"""From here on a binomial count is drawn as normal."""
_RESOLUTION = 1e-13
"""Of the work so far. Floats cannot follow a path more closely than this."""
_TIE = 1e-9
"""So that round-off does not break a tie: of X with a level, or of a duration with h."""
_LONGEST_PATH = 2.0**22
"""In steps: about half a second. One path that needs more makes the whole piece give up."""


class Windows(NamedTuple):
    """Those of the mixture, in rising order."""

    node: Ints
    cut: Ints
    """The nodes of t and of h."""
    t: Floats
    h: Floats
    least_h: Floats
    """Of this window and the later ones."""
    fewest: Floats
    """The packets that overflow."""
    theta: Floats
    """At [window, long sessions], and 0 where the mixture has no such component."""


class _Starts(NamedTuple):
    """The sessions that start in one slot. The last node stands for all from it on."""

    above: Floats
    """How many of node j or beyond."""
    first: Floats
    second: Floats
    """Σ σ and Σ σ² over those up to node j."""


class _Tilt(NamedTuple):
    window: int
    theta: float
    mu: float
    emits: float
    """A live session's chance of a packet inside the window."""
    starts: _Starts
    """Tilted by exp(μ·min(σ, h − 1))."""
    older: Floats
    """Running sums of the short sessions that began before slot 1, by the bin of their end."""
    long: Floats
    """Running sums for a long session, from h on: inside the window and at an edge in turn, then covering."""


@kernel
def score_paths(
    rng: Rng,
    law: Lattice,
    link: Link,
    windows: Windows,
    components: Ints,
    loss: bool,
    dust: float,
    most: float,
) -> tuple[Floats, float]:
    """Each path's score, and the steps that they took: infinity if they were given up after `most`.

    A component is an index into the flat `windows.theta`. Equal ones stand together, and share their tables.
    """
    scores, steps = np.zeros(components.size), 0.0
    usual = _tabulate_starts(law, link.rate, 0.0, min(windows.node[-1] + 1, law.mass.size - 1))
    counts = np.zeros(windows.t.size, dtype=np.int64)
    path = 0
    while path < components.size:
        component = components[path]
        window, number = divmod(component, windows.theta.shape[1])
        tilt = _tabulate_tilt(law, link, windows, window, windows.theta[window, number])
        while path < components.size and components[path] == component:
            scores[path], taken = _path(rng, law, link, windows, usual, tilt, number, counts, loss, dust)
            steps += taken
            if steps > most or taken > _LONGEST_PATH:
                return scores, np.inf
            path += 1
    return scores, steps


@kernel
def _tabulate_starts(law: Lattice, rate: float, mu: float, top: int) -> _Starts:
    x = law.x
    above, first, second = np.empty(top + 1), np.zeros(top), np.zeros(top)
    for j in range(1, top):
        above[j] = rate * (math.exp(law.log_mass[j] + mu * x[j]) if mu * x[j] > 1e-16 else law.mass[j])
        first[j], second[j] = first[j - 1] + above[j] * x[j], second[j - 1] + above[j] * x[j] * x[j]
    above[0], above[top] = 0.0, rate * math.exp(law.log_tail[top - 1] + mu * (x[top] - 1))
    for j in range(top - 1, -1, -1):
        above[j] += above[j + 1]
    return _Starts(above, first, second)


@kernel
def _tabulate_tilt(law: Lattice, link: Link, windows: Windows, window: int, theta: float) -> _Tilt:
    x, end, cut, t = law.x, windows.node[window], windows.cut[window], windows.t[window]
    mu = math.log1p(link.q * math.expm1(theta))
    per_slot = math.expm1(-mu)
    older = np.zeros(cut)
    for j in range(1, cut):
        width, power = x[j + 1] - x[j], mu * (x[j + 1] - 1)
        ends = law.tail[j] * width
        if power > 1e-9:
            ends = math.exp(law.log_tail[j] + power) * math.expm1(-mu * width) / per_slot
        older[j] = older[j - 1] + link.rate * ends

    covering = np.logaddexp(law.log_tail[end - 1], law.log_beyond[end]) + mu * t
    unit = covering
    for j in range(cut, end):
        unit = max(unit, law.log_tail[j - 1] + mu * (x[j + 1] - 1))
    long, total = np.empty(2 * (end - cut) + 1), 0.0
    for j in range(cut, end):
        total += (t - x[j] + 1) * math.exp(law.log_mass[j] + mu * x[j] - unit)
        long[2 * (j - cut)] = total
        spread = math.expm1(-mu * (x[j + 1] - x[j])) / per_slot
        total += 2 * spread * math.exp(law.log_tail[j] + mu * (x[j + 1] - 1) - unit)
        long[2 * (j - cut) + 1] = total
    long[-1] = total + math.exp(covering - unit)
    emits = link.q / (link.q + (1 - link.q) * math.exp(-theta))
    return _Tilt(window, theta, mu, emits, _tabulate_starts(law, link.rate, mu, cut), older, long)


@kernel
def _last_above(falling: Floats, value: float, low: int) -> int:
    """The last index from `low` on at which a falling table is at least the value. It is mostly near."""
    stride = 1
    while low + stride < falling.size and falling[low + stride] >= value:
        low += stride
        stride *= 2
    while stride > 1:
        stride //= 2
        if low + stride < falling.size and falling[low + stride] >= value:
            low += stride
    return low


@kernel
def _longer_than(rng: Rng, x: Floats, log_tail: Floats, j: int) -> float:
    """A duration beyond node j."""
    return x[_last_above(log_tail, log_tail[j] - exponential(rng), j) + 1]


@kernel
def _in_bin(rng: Rng, x: Floats, j: int, mu: float) -> float:
    """A whole k of bin j, with weight exp(μk)."""
    width = x[j + 1] - x[j]
    if width == 1:
        return x[j]
    return x[j + 1] - 1 - np.floor(math.log1p(uniform(rng) * math.expm1(-mu * width)) / -mu)


@inline_kernel
def _long_session(rng: Rng, law: Lattice, end: int, cut: int, mu: float, long: Floats) -> tuple[float, float]:
    """Its first and last slot."""
    x, t = law.x, law.x[end]
    pick = np.searchsorted(long, uniform(rng) * long[-1])
    j = cut + pick // 2
    if j == end:  # it covers the window
        rest = np.logaddexp(law.log_tail[end - 1], law.log_beyond[end]) - exponential(rng)
        if rest > law.log_beyond[end]:
            return 1.0, t
        i = _last_above(law.log_beyond, rest, end)
        return 1.0, x[i] + 1 + np.floor(uniform(rng) * (x[min(i + 1, x.size - 1)] - x[i]))
    if pick % 2 == 0:
        start = 1 + np.floor(uniform(rng) * (t - x[j] + 1))
        return start, start + x[j] - 1
    k = _in_bin(rng, x, j, mu)
    if uniform(rng) < 0.5:
        return 1.0, k
    return t - k + 1, t - k + _longer_than(rng, x, law.log_tail, j)


@kernel
def _safe_slots(distance: float, drift: float, variance: float) -> float:
    """How long a path stays, by four deviations, within three quarters of the way to a level."""
    if variance == 0:
        return np.inf  # a straight path has its extremes at its ends
    if distance < _NEAR:
        return 1.0
    discriminant = 16 * variance + 3 * drift * distance
    if discriminant < 0:
        return np.inf
    return max(np.floor((1.5 * distance / (4 * math.sqrt(variance) + math.sqrt(discriminant))) ** 2), 1.0)


@kernel
def _path(
    rng: Rng,
    law: Lattice,
    link: Link,
    windows: Windows,
    usual: _Starts,
    tilt: _Tilt,
    number: int,
    counts: Ints,
    loss: bool,
    dust: float,
) -> tuple[float, float]:
    """One path's score and its steps. A step is a session that is drawn, or a move to a later slot."""
    x, times, cuts, least = law.x, windows.t, windows.h, windows.least_h
    _, q, capacity, buffer = link
    t, h, mu = times[tilt.window], cuts[tilt.window], tilt.mu
    # Many sessions together move faster than one, which leaves dust less time to end.
    pace = q * max(1.0, math.sqrt(link.rate * math.exp(law.log_beyond[0])) / 4)
    counts[:] = 0

    def tally(start: float, end: float, i: int) -> None:
        """Count a session in the windows, from i on, in which it is long."""
        while i < times.size and least[i] <= end - start + 1:
            counts[i] += min(end, times[i]) - start + 1 >= cuts[i]
            i += 1

    ends, due = [np.inf], [(np.inf, np.inf)]
    for _ in range(number):
        session = _long_session(rng, law, windows.node[tilt.window], windows.cut[tilt.window], mu, tilt.long)
        heapq.heappush(due, session)
    for _ in range(poisson(rng, tilt.older[-1])):
        end = _in_bin(rng, x, np.searchsorted(tilt.older, uniform(rng) * tilt.older[-1]), mu)
        heapq.heappush(ends, end)
        tally(1.0, end, 0)
    steps = float(len(ends) + 2 * number)

    s = work = blur = height = ratio = score = 0.0
    lowest, distance = np.inf, 0.0 if loss else buffer
    i = j = 0  # the next window, and the last node of the dust
    settled, may_change_dust, clock = False, True, exponential(rng)
    above, first, second = tilt.starts
    emits = tilt.emits
    while i < times.size and steps <= _LONGEST_PATH:
        allowed = min(dust * distance, 0.5 / tilt.theta * max(s / t, 1.0))
        longest = min(allowed / pace, least[i] * (1 - _TIE)) if allowed >= 1 else 0.0
        while may_change_dust and x[j + 1] <= longest:
            j += 1
        while may_change_dust and x[j] > longest:
            j -= 1

        # The sessions that start in slot s + 1. `clock` is the intensity that passes until the next start.
        starts = above[j + 1]
        while clock < starts and steps <= _LONGEST_PATH:
            clock += exponential(rng)
            steps += 1
            node = _last_above(above, uniform(rng) * starts, j + 1)
            length = x[node] if node < above.size - 1 else _longer_than(rng, x, law.log_tail, node - 1)
            if s < t:
                overlap = min(length, t - s)
                excess = min(length, h - 1) - overlap  # the table's tilt is too high by so many slots
                if overlap >= h or (excess > 0 and exponential(rng) < mu * excess):
                    continue
            heapq.heappush(ends, s + length)
            tally(s + 1, s + length, i)
        while due[0][0] <= s + 1:
            start, end = heapq.heappop(due)
            heapq.heappush(ends, end)
            tally(start, end, i)

        # Move to the next event, or less far if a level could be crossed unseen.
        live, noise = len(ends) - 1, emits * (emits * second[j] + (1 - emits) * first[j])
        move, silent = min(ends[0], due[0][0] - 1, times[i]) - s, -1.0
        if move > 1 and (x[j] > 2 * longest or (loss and s == 0)):
            move = 1.0
        elif move > 1 and not settled:
            drift, variance = emits * (live + first[j]) - capacity, noise + live * emits * (1 - emits)
            down = _safe_slots(height - lowest, -drift, variance) if loss else np.inf
            surplus = height + drift * move - buffer - (lowest if loss else 0.0)
            if down >= move and surplus > _NEAR + 5 * math.sqrt(variance * move):
                settled, score = True, lowest if loss else 1.0  # further starts can only add to it
            elif distance < _NEAR and j == 0 and 0 < variance < 0.5 and emits < 0.5:
                silent = np.floor(exponential(rng) / -math.log1p(-emits))  # trials before the next packet
                move = min(move, np.floor(silent / live) + 1)
            else:
                move = min(move, down, _safe_slots(buffer + score - height, drift, variance))
        # Once the clock has cut a move short it is known to be low, and must keep its intensity.
        quiet = np.floor(clock / starts)
        move, may_change_dust = min(move, quiet), move <= quiet

        trials = live * move
        spread = trials * emits * (1 - emits)
        if silent >= 0:
            lowest = min(lowest, height - capacity * (move - 1))
            work += 1 + binomial(rng, int(trials - silent - 1), emits) if silent < trials else 0
        elif spread > _NORMAL_VARIANCE:
            blur += emits * trials
            noise += spread / move
        else:
            work += binomial(rng, int(trials), emits) if spread > 0 else trials
        if noise > 0:
            blur += emits * first[j] * move + math.sqrt(noise * move) * normal(rng)
        s, clock, steps = s + move, max(clock - move * starts, 0.0), steps + 1
        arrived = work + np.rint(blur - emits * (second[j] - first[j]) / 2)  # less the dust not yet due
        height = arrived - capacity * s
        while ends[0] <= s:
            heapq.heappop(ends)

        if not settled and loss:
            lowest = min(lowest, height)
            if lowest <= _TIE and score == 0:
                return 0.0, steps
            score = max(score, min(height - buffer, lowest)) if height > buffer + _TIE else score
            settled = score >= lowest
        elif not settled and height > buffer + _TIE:
            settled, score = True, 1.0
        if settled:  # only the weight is left to find, and it changes on the scale of 1/θ
            distance = max(abs(height - buffer), 4 / tilt.theta * min(s / t, 1.0))
        else:
            distance = min(buffer + score - height, height - lowest if loss else np.inf)
        distance = max(distance, _RESOLUTION * capacity * s)

        if s >= times[i]:
            if counts[i] < windows.theta.shape[1] and windows.theta[i, counts[i]] > 0:
                ratio += math.exp(windows.theta[i, counts[i]] * (arrived - windows.fewest[i]))
            if i == tilt.window:  # the tilt ends, and a fresh clock may take any intensity
                above, first, second = usual
                emits, may_change_dust, clock = q, True, exponential(rng)
            i += 1
    return score / ratio if score else 0.0, steps
