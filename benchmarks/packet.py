"""The packet model: simulation against NumPy and SimPy, and the exact mean wait against most-queue."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np
import simpy
from threadpoolctl import threadpool_limits

import sweep
from benchmarks.harness import best_seconds, print_table
from sweep.laws.families import Exponential
from sweep.laws.service import Service
from sweep.models.packet.estimators.exact import Exact
from sweep.models.packet.points import PacketPoint

RHO, SESSIONS, DURATION = 0.5, 5, 100.0
GRID = {"duration": "exponential", "mean_duration": DURATION, "rho": RHO, "n": SESSIONS}
CAP = 40


def with_sweep(estimator: str, grid: dict[str, object], **settings: object) -> float:
    spec = {"model": "packet", "estimators": [estimator], "metrics": ["wait_mean"], "grid": grid, **settings}
    return sweep.run(spec, cluster="none", progress=False).wait_mean.item()


def with_numpy(packets: int, block: int = 1 << 16) -> float:
    """In blocks that fit the cache: scatter the sessions' packets, sort them, and scan for the waits."""
    rng, span = np.random.default_rng(1), block / RHO
    ends = rng.exponential(DURATION, rng.poisson(SESSIONS))
    total, count, work = 0.0, 0, 0.0
    while count < packets:
        new = rng.uniform(0, span, rng.poisson(span * SESSIONS / DURATION))
        starts = np.append(np.zeros(ends.size), new)
        ends = np.append(ends, new + rng.exponential(DURATION, new.size))
        lengths = np.minimum(ends, span) - starts
        sent = rng.poisson(lengths * RHO / SESSIONS)
        times = np.sort(np.repeat(starts, sent) + np.repeat(lengths, sent) * rng.random(sent.sum()))
        services = rng.standard_exponential(times.size)
        walk = np.cumsum(services) - services - times
        waits = walk - np.minimum(np.minimum.accumulate(walk), -work)
        total, count = total + waits.sum(), count + times.size
        work, ends = max(times[-1] + waits[-1] + services[-1] - span, 0.0), ends[ends > span] - span
    return total / count


def with_simpy(packets: int) -> float:
    """A process for each session and for each packet, and a resource for the server."""
    rng, env, waits = np.random.default_rng(1), simpy.Environment(), []
    server = simpy.Resource(env)

    def packet() -> Iterator[simpy.Event]:
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.exponential())

    def session() -> Iterator[simpy.Event]:
        end = env.now + rng.exponential(DURATION)
        while env.now + (gap := rng.exponential(SESSIONS / RHO)) < end:
            yield env.timeout(gap)
            env.process(packet())

    def starts() -> Iterator[simpy.Event]:
        while True:
            yield env.timeout(rng.exponential(DURATION / SESSIONS))
            env.process(session())

    env.process(starts())
    env.run(until=packets / RHO)
    return float(np.mean(waits))


def with_most_queue() -> float:
    from most_queue.random.map_ph import MAPParams, PHParams
    from most_queue.theory.matrix.map_ph1 import MapPh1Calc

    counts = np.arange(CAP + 1.0)
    sessions = (SESSIONS * np.eye(CAP + 1, k=1) + np.diag(counts[1:], -1)) / DURATION
    packets = np.diag(counts * RHO / SESSIONS)  # the cap loses under 1e-20 of the sessions
    queue = MapPh1Calc()
    queue.set_sources(MAPParams(sessions - np.diag(sessions.sum(axis=1)) - packets, packets))
    queue.set_servers(PHParams(np.array([1.0, 0.0]), np.array([[-2.0, 2.0], [0.0, -2.0]])))
    return queue.get_w(1)[0]


def simulation() -> None:
    methods = {
        "sweep.run": (10**8, lambda n: with_sweep("simulation", GRID, simulation={"budget": n})),
        "NumPy": (10**7, with_numpy),
        "SimPy": (10**5, with_simpy),
    }
    measured = {name: (packets, *_timed(method, packets)) for name, (packets, method) in methods.items()}
    ours = measured["sweep.run"][2] / measured["sweep.run"][0]
    print_table(
        f"Packet simulation on one core (the exact mean wait is {with_sweep('exact', GRID):.3f})",
        ["method", "packets", "mean wait", "ns a packet", "time over sweep's"],
        [
            [name, f"{n:.0e}", f"{wait:.3f}", f"{1e9 * seconds / n:.1f}", f"{seconds / n / ours:.1f}"]
            for name, (n, wait, seconds) in measured.items()
        ],
    )


def exact() -> None:
    point = PacketPoint(Exponential(DURATION), RHO, SESSIONS, Service(0.5), CAP)
    methods = {
        "sweep's solver": lambda: float(Exact().solve(point, np.empty(0), ["wait_mean"])["wait_mean"].value),
        "sweep.run, from spec to cube": lambda: with_sweep("exact", GRID | {"scv": 0.5, "max_sessions": CAP}),
    }
    if find_spec("most_queue"):
        methods["most-queue"] = with_most_queue
    else:
        print("\nmost-queue is not installed, so that baseline is skipped: pip install most-queue")
    print_table(
        f"Exact mean wait with {CAP} sessions and Erlang-2 service",
        ["method", "mean wait", "ms"],
        [[name, f"{work():.9f}", f"{1e3 * best_seconds(work, 30):.1f}"] for name, work in methods.items()],
    )


def _timed(method: Callable[[int], float], packets: int) -> tuple[float, float]:
    """The mean wait, and the seconds that it takes."""
    return method(packets), best_seconds(lambda: method(packets), 2)


if __name__ == "__main__":
    with threadpool_limits(1):
        simulation()
        exact()
