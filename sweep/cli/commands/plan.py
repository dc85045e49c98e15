from sweep.cli.options import Cluster, Out, Overwrite, RetryFailed, SpecArgument, Workers, store_for


def command(
    spec: SpecArgument,
    out: Out = None,
    cluster: Cluster = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    retry_failed: RetryFailed = False,
) -> None:
    """Show what a run would compute, skip and cost, without running.

    It checks the spec, the store and the profile, and writes nothing.
    """
    from sweep.cube.location import locate
    from sweep.engine.clusters import choose_cluster
    from sweep.engine.forecast import describe_plan
    from sweep.engine.run import Options
    from sweep.spec.load import load_spec

    loaded = load_spec(spec)
    options = Options(choose_cluster(cluster, workers), overwrite, retry_failed)
    print(*describe_plan(locate(store_for(spec, out)), loaded, options), sep="\n")
