"""What is known at the far end of q's range: at q = 1, or at saturation."""

from sweep.models.slotted.series.sessions import Sessions
from sweep.numeric import Floats


def backlog_at_full_emission(sessions: Sessions) -> tuple[Floats, Floats]:
    """E[Q] and E[Q²] at q = 1, for a load below 1. The first is De Turck (35), corrected, less ρ.

    An empty link has no live session. So the stationarity of QX, Q², QX(X − 1), Q²X and Q³ closes.
    """
    p, end, rho = sessions.p, sessions.end, sessions.mean
    live, starts = sessions.live_moments(3), sessions.start_moments(2)
    pairs, triples = 2 * live[2], 6 * live[3]
    first = pairs * (1 + p) / (2 * end * (1 - rho))
    with_sessions = rho * first + pairs / end
    with_next_pairs = 2 * p * starts[1] * with_sessions + 2 * starts[2] * first + p**2 * (pairs + triples)
    with_next_pairs /= end * (1 + p)
    second = ((1 + p) * with_next_pairs + p * (pairs + triples)) / end + pairs / 2 + triples / 3
    return first, second / (1 - rho)


def saturation_variance(sessions: Sessions) -> Floats:
    """De Turck (31): the variance of the input per slot, over a long time, at the q that gives load 1."""
    return 1 + 2 * sessions.p / (sessions.n * sessions.rate) + sessions.dispersion / sessions.n
