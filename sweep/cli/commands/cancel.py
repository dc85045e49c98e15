from sweep.cli.options import StoreArgument


def command(store: StoreArgument) -> None:
    """Stop a store's run and its batch jobs, and keep what is done.

    It works from any machine that can write the store, and returns when the run has stopped.
    """
    from sweep.cube.location import locate
    from sweep.engine.cancel import cancel

    print(*cancel(locate(store)), sep="\n")
