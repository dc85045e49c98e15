"""Makes the runs of one piece."""

import numpy as np

from sweep.laws.random import Rng
from sweep.models.classes.points import ClassesPoint
from sweep.models.classes.simulator.design import Design
from sweep.models.classes.simulator.server import DONE, empty_server, serve
from sweep.models.packet.simulator.arrivals import begin, describe_source, fill_arrivals, new_stream
from sweep.numeric import Floats

_BLOCK = 8192


def tally_piece(rng: Rng, point: ClassesPoint, plan: Design) -> Floats:
    """At [run, 0] each class's total wait, and at [run, 1] its packets. A run that was cut short is NaN."""
    sources = [describe_source(traffic.stream) for traffic in point.classes]
    streams, pasts = ([new_stream(source) for source in sources] for _ in range(2))
    times = np.empty((len(sources), _BLOCK))
    used, filled = np.zeros((2, len(sources)), dtype=np.int64)
    end = plan.warm_up + plan.length

    def refill(k: int) -> int:
        used[k], filled[k] = 0, fill_arrivals(rng, sources[k], streams[k], times[k], end)
        return int(filled[k])

    tallies = np.full((plan.runs_per_piece, 2, len(sources)), np.nan)
    for tally in tallies:
        server, packets = empty_server(point), 0
        for k, source in enumerate(sources):
            begin(rng, source, streams[k], pasts[k])
            packets += refill(k)
        for until in (plan.warm_up, end):
            server.waited[:] = server.arrived[:] = 0
            while (k := serve(rng, server, times, used, filled, until)) != DONE:
                packets += refill(k)
                if packets > plan.most_packets:
                    return tallies
        tally[:] = server.waited, server.arrived
    return tallies
