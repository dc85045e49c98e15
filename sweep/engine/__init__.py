"""From missing cells to tasks, through Dask, to the writer. The engine knows no queueing."""

from sweep.batch_systems import SYSTEMS
from sweep.cube import liveness

liveness.queues = SYSTEMS  # a store's lease may name a batch job, and the cube knows no batch system
