from sweep.cli.options import StoreArgument


def command(store: StoreArgument) -> None:
    """Show a store's run, its progress and its failures."""
    from sweep.cube.copies import is_copy, open_copy
    from sweep.cube.location import locate
    from sweep.engine.status import describe_store

    if is_copy(store):
        from sweep.analysis.census import describe_copy

        lines = describe_copy(open_copy(store))
    else:
        lines = describe_store(locate(store))
    for line in lines:
        print(line, flush=True)
