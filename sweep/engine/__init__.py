"""From missing results to tasks, through Dask, to the writer. The engine knows no queueing."""

from sweep.cube import liveness
from sweep.engine.batch_systems import SYSTEMS

liveness.queues = SYSTEMS  # a store's lease may name a batch job, and the cube knows no batch system
