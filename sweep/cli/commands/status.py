from sweep.cli.options import StoreArgument


def command(store: StoreArgument) -> None:
    """Show a store's run, its progress and its failures."""
    from sweep.cube.location import locate
    from sweep.engine.status import describe_store

    for line in describe_store(locate(store)):
        print(line, flush=True)
