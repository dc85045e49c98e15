"""The work that a replication inherits, from a past that may be far longer than any replication.

By Loynes' construction the stationary work is the highest point of the net work, added up backward in time.
The recent past is drawn packet by packet. The rest is cut into stages, each twice as long as the one before.
A stage follows only the sessions longer than its `cut`. The shorter ones, and the noise of the packets, are
taken as a Brownian motion of the same mean and variance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep.laws.draws import PackedLaw, inverse_tail
from sweep.laws.random import Rng, exponential, normal, uniform
from sweep.models.packet.occupancy import cap_is_felt, under_cap
from sweep.models.packet.points import PacketPoint
from sweep.models.packet.simulator.arrivals import LIVE, NOW, ArrivalLaw, Stream, pop, push
from sweep.numerics.compiled import kernel
from sweep.numerics.floats import Floats
from sweep.numerics.gauss import integrals_up_to

FAR_PAST = 1e100
"""Its cube is still a float."""
_SHORT = 1 / 32
"""The cut, as a share of the age at which its stage begins."""


class Stages(NamedTuple):
    """A row for each stage; the last one has no end, and follows no session.

    Tables have a column for each number of sessions followed. Without a cap, one column serves all.
    """

    ages: Floats
    cuts: Floats
    tails: Floats
    """Ḡ at the cuts."""
    start_rates: Floats
    """Table: the rate at which sessions longer than the cut start, and find a place."""
    loads: Floats
    """Table: the load of the sessions that are not followed."""
    variances: Floats
    """Table: the variance, per unit of time, of the work that their coming and going causes."""


class Past(NamedTuple):
    stages: Stages
    steps: float
    """About how many sessions and stages are drawn for one replication."""
    missed: float
    """About the probability that the sessions which the last stage ignores overload the server."""


def plan_past(point: PacketPoint, recent: float, negligible: float) -> Past:
    """The stages from the age `recent` back to where what is `missed` is negligible."""
    law, n, a = point.duration, point.n, point.packet_rate
    spare = (1 - point.rho) / a
    # Where the spare capacity is many standard deviations of the session count, longer cuts are harmless.
    share = max(_SHORT, spare**2 / (200 * n))
    ages = recent * 2.0 ** np.arange(math.log2(FAR_PAST / recent))
    cuts = np.minimum(share * ages, FAR_PAST)
    tails = law.tail(cuts)
    followed = np.minimum((law.tail_integral(cuts) + cuts * tails) / law.mean, 1.0)
    overloading = special.gammainc(max(spare // 2, 1), n * followed)
    count = min(int(np.count_nonzero(overloading > negligible * (1 - point.rho))) + 1, ages.size)
    ages, cuts, tails, followed = ages[:count], cuts[:count], tails[:count], followed[:count]

    short = n * (1 - followed)
    squares = 2 * integrals_up_to(lambda u: u * law.tail(u), law.panel_edges(cuts[0], cuts[-1]), cuts)
    variances = a * a * point.session_rate * np.maximum(squares - cuts * cuts * tails, 0.0)
    admitted, dispersion = under_cap(short, point.max_sessions if cap_is_felt(n, point.max_sessions) else 0)
    stages = Stages(
        ages,
        cuts,
        tails,
        start_rates=(point.session_rate * tails)[:, None] * admitted,
        loads=a * short[:, None] * admitted,
        variances=variances[:, None] * admitted * dispersion**2,
    )
    stages.loads[-1] = point.rho
    sessions = (ages * tails)[:-1].sum() * point.rho / (a * law.mean)
    missed = special.gammainc(max(math.floor(spare), 1), n * followed[-1]) / (1 - point.rho)
    return Past(stages, float(sessions) + count, min(float(missed), 1.0))


@kernel
def rise_in_far_past(
    rng: Rng, arrivals: ArrivalLaw, past: Stream, stages: Stages, service_square: float, below_peak: float
) -> float:
    """How much higher the net work gets. At the age that `past` has reached, it is `below_peak`."""
    state, ends = past
    ages, cuts, tails, start_rates, loads, variances = stages
    now, live, rise, last = state[NOW], int(state[LIVE]), 0.0, ages.size - 1
    for stage in range(last):
        if live:
            longer = tails[stage - 1] if stage else 1.0
            live = _drop_short(rng, arrivals.law, ends, live, now, cuts[stage], tails[stage], longer)
        while now < ages[stage + 1]:
            while ends[0] <= now:
                pop(ends, live)
                live -= 1
            column = min(live, loads.shape[1] - 1)
            start = now + exponential(rng) / start_rates[stage, column]
            change = min(start, ends[0], ages[stage + 1])
            load = loads[stage, column] + live * arrivals.packet_rate
            variance = (variances[stage, column] + load * service_square) * (change - now)
            move = (load - 1) * (change - now) + math.sqrt(variance) * normal(rng)
            if below_peak * (below_peak - move) < 20 * variance or move > below_peak:  # or else e^−40
                highest = (move + math.sqrt(move * move + 2 * variance * exponential(rng))) / 2
                rise += max(highest - below_peak, 0.0)
                below_peak = max(below_peak, highest)
            below_peak -= move
            now = change
            if now == start and live < arrivals.places:
                push(ends, live, now + inverse_tail(arrivals.law, tails[stage] * uniform(rng)))
                live += 1
    state[LIVE] = live
    load = loads[last, 0]
    highest = exponential(rng) * (variances[last, 0] + load * service_square) / (2 * (1 - load))
    return rise + max(highest - below_peak, 0.0)


@kernel
def _drop_short(
    rng: Rng,
    law: PackedLaw,
    ends: Floats,
    live: int,
    now: float,
    cut: float,
    cut_tail: float,
    old_tail: float,
) -> int:
    """Keep the sessions longer than the cut, and return their number.

    Their lengths are drawn afresh, given what is left of them and that they passed the cut before.
    """
    kept = 0
    for place in range(live):
        end = ends[place]
        ends[place] = math.inf
        # It stays with the chance cut_tail/min(Ḡ(end − now), old_tail).
        least = cut_tail / uniform(rng) if 0 < end - now < cut else 0.0
        if end - now >= cut or least > old_tail or (least > 0 and end - now > inverse_tail(law, least)):
            push(ends, kept, end)
            kept += 1
    return kept
