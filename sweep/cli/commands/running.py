"""The commands that plan, start, follow and stop a run."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

SpecArgument = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML file; `sweep init` writes one.")]
Out = Annotated[
    str | None,
    typer.Option(metavar="STORE", help="A folder or an s3:// address.  [default: outputs/NAME.zarr]"),
]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="A folder or an s3:// address.")]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="WHERE",
        help="local, none (this process), a scheduler's address, or a profile.  [default: local]",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="The most workers to start.  [default: one for each core, or the profile's]"
    ),
]
TlsCaFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="For a tls:// address: the authority's certificate.")
]
TlsCert = Annotated[Path | None, typer.Option(metavar="FILE", help="For a tls:// address: your certificate.")]
TlsKey = Annotated[Path | None, typer.Option(metavar="FILE", help="For a tls:// address: your private key.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the cube that the store holds.")]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Compute the failed results again.")]


def store_for(spec: Path, out: str | None) -> str:
    return str(Path("outputs", f"{spec.stem}.zarr")) if out is None else out


def plan(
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


def run(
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
    """Compute the results of a spec that its store lacks.

    Run it again to resume, or with a larger grid to grow the cube. Exits with 0 when done, 1 if some results
    failed, 2 for bad input, and 130 if interrupted or cancelled.
    """
    from sweep.engine.clusters import choose_cluster
    from sweep.engine.foreground import run_and_report
    from sweep.engine.run import Options
    from sweep.spec.load import load_spec

    loaded = load_spec(spec)
    where = choose_cluster(cluster, workers, tls_ca_file=tls_ca_file, tls_cert=tls_cert, tls_key=tls_key)
    raise typer.Exit(run_and_report(store_for(spec, out), loaded, Options(where, overwrite, retry_failed)))


def submit(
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
    from sweep.engine.submit import submit as submit_run
    from sweep.spec.load import load_spec

    store, loaded = store_for(spec, out), load_spec(spec)
    where = choose_cluster(cluster, workers, tls_ca_file=tls_ca_file, tls_cert=tls_cert, tls_key=tls_key)
    driver = submit_run(locate(store), loaded, Options(where, overwrite, retry_failed))
    print(f"Submitted: the driver is {driver}.")
    print(f"Log: {driver.record['log']}")
    print(f"Follow it with `sweep status {shlex.quote(store)}`, and stop it with `sweep cancel`.")


def status(store: StoreArgument) -> None:
    """Show a store's run, its progress and its failures."""
    from sweep.cube.copies import is_copy, open_copy
    from sweep.cube.location import locate
    from sweep.engine.status import Census, describe_store

    if is_copy(store):
        from sweep.analysis.census import count_results

        lines = Census(*count_results(open_copy(store))).lines()
        print("This is a copy of a cube, so no run is writing it.\n")
    else:
        lines = describe_store(locate(store))
    for line in lines:
        print(line, flush=True)


def cancel(store: StoreArgument) -> None:
    """Stop a store's run and its batch jobs, and keep what is done.

    It works from any machine that can write the store, and returns when the run has stopped.
    """
    from sweep.cube.location import locate
    from sweep.engine.cancel import cancel as cancel_run

    print(*cancel_run(locate(store)), sep="\n")
