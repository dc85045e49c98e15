"""The kernel of importance sampling for any starts and detail: paths that are drawn session by session.

Only Poisson starts are reversible, so a session runs from the slot of its age toward slot 1. Its tilt is
1 + Σ_(j≤k) Δ_j, so it picks a term j, and is then a usual session whose overlap is j or more.
"""

import math

import numpy as np

from sweep.laws.random import Rng, binomial, exponential, poisson, uniform
from sweep.models.slotted.many_sources.any_traffic import (
    BERNOULLI,
    MARKOV,
    Gains,
    Traffic,
    gains_by_age,
    oldest_age,
    session_gains,
)
from sweep.models.slotted.many_sources.tilted_paths import Queue, SessionTables, Tilts, first_above, weigh
from sweep.numerics.compiled import inline_kernel, kernel
from sweep.numerics.floats import Floats, Ints


@kernel
def weigh_sessions(rng: Rng, traffic: Traffic, tilts: Tilts, queue: Queue, windows: Ints) -> Floats:
    """As `tilted_paths.weigh_paths`."""
    horizon, sessions = queue.fewest.size - 1, traffic.sessions
    weights = np.zeros((2, windows.size))
    changes, arrived = np.zeros(horizon + 2, dtype=np.int64), np.zeros(horizon + 1)
    path = 0
    while path < windows.size:
        window = windows[path]
        t, theta = tilts.t[window], tilts.theta[window]
        gains = session_gains(traffic, t, theta)
        by_age, older = gains_by_age(traffic, gains, max(oldest_age(traffic, gains), horizon))
        hazards = _start_hazards(traffic, by_age, horizon)
        while path < windows.size and windows[path] == window:
            spans = _draw_spans(
                rng, traffic.n, traffic.dispersion, sessions, gains, by_age, older, hazards, horizon
            )
            if traffic.detail == BERNOULLI:
                for near, far in spans:
                    changes[near] += 1
                    changes[far + 1] -= 1
            elif traffic.detail == MARKOV:
                _add_on_slots(
                    rng, sessions.q, traffic.turns_on, traffic.turns_off, gains.by_detail, spans, changes
                )
            else:
                _add_inner_sessions(rng, traffic.inner, theta, gains.by_detail, spans, changes)
            live, thinned = 0, traffic.detail == BERNOULLI and sessions.q < 1
            for slot in range(1, horizon + 1):
                live += changes[slot]
                changes[slot] = 0
                packets = live
                if thinned and live > 0:
                    packets = binomial(rng, live, tilts.emits[window] if slot <= t else sessions.q)
                arrived[slot] = arrived[slot - 1] + packets
            weights[0, path], weights[1, path] = weigh(arrived, tilts, queue)
            path += 1
    return weights


@kernel
def _start_hazards(traffic: Traffic, by_age: Floats, horizon: int) -> Floats:
    """−ln of the tilted chance that a source starts no session, at each age, that reaches the horizon."""
    s, rate = traffic.dispersion, traffic.sessions.rate
    hazards = np.zeros(by_age.size)
    for age in range(1, by_age.size):
        usual = math.exp(-traffic.sessions.hazard[age - horizon]) if age > horizon else 1.0
        tilted = rate * (usual + by_age[age]) / (1 - s * rate * by_age[age])
        hazards[age] = s * math.log1p(max(s * tilted, 2.0**-53 - 1)) if s else tilted
    return hazards


@inline_kernel
def _pick_term(log_steps: Floats, hazard: Floats, shift: int, left: float) -> int:
    """The j at which the sum of Δ_j·exp(−hazard[shift + j]) passes `left`."""
    for j in range(1, log_steps.size - 1):
        left -= math.exp(log_steps[j] - hazard[shift + j])
        if left < 0:
            return j
    return log_steps.size - 1


