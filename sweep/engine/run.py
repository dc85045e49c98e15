"""The whole job: spec, plan, tasks, cube."""

from typing import Any

from sweep.cube.checkpoints import Checkpoints
from sweep.cube.memory import memory_groups, to_xarray
from sweep.cube.writer import Writer
from sweep.engine.clusters import open_executor
from sweep.engine.driver import drive
from sweep.engine.jobs import Jobs
from sweep.engine.plan import plan_blocks, survey
from sweep.engine.progress import Progress, progress_display
from sweep.spec.load import SpecLike, load_spec


def run(
    spec: SpecLike, out: Any = None, cluster: Any = None, *, workers: int | None = None, progress: bool = True
) -> Any:
    loaded = load_spec(spec)
    groups = memory_groups(loaded)
    tallies = survey(loaded, groups).values()
    state = Progress(sum(t.to_compute for t in tallies), sum(t.seconds for t in tallies))
    writer = Writer()
    jobs = Jobs(loaded, writer, Checkpoints(), state, min(max(state.seconds_total / 64, 0.05), 1.0))
    with open_executor(cluster, workers) as executor, progress_display(state, progress) as show:

        def tick() -> None:
            writer.flush_if_due()
            show()

        drive((job for plan in plan_blocks(loaded, groups) for job in jobs.of(plan)), executor, tick)
    writer.flush()
    return to_xarray(loaded, groups)
