"""Service times drawn inside kernels."""

import numpy as np

from sweep.compiled import kernel
from sweep.laws.exponentials import fill_exponentials
from sweep.laws.random import Rng, gamma, uniform
from sweep.laws.service import Service
from sweep.numeric import Floats

PackedService = tuple[float, int, float, int, float]
"""The weight of the first branch, then each branch's stages and their mean. No stages: deterministic."""

_MOST_STAGES_ADDED = 16


def pack_service(service: Service) -> PackedService:
    if not service.branches:
        return 1.0, 0, 0.0, 0, 0.0
    first, last = service.branches[0], service.branches[-1]
    return float(first.weight), first.stages, 1 / first.rate, last.stages, 1 / last.rate


@kernel
def fill_service_times(rng: Rng, service: PackedService, out: Floats, count: int) -> None:
    """Put `count` service times of mean 1 at the front of `out`."""
    weight, first_stages, first_mean, last_stages, last_mean = service
    if first_stages == 0:
        for i in range(count):
            out[i] = 1.0
    elif first_stages > _MOST_STAGES_ADDED:
        for i in range(count):
            out[i] = first_mean * gamma(rng, float(first_stages if uniform(rng) < weight else last_stages))
    elif first_stages == 1 and weight == 1:
        fill_exponentials(rng, out[:count])
    else:
        fill_exponentials(rng, out[:count])
        stage = np.empty(count if first_stages > 1 else 0)
        for _ in range(last_stages - 1):
            fill_exponentials(rng, stage)
            for i in range(count):
                out[i] += stage[i]
        longer = first_stages > last_stages  # by one stage
        if longer:
            fill_exponentials(rng, stage)
        for i in range(count):
            first = weight == 1 or uniform(rng) < weight
            out[i] = (out[i] + (stage[i] * first if longer else 0.0)) * (first_mean if first else last_mean)