@kernel
def _draw_spans(
    rng: Rng,
    n: float,
    dispersion: int,
    sessions: SessionTables,
    gains: Gains,
    by_age: Floats,
    older: float,
    hazards: Floats,
    horizon: int,
) -> list[tuple[int, int]]:
    """The nearest and the farthest slot of each session, within the horizon."""
    hazard, excess, log_steps = sessions.hazard, sessions.excess_hazard, gains.log_steps
    t, oldest = log_steps.size - 1, by_age.size - 1
    spans = [(0, 0) for _ in range(0)]
    clock = exponential(rng)  # the hazard that is left until the next start
    for age in range(1, oldest + 1):
        sources = n
        while clock < sources * hazards[age]:
            # A source that has started a session may start another, unless its starts are Bernoulli.
            passed = clock / hazards[age]
            sources -= np.floor(passed) + (dispersion < 0) if dispersion else passed
            clock = exponential(rng)
            far = reached = min(age, horizon)
            usual = math.exp(-hazard[age - far]) if age > far else 1.0
            left = uniform(rng) * (usual + by_age[age]) - usual
            if left >= 0 and age <= t:
                reached = age + 1 - first_above(by_age, left, min(age, 1), age)
            elif left >= 0:
                reached = t + 1 - _pick_term(log_steps, hazard, age - t - 1, left)
            length = first_above(hazard, hazard[age - reached] + exponential(rng), age - reached + 1, age)
            spans.append((age - length + 1, far))
        clock -= sources * hazards[age]

    usual = math.exp(-excess[oldest + 1 - horizon])
    for _ in range(poisson(rng, n * sessions.rate * (usual + older))):
        left = uniform(rng) * (usual + older) - usual
        reached = horizon if left < 0 else t + 1 - _pick_term(log_steps, excess, oldest - t, left)
        gone = oldest + 1 - reached
        spans.append(
            (oldest + 2 - first_above(excess, excess[gone] + exponential(rng), gone + 1, oldest + 1), horizon)
        )
    return spans


@kernel
def _add_on_slots(
    rng: Rng, q: float, on: float, off: float, favour: Floats, spans: list[tuple[int, int]], changes: Ints
) -> None:
    for near, far in spans:
        chance, last = q, min(far, favour.size - 1)
        for slot in range(near, far + 1):
            weight = chance * favour[last - slot + 1] if slot <= last else chance
            emits = uniform(rng) * (weight + 1 - chance) < weight
            changes[slot] += emits
            changes[slot + 1] -= emits
            chance = 1 - off if emits else on


@kernel
def _add_inner_sessions(
    rng: Rng, inner: SessionTables, theta: float, mu: Floats, spans: list[tuple[int, int]], changes: Ints
) -> None:
    """The usual ones, and the tilt's Poisson surplus of mean μ_k. They are drawn from their near ends."""
    hazard, excess, last = inner.hazard, inner.excess_hazard, -math.expm1(-theta)
    mean = math.exp(-excess[0])
    for near, far in spans:
        k, slots = max(min(far, mu.size - 1) - near + 1, 0), far - near + 1
        usual = inner.rate * (mean + slots - 1)
        for _ in range(poisson(rng, usual + mu[k])):
            left = (uniform(rng) * (usual + mu[k]) - usual) / (inner.rate * last)
            j, live, later = 1, mean, slots - 1.0  # the weights of being live in the first slot, and not
            if left >= 0:  # it has j slots or more in the window
                for j in range(1, k + 1):
                    live = math.exp(theta * j - excess[j - 1])
                    later = (k - j) * math.exp(theta * j - hazard[j - 1])
                    if left < live + later:
                        break
                    left -= live + later
                places = k - j
            else:
                places = slots - 1
            start, table = near, excess
            if uniform(rng) * (live + later) < later:
                start, table = near + 1 + int(uniform(rng) * places), hazard
            changes[start] += 1
            changes[start + first_above(table, table[j - 1] + exponential(rng), j, far - start + 1)] -= 1
