import typer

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
    """Compute the cells of a spec that its store lacks.

    Run it again to resume, or with a larger grid to grow the cube. Exits with 0 when done, 1 if some cells
    failed, 2 for bad input, and 130 if interrupted or cancelled.
    """
    from sweep.engine.clusters import choose_cluster
    from sweep.engine.foreground import run_and_report
    from sweep.engine.run import Options
    from sweep.spec.load import load_spec

    loaded = load_spec(spec)
    where = choose_cluster(cluster, workers, tls_ca_file=tls_ca_file, tls_cert=tls_cert, tls_key=tls_key)
    raise typer.Exit(run_and_report(store_for(spec, out), loaded, Options(where, overwrite, retry_failed)))
