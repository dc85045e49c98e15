import shlex

from sweep.cli.options import (
    Cluster,
    Out,
    Overwrite,
    RetryFailed,
    SpecArgument,
    TlsCaFile,
    TlsCert,
    TlsKey,
    Workers,
    store_for,
)


def command(
    spec: SpecArgument,
    out: Out = None,
    cluster: Cluster = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    retry_failed: RetryFailed = False,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Start a run that outlives the terminal, and return at once.

    The spec, the store and the cluster are checked first. With a profile that has a [driver] table, the
    driver is itself a batch job.
    """
    from sweep.cube.location import locate
    from sweep.engine.clusters import choose_cluster
    from sweep.engine.run import Options
    from sweep.engine.submit import submit
    from sweep.spec.load import load_spec

    store, loaded = store_for(spec, out), load_spec(spec)
    where = choose_cluster(cluster, workers, tls_ca_file=tls_ca_file, tls_cert=tls_cert, tls_key=tls_key)
    driver = submit(locate(store), loaded, Options(where, overwrite, retry_failed))
    print(f"Submitted: the driver is {driver}.")
    print(f"Log: {driver.record['log']}")
    print(f"Follow it with `sweep status {shlex.quote(store)}`, and stop it with `sweep cancel`.")
