"""From missing cells to tasks, through Dask, to the writer. The engine knows no queueing."""
